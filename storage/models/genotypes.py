"""Make sense of genotype labels: bit strings, sequences of letters, or sets of mutations."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from loopforest.engine.models.graph import BasicGraph

MAX_GENOTYPES = 4096
BITS, SEQUENCES, SETS = "bit strings", "sequences", "sets of mutations"

# Where a genotype differs from the reference: pairs of locus and allele.
Changes = frozenset[tuple[str, str]]

_WILD = re.compile(r"anc(estor|estral)?|wt|wild([ _-]?type)?|none|ref(erence)?|parent(al)?|[-–∅0]|\{\}", re.IGNORECASE)
_SUBSTITUTION = re.compile(r"(.*[A-Za-z][0-9]+)([A-Za-z*]{1,3})")


@dataclass(frozen=True)
class Genotypes:
    """`of_label` says what each label means. `reference` is the sequence with no changes, if they are sequences."""

    style: str
    of_label: dict[str, Changes]
    reference: str = ""
    padded: bool = False  # whether leading zeros were restored

    @cached_property
    def names(self) -> dict[Changes, str]:
        """The distinct genotypes in order, each with its name."""
        found: dict[Changes, str] = {}
        for label, changes in self.of_label.items():
            found.setdefault(changes, self.spelled(changes) if self.style == BITS else label)
        if self.style == SEQUENCES:
            return found
        return dict(sorted(found.items(), key=lambda item: (len(item[0]) * (self.style == SETS), item[1])))

    @cached_property
    def alleles(self) -> dict[str, list[str]]:
        """For each locus, the alleles other than the reference's."""
        found: dict[str, list[str]] = {}
        for locus, allele in sorted(frozenset().union(*self.names), key=lambda pair: (len(pair[0]), pair)):
            found.setdefault(locus, []).append(allele)
        return found

    def spelled(self, changes: Changes) -> str:
        if self.style == SETS:
            return "+".join(locus + allele for locus, allele in sorted(changes)) or "the wild type"
        own = dict(changes)
        return "".join(own.get(str(place), letter) for place, letter in enumerate(self.reference, start=1))

    def absent(self) -> list[str]:
        """The other combinations of the alleles seen, unless they are too many to list."""
        if math.prod(len(alleles) + 1 for alleles in self.alleles.values()) > MAX_GENOTYPES:
            return []
        choices = [[(), *(((locus, allele),) for allele in alleles)] for locus, alleles in self.alleles.items()]
        every = (frozenset(itertools.chain(*choice)) for choice in itertools.product(*choices))
        return [self.spelled(changes) for changes in every if changes not in self.names]

    @cached_property
    def connected(self) -> int:
        """How many genotypes the largest group joined by single changes has."""
        edges = tuple((source, target) for source, target, _, _ in steps(list(self.names)))
        return max(map(len, BasicGraph(len(self.names), edges).classes))

    @property
    def fit(self) -> tuple[bool, int, int]:
        """Whether most genotypes are joined, then how few mutations it takes to join how many.

        Any names at all can be read as single mutants of a wild type, which must lose to a real landscape.
        """
        return (
            self.connected * 2 > len(self.names),
            self.connected - sum(map(len, self.alleles.values())),
            self.connected,
        )


def steps(genotypes: Sequence[Changes]) -> list[tuple[int, int, str, bool]]:
    """Ordered pairs one change apart: source, target, the locus, and whether it goes back to the reference."""
    place = {changes: number for number, changes in enumerate(genotypes)}
    variants: dict[tuple[Changes, str], list[int]] = defaultdict(list)
    for changes, number in place.items():
        for change in changes:
            variants[changes - {change}, change[0]].append(number)
    found = []
    for (rest, locus), numbers in variants.items():
        plain = place.get(rest)
        group = numbers if plain is None else [plain, *numbers]
        found += [(source, target, locus, target == plain) for source, target in itertools.permutations(group, 2)]
    return sorted(found)


def interpret(cells: Sequence[str]) -> Genotypes | None:
    """The reading of the labels that fits best."""
    labels = list(dict.fromkeys(filter(None, cells)))
    if not 0 < len(labels) <= MAX_GENOTYPES:
        return None
    # "wt" is a double mutant where "w" and "t" are single ones.
    wild = {label for label in labels if _WILD.fullmatch(label) and (len(label) == 1 or not set(label) <= set(labels))}
    return max(_readings(labels, wild), key=lambda found: found.fit, default=None)


def _readings(labels: list[str], wild: set[str]) -> Iterator[Genotypes]:
    bits = {label: "0" if label in wild else label.removesuffix(".0") for label in labels}
    if all(re.fullmatch("[01]+", text) for text in bits.values()):
        width = max(map(len, bits.values()))
        short = any(len(text) < width for label, text in bits.items() if label == "0" or label not in wild)
        changes = {label: _differences(text.zfill(width), "0" * width) for label, text in bits.items()}
        yield Genotypes(BITS, changes, "0" * width, short)
        return
    if len(set(map(len, labels))) == 1 and not any("." in label or "," in label for label in labels):
        yield Genotypes(SEQUENCES, {label: _differences(label, labels[0]) for label in labels}, labels[0])
    if all(
        re.fullmatch(r"[-+0-9.,eE/%]*[0-9][-+0-9.,eE/%]*", label) for label in labels if label not in wild
    ) and not wild - {"0"}:
        return
    splitters: list[Callable[[str], list[str]]] = [
        re.compile(r"\s*[+,;/|&]\s*").split,
        re.compile(r"[\s+,;/|&:_.-]+").split,
        re.compile(r"([A-Z][0-9]+[A-Z*])").split,
        re.compile(r"([A-Za-z]+[0-9]+)").split,
        list,
    ]
    for splitter in splitters:
        tokens = {
            label: [] if label in wild else list(filter(None, splitter(label.strip("{}[]()")))) for label in labels
        }
        changes = {label: frozenset(map(_mutation, own)) for label, own in tokens.items()}
        if all(len(dict(changes[label])) == len(own) for label, own in tokens.items()):
            yield Genotypes(SETS, changes)


def _differences(sequence: str, reference: str) -> Changes:
    pairs = enumerate(zip(sequence, reference, strict=True), start=1)
    return frozenset((str(place), letter) for place, (letter, usual) in pairs if letter != usual)


def _mutation(token: str) -> tuple[str, str]:
    """S83L and S83A are alleles of one locus."""
    found = _SUBSTITUTION.fullmatch(token)
    return (found[1], found[2]) if found else (token, "")
