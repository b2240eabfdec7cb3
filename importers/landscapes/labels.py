"""Make sense of genotype labels: bit strings, sequences, or sets of mutations."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import eq
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loopforest.engine.models.genotypes import Change, Genotypes
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.options import Option
from loopforest.importers.landscapes.mutation_sets import (
    WILD,
    Sets,
    has_substitution,
    is_wild,
    named_mutations,
    substitutions,
    without_background,
)
from loopforest.importers.tables.cells import array_of, encode_distinct, nonempty, string_array

Style = Literal["bit strings", "sequences", "alleles", "sets of mutations"]
BITS: Style = "bit strings"
SEQUENCES: Style = "sequences"
ALLELES: Style = "alleles"  # a word for each locus, as in Ala-Gly
SETS: Style = "sets of mutations"

NO_GENOTYPE = re.compile(
    r"(?i)(grand )?total|sum|mean|average|avg|median|min(imum)?|max(imum)?|s\.?d\.?|s\.?e\.?m?\.?|st\.? ?dev|std|cv|n"
    r"|variance|count|blanks?|empty|medi(a|um)( only)?|background|water|no cells|units?"
)
_CONTROL = re.compile(r"(?i)(?<![a-z])(control|ctrl|vector|double|triple|both|all)(?![a-z])")
_NUMBER = r"[-+]?[0-9.,]*[0-9][0-9.,]*([eE][-+]?[0-9]+)?%?"
_ALLELE_SEPARATOR = re.compile(r"[\s,;/|:_-]+")
_ALLELE_PAIR = re.compile(r"(?i)([a-z])/?\1")
_DIPLOID = re.compile(r"(?i)(?:([a-z])/?\1[ ;_]?)+")
_MAX_COMPARED = 4096


@dataclass(frozen=True, eq=False)
class Reading:
    """One way to read labels as genotypes.

    `of_label` gives each label's genotype, or -1 for a stray, whose fault is under its number in `strays`.
    """

    style: Style
    names: list[str]
    genotypes: Genotypes
    of_label: Index
    strays: dict[int, str] = field(default_factory=dict)
    reference: str = ""  # as a sequence or as alleles
    padded: bool = False  # whether leading zeros were restored
    substituted: bool = False  # whether the mutations are written as S83L is

    @property
    def joined(self) -> bool:
        """Whether any two genotypes are one change apart."""
        return self.genotypes.largest_group > 1

    @property
    def joins_most_labels(self) -> bool:
        """Whether single changes join most labels."""
        return 2 * self.genotypes.largest_group > len(self.names) + len(self.strays)

    @cached_property
    def bare_names(self) -> bool:
        """Whether the labels are only read as single mutants of a wild type, as any names at all can be."""
        return self.style == SETS and not self.substituted and self.genotypes.distances().max(initial=0) < 2

    @property
    def fit(self) -> tuple[bool, bool, int, int]:
        """A key that is largest for the reading that joins the most genotypes with the fewest mutations."""
        largest = self.genotypes.largest_group
        mutations = sum(len(locus.alleles) for locus in self.genotypes.loci)
        return self.joined, self.joins_most_labels, largest - mutations, largest

    def spell(self, changes: Sequence[Change]) -> str:
        if self.style == SETS:
            return "+".join(locus + allele for locus, allele in sorted(changes)) or "WT"
        separator = "_" if self.style == ALLELES else ""
        parts = self.reference.split("_") if self.style == ALLELES else self.reference
        alleles = dict(changes)
        return separator.join(alleles.get(str(k), part) for k, part in enumerate(parts, start=1))

    def absent(self) -> list[str]:
        """List the other combinations of the alleles seen, unless they are too many."""
        if not self.genotypes.n < self.genotypes.combinations <= _MAX_COMPARED:
            return []
        choices = [[None, *((locus.name, allele) for allele in locus.alleles)] for locus in self.genotypes.loci]
        present = set(map(frozenset, self.genotypes.changes()))
        combinations = (list(filter(None, choice)) for choice in itertools.product(*choices))
        absent = [self.spell(changes) for changes in combinations if frozenset(changes) not in present]
        respellings = heterozygote_respellings(self.names) if self.style == SEQUENCES else {}
        return [name for name in absent if _respelled(name, respellings) == name]


def heterozygote_respellings(labels: Sequence[str]) -> dict[str, str]:
    """For diploid labels such as AaBB, map aA to Aa, or the reverse if aA comes first. Other labels give nothing."""
    if not all(map(_DIPLOID.fullmatch, labels)):
        return {}
    respellings: dict[str, str] = {}
    for pair in (match[0] for label in labels for match in _ALLELE_PAIR.finditer(label)):
        if pair[0] != pair[-1] and pair not in respellings:
            respellings[pair[::-1]] = pair
    return respellings


def _respelled(label: str, respellings: dict[str, str]) -> str:
    return _ALLELE_PAIR.sub(lambda match: respellings.get(match[0], match[0]), label)


def _matching(texts: pa.Array, pattern: str) -> Mask:
    return array_of(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


def are_numbered(labels: Sequence[str]) -> bool:
    """Whether labels are just 0, 1, 2 and so on, which say nothing of loci."""
    if not 2 < len(labels) <= 2**21 or "2" not in labels or "1" not in labels:
        return False
    are_integers = all(label.isdecimal() and str(int(label)) == label for label in labels)
    return are_integers and max(map(int, labels)) <= 2 * len(labels)


def read_labels(
    labels: Sequence[str], reference: str | None = None, style: Style | None = None, trusting: bool = False
) -> Reading | None:
    """Read distinct labels in the style that fits best, or in a known one.

    Where the user has named the column, we are `trusting` that a lone name in it is a mutation.
    """
    if style == ALLELES:
        return _read_alleles([label.split("_") for label in labels], labels)
    texts = string_array(labels)
    wild = _wild_labels(labels, texts)
    digits = _matching(texts, "[0-9]+")
    bits = _read_bits(texts, wild, digits)
    if bits and (style or not bits.strays or min(len(bits.names), len(bits.reference)) > 1):
        return bits
    if style is not None:
        return _read_sequences(labels, texts, np.zeros_like(wild), reference)
    if 2 * _matching(texts, _NUMBER).sum() > len(labels):
        return _read_sequences(labels, texts, wild & ~digits, reference) if 2 * digits.sum() > len(labels) else None

    def rank(reading: Reading) -> tuple[object, ...]:
        return trusting and not reading.strays and reading.joins_most_labels, reading.fit, not reading.bare_names

    return max(_possible_readings(labels, texts, wild, reference, trusting), key=rank)


def _wild_labels(labels: Sequence[str], texts: pa.Array) -> Mask:
    wild = _matching(texts, WILD)
    # "wt" is a double mutant where "w" and "t" are single ones.
    for number in np.flatnonzero(wild).tolist():
        wild[number] = len(labels[number]) < 2 or not all(letter in labels for letter in labels[number])
    return wild


def _possible_readings(
    labels: Sequence[str], texts: pa.Array, wild: Mask, reference: str | None, trusting: bool
) -> list[Reading]:
    """List the readings to choose from, of which the first wins a tie. One that leaves no doubt stands alone."""
    mutants = without_background(pc.if_else(wild, "", texts).to_pylist())
    sample = list(filter(None, mutants[:: 1 + len(labels) // _MAX_COMPARED]))
    readings = []
    if 2 * sum(map(has_substitution, sample)) > len(sample):
        readings.append(_read_sets(labels, substitutions(mutants), substituted=True, trusting=trusting))
        if len(labels) > _MAX_COMPARED or _has_only_substitutions(readings[0]):
            return readings
    elif sample:
        sequences = _read_sequences(labels, texts, wild, reference)
        if _may_be_sequences(sequences, sample):
            if _are_surely_sequences(sequences):
                return [sequences]
            readings.append(sequences)
        # Ala-Gly and Ala-Ser are also sequences, but three changes apart. So alleles win a tie.
        if words := _allele_words(labels):
            readings.insert(0, _read_alleles(words, labels))
    readings += (_read_sets(labels, sets, substituted=False, trusting=trusting) for sets in named_mutations(mutants))
    return readings


def _has_only_substitutions(reading: Reading) -> bool:
    return all(any(locus.alleles) for locus in reading.genotypes.loci)


def _may_be_sequences(reading: Reading, mutants: Sequence[str]) -> bool:
    # Beside a wild type, m1 and m2 or a and b are mutations.
    mutations = len(reading.reference) == 1 or all(re.fullmatch(r"[A-Za-z]+\d+", label) for label in mutants)
    return 2 * len(reading.strays) <= len(reading.of_label) and not (mutations and reading.strays)


def _are_surely_sequences(reading: Reading) -> bool:
    count = len(reading.of_label)
    telling = (
        count > _MAX_COMPARED
        or all(re.fullmatch(r"[A-Z*-]{2,}", name) for name in reading.names)
        or bool(heterozygote_respellings(reading.names))
    )
    return telling and len(reading.strays) <= 1 + count // 4 and reading.joined


def _allele_words(labels: Sequence[str]) -> list[list[str]]:
    """Split labels such as Ala-Gly into a word for each locus. Other labels give nothing."""
    words = [_ALLELE_SEPARATOR.split(label.strip("{}[]()")) for label in labels]
    have_same_loci = len(set(map(len, words))) == 1 < len(words[0])
    return words if have_same_loci and any(len(word) > 1 for alleles in words for word in alleles) else []


def _read_bits(texts: pa.Array, wild: Mask, digits: Mask) -> Reading | None:
    """Read the labels as bit strings, if most are those or a wild type, and none is another whole number."""
    bits = _matching(texts, r"[01]+(\.0)?")
    if not bits.any() or 2 * (bits | wild).sum() < len(texts) or (digits & ~bits).any():
        return None
    plain = pc.if_else(bits, pc.replace_substring(texts, ".0", ""), "0")
    lengths = array_of(pc.binary_length(plain))
    # Labels that have kept their leading zeros show the width, and only the others may be shorter.
    zeros = _matching(plain, "0.+")
    width = int(np.bincount(lengths[zeros]).argmax() if zeros.any() else lengths.max())
    is_other = ~bits & ~(wild & nonempty(texts))
    is_odd = (lengths > width) | (zeros & (lengths < width))
    faults = dict.fromkeys(np.flatnonzero(is_other).tolist(), "is no bit string, as the others are")
    faults |= {k: f"has {lengths[k]} digits where others have {width}" for k in np.flatnonzero(is_odd).tolist()}
    full = pc.if_else(is_other | is_odd, None, pc.utf8_lpad(plain, width, "0"))
    ordered = pc.unique(full).drop_null().sort()
    names, reference = ordered.to_pylist(), "0" * width
    of_label = array_of(pc.index_in(full, ordered).fill_null(-1))
    padded = bool((bits & ~is_odd & (lengths < width)).any())
    return Reading(BITS, names, Genotypes.of_sequences(names, reference), of_label, faults, reference, padded=padded)


def _stray_sequences(labels: Sequence[str], texts: pa.Array, wild: Mask, lengths: Index, usual: int) -> dict[int, str]:
    """Give the fault of each label that is no sequence of the usual length, by its number."""
    faults = {k: f"has {lengths[k]} letters where most have {usual}" for k in np.flatnonzero(lengths != usual).tolist()}
    if usual > 1 and 2 * array_of(pc.utf8_is_upper(texts)).sum() > len(labels):
        lower_case = np.flatnonzero(array_of(pc.utf8_is_lower(texts))).tolist()
        faults = dict.fromkeys(lower_case, "is in lower case, and most are in capitals") | faults
    for k in np.flatnonzero(wild).tolist():
        if k in faults or (usual > 1 and not _shares_a_letter(labels[k], labels)):
            faults[k] = "stands for the wild type, whose sequence the table does not give"
    return faults


def _shares_a_letter(label: str, labels: Sequence[str]) -> bool:
    """Whether another label has one of its letters in the same place. Then WT is a sequence of two amino acids."""
    return any(any(map(eq, other, label)) for other in labels if other != label and len(other) == len(label))


def _read_sequences(labels: Sequence[str], texts: pa.Array, wild: Mask, reference: str | None) -> Reading:
    lengths = array_of(pc.utf8_length(texts))
    usual = int(np.bincount(lengths[~wild], minlength=1).argmax())
    faults = _stray_sequences(labels, texts, wild, lengths, usual)
    kept = np.ones(len(labels), dtype=np.bool_)
    kept[list(faults)] = False
    names = list(itertools.compress(labels, kept.tolist()))
    of_label = np.where(kept, kept.cumsum(dtype=np.int32) - 1, -1)
    if respellings := heterozygote_respellings(names):
        names, of_label[kept] = encode_distinct(string_array(_respelled(name, respellings) for name in names))
    if reference is None or len(reference) != usual:
        reference = names[0] if names else ""
    return Reading(SEQUENCES, names, Genotypes.of_sequences(names, reference), of_label, faults, reference)


def _read_alleles(words: list[list[str]], labels: Sequence[str]) -> Reading:
    reference = [next((word for word in column if is_wild(word)), column[0]) for column in zip(*words, strict=True)]
    unchanged = set(enumerate(reference, start=1))
    sets: Sets = [frozenset((str(k), word) for k, word in set(enumerate(row, start=1)) - unchanged) for row in words]
    return Reading(ALLELES, *_numbered(_names_of_sets(labels, sets), sets), reference="_".join(reference))


def _read_sets(labels: Sequence[str], sets: Sets, substituted: bool, trusting: bool) -> Reading:
    faults = _stray_sets(labels, sets, substituted, trusting)
    sound = [None if number in faults else mutations for number, mutations in enumerate(sets)]
    names = _names_of_sets(labels, sound)
    by_name = sorted(names, key=names.__getitem__)
    names = {mutations: names[mutations] for mutations in sorted(by_name, key=len)}
    return Reading(SETS, *_numbered(names, sound), strays=faults, substituted=substituted)


def _names_of_sets(labels: Sequence[str], sets: Sets) -> dict[frozenset[Change], str]:
    """Name each distinct set of mutations by its first label, and the wild type by one that says so."""
    names: dict[frozenset[Change], str] = {}
    for label, mutations in zip(labels, sets, strict=True):
        if mutations is None:
            continue
        if mutations not in names or (not mutations and is_wild(label) and not is_wild(names[mutations])):
            names[mutations] = label or "WT"
    return names


def _numbered(names: dict[frozenset[Change], str], sets: Sets) -> tuple[list[str], Genotypes, Index]:
    """Give the names, their genotypes, and the number of each set among them, or -1."""
    numbers = {mutations: number for number, mutations in enumerate(names)}
    of_label = np.array([-1 if mutations is None else numbers[mutations] for mutations in sets], dtype=np.int32)
    return list(names.values()), Genotypes.of_changes(list(names)), of_label


def _stray_sets(labels: Sequence[str], sets: Sets, substituted: bool, trusting: bool) -> dict[int, str]:
    """Give the fault of each label that does not fit the others, by its number."""
    usage = _Usage(sets, substituted)
    named_wild = any(label and is_wild(label) for label, mutations in zip(labels, sets, strict=True) if not mutations)
    faults = {k: fault for k, label in enumerate(labels) if (fault := usage.fault(label, sets[k], trusting))}
    if "" in labels and (named_wild or (len(labels) < 4 and not substituted)):
        faults[labels.index("")] = "is empty"
    return faults


class _Usage:
    """How the labels of a table use their mutations."""

    def __init__(self, sets: Sets, substituted: bool) -> None:
        distinct = [mutations for mutations in dict.fromkeys(sets) if mutations is not None]
        self.substituted = substituted
        self.uses = Counter(change for mutations in distinct for change in mutations)
        # The commonest spelling comes last, and so stays.
        by_use = sorted(self.uses, key=self.uses.__getitem__, reverse=True)
        self.spellings = {text.casefold(): text for text in map("".join, reversed(by_use))}
        shared = [mutations for mutations in distinct if all(self.uses[change] > 1 for change in mutations)]
        self.nearly_all_are_shared = sum(map(bool, shared)) > 2 and len(shared) + 2 >= len(sets)

    def fault(self, label: str, mutations: frozenset[Change] | None, trusting: bool) -> str | None:
        if mutations is None:
            return "changes one locus twice"
        if not mutations or (self.substituted and all(allele for _, allele in mutations)):
            return None
        for text in map("".join, mutations):
            usual = self.spellings[text.casefold()]
            if usual != text and len(text) > 1:
                return f"has {text!r}, which differs only in case from {usual!r}"
        return self._fault_of_unshared(label, [self.uses[change] == 1 for change in mutations], trusting)

    def _fault_of_unshared(self, label: str, unshared: list[bool], trusting: bool) -> str | None:
        if any(unshared) and len(label) > 1 and NO_GENOTYPE.fullmatch(label):
            return "is no genotype"
        if all(unshared) and not trusting and self._is_unlike_others(label):
            return f"shares no mutation with the others (if it is a single mutant, pass {Option('genotype_column')})"
        return None

    def _is_unlike_others(self, label: str) -> bool:
        if self.substituted and not has_substitution(label):
            return True
        return (self.nearly_all_are_shared and len(label) > 1) or bool(_CONTROL.search(label))
