"""Split labels such as `S83L + D87N`, `p.[Ala2Gly;Lys5Arg]` or `gyrA parC` into their mutations."""

import re
from collections.abc import Callable, Iterator, Sequence

from loopforest.engine.models.genotypes import Change

_RESIDUES = "Ala|Arg|Asn|Asp|Cys|Gln|Glu|Gly|His|Ile|Leu|Lys|Met|Phe|Pro|Ser|Thr|Trp|Tyr|Val|Ter|Sec"
_SUBSTITUTION = re.compile(
    rf"((?:{_RESIDUES}|[A-Z*])\d+)((?:{_RESIDUES}|del|dup|fs|stop|[A-Z*=])(?!\d)|[-_](?=$|[\s+,;/|&:]))"
)
_LOWER_CASE = re.compile(r"(?<![A-Za-z0-9])[A-Za-z]\d+[A-Za-z](?![A-Za-z0-9])")
_HGVS = re.compile(r"(?:\S+:)?[pcngr]\.[\[(]*(.*?)[\])]*")
_NUCLEOTIDE = re.compile(r"([-*]?\d+(?:[-+]\d+)?[ACGTUacgu])>([ACGTUacgu])")
_NAMED = re.compile(r"(.*[A-Za-z][0-9]+)([A-Za-z*]{1,3})")
_JOINING = re.compile(r"\s*[+,;/|&]\s*| and | [x×] ")
_ANY_SEPARATOR = re.compile(r"[\s+,;/|&:_.-]+")
_MOST_NAMES = 40

# None for a label that names one locus twice.
Sets = list[frozenset[Change] | None]


def has_substitution(label: str) -> bool:
    return bool(_SUBSTITUTION.search(label) or _HGVS.fullmatch(label))


def _set(changes: list[Change]) -> frozenset[Change] | None:
    if len(dict(changes)) < len(changes):
        return None
    # A2A and Ala2= change nothing.
    return frozenset((locus, allele) for locus, allele in changes if allele != "=" and not _is_silent(locus, allele))


def _is_silent(locus: str, allele: str) -> bool:
    return locus.startswith(allele) and locus[len(allele) :].isdigit() and allele != ""


def substitutions(labels: Sequence[str]) -> Sets:
    """A word that only ever stands before substitutions is their gene, and is part of their loci."""
    parsed = list(map(_scanned, labels))
    genes = {word for own in parsed for word, locus, _ in own if word and locus}
    if genes:
        bare = {locus for own in parsed for word, locus, _ in own if not word}
        genes -= {word for own in parsed for word, locus, _ in own if not locus or locus in bare}

    def changes(own: list[tuple[str, str, str]]) -> list[Change]:
        words = dict.fromkeys(word for word, _, _ in own if word and word not in genes)
        found = [(f"{word} {locus}" if word in genes else locus, allele) for word, locus, allele in own if locus]
        return found + [(word, "") for word in words]

    return [_set(changes(own)) for own in parsed]


def _scanned(label: str) -> list[tuple[str, str, str]]:
    """Each substitution as the word before it, its locus and its allele. Any other word has no locus."""
    if hgvs := _HGVS.fullmatch(label):
        parts = [part.strip("()") for part in hgvs[1].split(";")]
        known = ((part, _SUBSTITUTION.fullmatch(part) or _NUCLEOTIDE.fullmatch(part)) for part in parts if part != "=")
        return [("", found[1], found[2]) if found else (part, "", "") for part, found in known]
    *pieces, end = _SUBSTITUTION.split(_LOWER_CASE.sub(lambda found: found[0].upper(), label))
    own, gene = [], ""
    for before, locus, allele in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
        if len(before) > 1 or before.isalnum():
            *others, last = map(_words, _JOINING.split(before))
            own += [(word, "", "") for word in others if word]
            gene = last or gene
        own.append((gene, locus, allele))
    return own + [(word, "", "") for word in map(_words, _JOINING.split(end) if end else ()) if word]


def _words(text: str) -> str:
    return text.strip(" :_.-{}[]()")


def named_mutations(labels: Sequence[str]) -> Iterator[Sets]:
    """The ways in which names such as gyrA may have been joined."""
    splitters: list[Callable[[str], list[str]]] = [
        lambda part: [part],
        _ANY_SEPARATOR.split,
        str.split,
        re.compile(r"([A-Za-z]+[0-9]+)").split,
        list,
    ]
    if singles := _singles(labels):
        splitters.append(lambda part: [part] if singles.sub("", part) else singles.findall(part))
    parts = [_JOINING.split(label.strip("{}[]()")) for label in labels]
    for splitter in splitters:
        yield [_set([_mutation(token) for part in own for token in splitter(part) if token]) for own in parts]


def _singles(labels: Sequence[str]) -> re.Pattern[str] | None:
    """A pattern for the labels that are not made of shorter ones, as gyrAparC is."""
    found: list[str] = []
    for label in sorted(filter(None, labels), key=len):
        if not found or not re.fullmatch(f"({'|'.join(found)})+", label):
            found.insert(0, re.escape(label))
        if len(found) > _MOST_NAMES:
            return None
    return re.compile("|".join(found)) if 1 < len(found) < len(labels) else None


def _mutation(token: str) -> Change:
    """S83L and S83A are alleles of one locus."""
    found = _NAMED.fullmatch(token)
    return (found[1], found[2]) if found else (token, "")
