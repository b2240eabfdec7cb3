"""Split labels such as `S83L + D87N`, `p.[Ala2Gly;Lys5Arg]` or `gyrA parC` into their mutations."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, takewhile
from typing import NamedTuple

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
RESIDUE_NAME = re.compile(_RESIDUES)
RESIDUE = re.compile(rf"{_RESIDUES}|del|dup|fs|(?i:stop)|[A-Za-z*=-]")  # either side of a substitution
# Up to the last word such as MG1655, K-12, W303 or E. coli.
_STRAIN = re.compile(r"(.* )?([A-Z]{2,}-?\d+\w*|[A-Z]-\d+|[A-Z]\d{3,}|[A-Z]\. [a-z]+) ")
_OPERON = re.compile(r"(Δ?[a-z]{3}|Δ)([A-Z]{2,})\b")
_MAX_NAMES = 40

_WILD_WORDS = (
    r"anc(estor|estral)?|_?wt|w\.t\.|wild([ _-]?type?)?|ref(erence)?|parent(al)?|unmutated"
    r"|((type|souche|tipo) )?(sauvage|silvestre|selvagem|selvatico)|野生[型株]"
)
WILD = (
    rf"(?i)({_WILD_WORDS})( strain)?|(wt|wild[ _-]?type) ?\(.*\)|[a-z].*\d \(({_WILD_WORDS})\)|none|no mutations?"
    r"|[-–∅0]|\{\}|\[\]|\(\)|[pcn]\.\(?=\)?|"
)

# None for a label that names one locus twice.
Sets = list[frozenset[Change] | None]


class _Token(NamedTuple):
    """A substitution and the word before it, or a word alone, which has no locus."""

    word: str
    locus: str = ""
    allele: str = ""


def has_substitution(label: str) -> bool:
    return bool(_SUBSTITUTION.search(label) or _HGVS.fullmatch(label))


def is_wild(label: str) -> bool:
    return bool(re.fullmatch(WILD, label))


def sites_of(label: str) -> list[str]:
    """List the sites of a label's substitutions: S83 and D87 for `S83L D87N`."""
    return [token.locus for token in _tokenize(label) if token.locus]


def _background(named: Sequence[str]) -> str:
    """Find the words that start every label and name a strain: those before WT, or up to one such as MG1655."""
    # The first and the last in order differ soonest.
    pairs = zip(min(named).split(), max(named).split(), strict=False)
    shared = "".join(f"{word} " for word, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))
    if not shared or any(label != shared and is_wild(label.removeprefix(shared).strip()) for label in named):
        return shared
    strain = _STRAIN.match(shared)
    return "" if strain is None or has_substitution(strain[0]) else strain[0]


def without_background(mutants: list[str]) -> list[str]:
    """Take off the strain that starts every label, as in `MG1655 ΔacrB`. A wild type's label is empty."""
    named = [f"{label} " for label in filter(None, mutants)]
    shared = _background(named) if len(named) > 1 else ""
    # Alone beside a wild type, the name is a mutation.
    if not shared or (shared in named and "" in mutants) or _is_gene(shared, named):
        return mutants
    rests = (label[len(shared) :] for label in mutants)
    return ["" if is_wild(rest) else rest for rest in rests]


def _is_gene(start: str, labels: Sequence[str]) -> bool:
    """Whether the words that start every label only ever stand before a substitution."""
    return all(_SUBSTITUTION.match(label, len(start)) for label in labels)


def _mutation_set(changes: list[Change]) -> frozenset[Change] | None:
    if len(dict(changes)) < len(changes):
        return None
    return frozenset(change for change in changes if not _is_silent(*change))


def _is_silent(locus: str, allele: str) -> bool:
    """Whether a substitution changes nothing, as A2A and Ala2= do."""
    return allele == "=" or (allele != "" and allele == locus.rstrip("0123456789"))


def substitutions(labels: Sequence[str]) -> Sets:
    """Read each label's substitutions. A word that only ever stands before some is their gene, and joins their loci."""
    parsed = list(map(_tokenize, labels))
    genes = _genes(parsed)

    def changes(tokens: list[_Token]) -> list[Change]:
        words = dict.fromkeys(word for word, _, _ in tokens if word and word not in genes)
        substituted = [
            (f"{word} {locus}" if word in genes else locus, allele) for word, locus, allele in tokens if locus
        ]
        return substituted + [(word, "") for word in words]

    return [_mutation_set(changes(tokens)) for tokens in parsed]


def _genes(parsed: Sequence[list[_Token]]) -> set[str]:
    """Find the words that only stand before substitutions, at sites that never come without a word."""
    worded = {token for token in chain.from_iterable(parsed) if token.word}
    if not worded:
        return set()
    bare = {token.locus for token in chain.from_iterable(parsed) if not token.word}
    return {token.word for token in worded} - {word for word, locus, _ in worded if not locus or locus in bare}


def _tokenize(label: str) -> list[_Token]:
    """Split a label into its substitutions and other words."""
    if hgvs := _HGVS.fullmatch(label):
        return [_hgvs_token(part.strip("()")) for part in hgvs[1].split(";") if not part.endswith(("=", "=)"))]
    *pieces, end = _SUBSTITUTION.split(_LOWER_CASE.sub(lambda match: match[0].upper(), label))
    tokens: list[_Token] = []
    gene = ""
    for before, locus, allele in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
        if len(before) > 1 or before.isalnum():
            *others, last = _words(before)
            tokens += map(_Token, filter(None, others))
            gene = last or gene
        tokens.append(_Token(gene, locus, allele))
    return [*tokens, *map(_Token, filter(None, _words(end)))] if end else tokens


def _hgvs_token(part: str) -> _Token:
    match = _SUBSTITUTION.fullmatch(part) or _NUCLEOTIDE.fullmatch(part)
    return _Token("", match[1], match[2]) if match else _Token(part)


def _words(text: str) -> list[str]:
    return [word.strip(" :_.-{}[]()") for word in _JOINING.split(text)]


def named_mutations(labels: Sequence[str]) -> Iterator[Sets]:
    """Yield the labels' mutations for each way in which names such as gyrA may have been joined."""
    splitters: list[Callable[[str], list[str]]] = [
        lambda part: [part],
        _ANY_SEPARATOR.split,
        str.split,
        re.compile(r"([A-Za-z]+[0-9]+)").split,
        list,
    ]
    if any(map(_OPERON.search, labels)):
        splitters.append(_genes_of_operons)
    if singles := _singles(labels):
        splitters.append(lambda part: [part] if singles.sub("", part).strip() else singles.findall(part))
    parts = list(map(_joined_parts, labels))
    for splitter in splitters:
        yield [
            _mutation_set([_mutation(token) for part in label_parts for token in splitter(part) if token])
            for label_parts in parts
        ]


def _joined_parts(label: str) -> list[str]:
    """Split a label at + and the like. Brackets around it go, but not those that end daf-2(e1370)."""
    return _JOINING.split(label.strip("{}[]()") if label.startswith(("{", "[", "(")) else label)


def _genes_of_operons(part: str) -> list[str]:
    """Split a part into names, and a name such as acrAB into acrA and acrB."""
    spelled_out = _OPERON.sub(lambda operon: "".join(f" {operon[1]}{letter}" for letter in operon[2]), part)
    return _ANY_SEPARATOR.split(spelled_out)


def _singles(labels: Sequence[str]) -> re.Pattern[str] | None:
    """Make a pattern for the labels that are not made of shorter ones, as gyrAparC is."""
    patterns: list[str] = []
    for label in sorted(filter(None, labels), key=len):
        if not patterns or not re.fullmatch(f"(({'|'.join(patterns)}) ?)+", label):
            patterns.insert(0, re.escape(label))
        if len(patterns) > _MAX_NAMES:
            return None
    return re.compile("|".join(patterns)) if 1 < len(patterns) < len(labels) else None


def _mutation(token: str) -> Change:
    """Split a name into locus and allele, so that S83L and S83A are alleles of one locus."""
    match = _NAMED.fullmatch(token)
    return (match[1], match[2]) if match else (token, "")
