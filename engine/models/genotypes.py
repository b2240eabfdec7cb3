"""Genotypes as their changes from a reference, and the pairs of them that are one change apart.

Each allele has a key, and a genotype's key is the sum of its alleles' keys. Taking off the key of its allele at one
locus leaves the key of its *background*: the same genotype with the reference's allele there. Two genotypes differ
only at that locus if they share a background, or if one is the background of the other. So sorting and looking up
keys finds all such pairs, without comparing every two genotypes.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.models.graph import Index, component_numbers

Change = tuple[str, str]  # a locus and its allele
Keys = NDArray[np.uint64]  # a column of one or two words for each genotype or allele

# Edges are unpacked in chunks that stay in the processor's cache.
_EDGES_PER_CHUNK = 1 << 15
# A table of all combinations is quicker than a binary search, and is used if it has no more slots per genotype.
_MAX_SLOTS_PER_GENOTYPE = 8


@dataclass(frozen=True, eq=False)
class Locus:
    """The genotypes that differ from the reference here, and the number of each one's allele in `alleles`."""

    name: str
    alleles: tuple[str, ...]
    carriers: Index
    codes: Index


class Steps(NamedTuple):
    """The single changes between genotypes, ordered by source and then target.

    A kind is twice the locus's number, plus 1 for a change back to the reference.
    """

    sources: Index
    targets: Index
    kinds: Index


class _Neighbours(NamedTuple):
    """Pairs of genotypes that differ only at one locus."""

    locus_number: int
    first: Index
    second: Index
    first_has_reference_allele: bool


class _Carriers(NamedTuple):
    """The carriers of a locus and their alleles. Those with one background are next to each other.

    Where `matches` is true, the background is itself a genotype, whose number is in `candidates`.
    """

    numbers: Index
    codes: Index
    backgrounds: Keys
    candidates: Index
    matches: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Genotypes:
    """`n` distinct genotypes, numbered from 0 and held locus by locus."""

    n: int
    loci: tuple[Locus, ...]

    @classmethod
    def of_sequences(cls, texts: Sequence[str], reference: str) -> "Genotypes":
        """Read sequences of equal length. Each position that varies is a locus, named by its number from 1."""
        joined = "".join(texts)
        codec, letter_type = ("ascii", np.uint8) if joined.isascii() else ("utf-32-le", np.uint32)
        columns = np.frombuffer(joined.encode(codec), letter_type).reshape(len(texts), len(reference)).T.copy()
        loci = []
        for position, (column, reference_letter) in enumerate(zip(columns, reference, strict=True), start=1):
            carriers = np.flatnonzero(column != np.uint32(ord(reference_letter))).astype(np.int32)
            if not len(carriers):
                continue
            letters = column[carriers].astype(np.int32)
            occurs = np.bincount(letters) > 0
            alleles = tuple(map(chr, np.flatnonzero(occurs).tolist()))
            code_by_letter = np.cumsum(occurs, dtype=np.int32) - 1
            loci.append(Locus(str(position), alleles, carriers, code_by_letter[letters]))
        return cls(len(texts), tuple(loci))

    @classmethod
    def of_changes(cls, genotypes: Sequence[Iterable[Change]]) -> "Genotypes":
        """Read each genotype's changes. Loci with shorter names come first, so that 9 is before 10."""
        carriers: dict[Change, list[int]] = defaultdict(list)
        for number, changes in enumerate(genotypes):
            for change in changes:
                carriers[change].append(number)
        alleles: dict[str, list[str]] = defaultdict(list)
        for name, allele in sorted(carriers, key=lambda change: (len(change[0]), change)):
            alleles[name].append(allele)
        loci = []
        for name, locus_alleles in alleles.items():
            groups = [carriers[name, allele] for allele in locus_alleles]
            codes = np.repeat(np.arange(len(locus_alleles), dtype=np.int32), list(map(len, groups)))
            loci.append(Locus(name, tuple(locus_alleles), np.concatenate(groups, dtype=np.int32), codes))
        return cls(len(genotypes), tuple(loci))

    def subset(self, chosen: Index) -> "Genotypes":
        """Keep the chosen genotypes, in that order. The loci stay, even one that none of them has changed."""
        if len(chosen) == self.n and (np.diff(chosen) > 0).all():
            return self
        new_numbers = np.full(self.n, -1, dtype=np.int32)
        new_numbers[chosen] = np.arange(len(chosen))
        loci = []
        for locus in self.loci:
            carriers = new_numbers[locus.carriers]
            is_chosen = carriers >= 0
            loci.append(Locus(locus.name, locus.alleles, carriers[is_chosen], locus.codes[is_chosen]))
        return Genotypes(len(chosen), tuple(loci))

    def changes(self) -> list[list[Change]]:
        """List each genotype's changes from the reference."""
        by_genotype: list[list[Change]] = [[] for _ in range(self.n)]
        for locus in self.loci:
            by_code = [(locus.name, allele) for allele in locus.alleles]
            for carrier, code in zip(locus.carriers.tolist(), locus.codes.tolist(), strict=True):
                by_genotype[carrier].append(by_code[code])
        return by_genotype

    def distances(self, origin: int | None = None) -> Index:
        """Count the loci at which each genotype differs from the origin, or without one from the reference."""
        distances = np.zeros(self.n, dtype=np.int32)
        for locus in self.loci:
            origin_code = locus.codes[locus.carriers == origin]
            if len(origin_code):
                distances += 1
                distances[locus.carriers[locus.codes == origin_code[0]]] -= 1
            else:
                distances[locus.carriers] += 1
        return distances

    @property
    def allele_counts(self) -> list[int]:
        """The number of alleles at each locus, with that of the reference."""
        return [len(locus.alleles) + 1 for locus in self.loci]

    @property
    def combinations(self) -> int:
        """The number of genotypes that the alleles could form."""
        return math.prod(self.allele_counts)

    def combination_numbers(self) -> Index:
        """Number each genotype among the `combinations`, fewer than 2^63. The first locus is the leading digit."""
        return np.asarray(self._keys[0][0]).view(np.int64)

    @cached_property
    def _keys(self) -> tuple[Keys, list[Keys]]:
        """The keys of the genotypes, and for each locus those of its alleles.

        Where one word holds all combinations, an allele is a digit of it. Otherwise it has 128 random bits.
        """
        if self.combinations < 2**63:
            allele_keys = self._digit_keys()
            return self._sum_keys(allele_keys, words=1), allele_keys
        random = np.random.default_rng(0)
        while True:
            allele_keys = [random.integers(2**64, size=(2, len(locus.alleles)), dtype=np.uint64) for locus in self.loci]
            keys = self._sum_keys(allele_keys, words=2)
            # Keys are sorted by their first word, which must tell them apart. No draw could, if a genotype is repeated.
            first_words_differ = np.diff(np.sort(keys[0])).all()
            if first_words_differ or np.unique(keys, axis=1).shape[1] < self.n:
                return keys, allele_keys

    def _digit_keys(self) -> list[Keys]:
        allele_keys = []
        place_value = self.combinations
        for locus in self.loci:
            place_value //= len(locus.alleles) + 1
            digits = np.arange(1, len(locus.alleles) + 1, dtype=np.uint64)
            allele_keys.append(digits[None] * np.uint64(place_value))
        return allele_keys

    def _sum_keys(self, allele_keys: list[Keys], words: int) -> Keys:
        keys = np.zeros((words, self.n), dtype=np.uint64)
        for locus, locus_keys in zip(self.loci, allele_keys, strict=True):
            for genotype_words, allele_words in zip(keys, locus_keys, strict=True):
                addends = allele_words[0] if len(allele_words) == 1 else allele_words.take(locus.codes)
                np.add.at(genotype_words, locus.carriers, addends)
        return keys

    def _carriers_by_background(self) -> Iterator[_Carriers]:
        """Yield the carriers of each locus, with their backgrounds."""
        keys, allele_keys = self._keys
        order = np.argsort(keys[0], kind="stable").astype(np.int32)
        sorted_keys = keys[0][order]
        genotype_by_key = None
        if self.combinations <= _MAX_SLOTS_PER_GENOTYPE * self.n:
            genotype_by_key = np.zeros(self.combinations, dtype=np.int32)
            genotype_by_key[sorted_keys] = order

        for locus, locus_keys in zip(self.loci, allele_keys, strict=True):
            carriers, codes = locus.carriers, locus.codes
            backgrounds = keys.take(carriers, axis=1) - locus_keys.take(codes, axis=1)
            if len(locus.alleles) > 1:
                by_background = np.argsort(backgrounds[0], kind="stable")
                backgrounds = backgrounds.take(by_background, axis=1)
                carriers, codes = carriers[by_background], codes[by_background]
            if genotype_by_key is None:
                candidates = order[np.searchsorted(sorted_keys, backgrounds[0]).clip(max=self.n - 1)]
            else:
                candidates = genotype_by_key.take(backgrounds[0].view(np.int64))
            matches = (keys.take(candidates, axis=1) == backgrounds).all(axis=0)
            yield _Carriers(carriers, codes, backgrounds, candidates, matches)

    def _neighbours(self, spanning_only: bool = False) -> Iterator[_Neighbours]:
        """Yield each pair one change apart once. With `spanning_only`, yield fewer that join the same groups."""
        for number, (carriers, _, backgrounds, candidates, matches) in enumerate(self._carriers_by_background()):
            # The carriers with one background form a run, no longer than the number of alleles.
            largest_gap = len(self.loci[number].alleles) - 1
            for gap in range(1, (min(1, largest_gap) if spanning_only else largest_gap) + 1):
                same = (backgrounds[:, gap:] == backgrounds[:, :-gap]).all(axis=0)
                yield _Neighbours(number, carriers[:-gap][same], carriers[gap:][same], first_has_reference_allele=False)
            yield _Neighbours(number, candidates[matches], carriers[matches], first_has_reference_allele=True)

    def cliques(self) -> Iterator[Index]:
        """Yield a table for each locus, with a row for each set of two or more genotypes that differ only there.

        A row has the genotype with each allele, the reference's first, or `n` where there is none.
        """
        for count, carriers in zip(self.allele_counts, self._carriers_by_background(), strict=True):
            starts_run = np.ones(len(carriers.numbers), dtype=np.bool_)
            starts_run[1:] = (carriers.backgrounds[:, 1:] != carriers.backgrounds[:, :-1]).any(axis=0)
            has_company = carriers.matches | ~starts_run
            has_company[:-1] |= ~starts_run[1:]
            rows = np.cumsum(starts_run & has_company) - 1
            table = np.full((np.count_nonzero(starts_run & has_company), count), self.n, dtype=np.int32)
            table[rows[has_company], carriers.codes[has_company] + 1] = carriers.numbers[has_company]
            table[rows[carriers.matches], 0] = carriers.candidates[carriers.matches]
            yield table

    def sources_by_kind(self) -> Iterator[tuple[int, Index]]:
        """Yield kinds of `Steps` with genotypes that have a step of that kind. All such pairs come at least once."""
        for pairs in self._neighbours(spanning_only=True):
            forward_kind = 2 * pairs.locus_number
            yield forward_kind, pairs.first
            yield (forward_kind + 1 if pairs.first_has_reference_allele else forward_kind), pairs.second

    @cached_property
    def step_count(self) -> int:
        if self.n == self.combinations:
            return self.n * sum(len(locus.alleles) for locus in self.loci)
        return 2 * sum(len(pairs.first) for pairs in self._neighbours())

    def steps(self) -> Steps:
        """List every single change. Each is packed into one integer, as source, target and kind, to be sorted."""
        genotype_bits = self.n.bit_length()
        kind_bits = (2 * len(self.loci)).bit_length()
        packed = np.empty(self.step_count, dtype=np.int64)
        filled = 0
        for pairs in self._neighbours():
            forward_kind = 2 * pairs.locus_number
            backward_kind = forward_kind + 1 if pairs.first_has_reference_allele else forward_kind
            directions = ((pairs.first, pairs.second, forward_kind), (pairs.second, pairs.first, backward_kind))
            for sources, targets, kind in directions:
                span = slice(filled, filled + len(sources))
                packed[span] = (((sources.astype(np.int64) << genotype_bits) | targets) << kind_bits) | kind
                filled = span.stop
        # It is a few sorted runs, which a stable sort only has to merge.
        packed.sort(kind="stable")
        return _unpack_steps(packed, genotype_bits, kind_bits)

    @cached_property
    def groups(self) -> Index:
        """For each genotype, the number of the group that single changes join it to."""
        if self.n == self.combinations:
            return np.zeros(self.n, dtype=np.int32)
        neighbours = list(self._neighbours(spanning_only=True))
        empty = np.zeros(0, dtype=np.int32)
        first = np.concatenate([empty, *(pairs.first for pairs in neighbours)])
        second = np.concatenate([empty, *(pairs.second for pairs in neighbours)])
        return component_numbers(self.n, first, second)

    @property
    def largest_group(self) -> int:
        return int(np.bincount(self.groups, minlength=1).max())


def _unpack_steps(packed: NDArray[np.int64], genotype_bits: int, kind_bits: int) -> Steps:
    kinds: Index = np.empty(len(packed), np.int16 if kind_bits < 16 else np.int32)
    steps = Steps(sources=np.empty(len(packed), np.int32), targets=np.empty(len(packed), np.int32), kinds=kinds)
    genotype_mask = (1 << genotype_bits) - 1
    kind_mask = (1 << kind_bits) - 1
    for start in range(0, len(packed), _EDGES_PER_CHUNK):
        chunk = slice(start, start + _EDGES_PER_CHUNK)
        steps.sources[chunk] = packed[chunk] >> (kind_bits + genotype_bits)
        steps.targets[chunk] = (packed[chunk] >> kind_bits) & genotype_mask
        steps.kinds[chunk] = packed[chunk] & kind_mask
    return steps
