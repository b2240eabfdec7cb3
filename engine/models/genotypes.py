"""Genotypes as their changes from a reference, and the pairs of them that are one change apart."""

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
_EDGES_A_STEP = 1 << 15


@dataclass(frozen=True, eq=False)
class Locus:
    """The genotypes that differ from the reference here, and the number of each one's allele in `alleles`."""

    name: str
    alleles: tuple[str, ...]
    carriers: Index
    codes: Index


class Steps(NamedTuple):
    """Ordered by source and then target. A kind is twice the locus's number, plus 1 back to the reference."""

    sources: Index
    targets: Index
    kinds: Index


@dataclass(frozen=True, eq=False)
class Genotypes:
    """`n` distinct genotypes."""

    n: int
    loci: tuple[Locus, ...]

    @classmethod
    def of_sequences(cls, texts: Sequence[str], reference: str) -> "Genotypes":
        """Loci are named by their position from 1."""
        joined = "".join(texts)
        codec, kind = ("ascii", np.uint8) if joined.isascii() else ("utf-32-le", np.uint32)
        letters = np.frombuffer(joined.encode(codec), kind).reshape(len(texts), len(reference)).T.copy()
        loci = []
        for position, (column, usual) in enumerate(zip(letters, reference, strict=True), start=1):
            if len(carriers := np.flatnonzero(column != np.uint32(ord(usual))).astype(np.int32)):
                seen = np.bincount(own := column[carriers].astype(np.int32)) > 0
                alleles = tuple(map(chr, np.flatnonzero(seen).tolist()))
                loci.append(Locus(str(position), alleles, carriers, (np.cumsum(seen, dtype=np.int32) - 1)[own]))
        return cls(len(texts), tuple(loci))

    @classmethod
    def of_changes(cls, genotypes: Sequence[Iterable[Change]]) -> "Genotypes":
        carriers: dict[Change, list[int]] = defaultdict(list)
        for number, changes in enumerate(genotypes):
            for change in changes:
                carriers[change].append(number)
        alleles: dict[str, list[str]] = defaultdict(list)
        for name, allele in sorted(carriers, key=lambda change: (len(change[0]), change)):
            alleles[name].append(allele)
        loci = []
        for name, own in alleles.items():
            groups = [carriers[name, allele] for allele in own]
            codes = np.repeat(np.arange(len(own), dtype=np.int32), list(map(len, groups)))
            loci.append(Locus(name, tuple(own), np.concatenate(groups, dtype=np.int32), codes))
        return cls(len(genotypes), tuple(loci))

    def taken(self, chosen: Index) -> "Genotypes":
        """Some of the genotypes, in that order. The loci stay, even one that none of them has changed."""
        place = np.full(self.n, -1, dtype=np.int32)
        place[chosen] = np.arange(len(chosen))
        if len(chosen) == self.n and (np.diff(chosen) > 0).all():
            return self
        loci = []
        for locus in self.loci:
            kept = (moved := place[locus.carriers]) >= 0
            loci.append(Locus(locus.name, locus.alleles, moved[kept], locus.codes[kept]))
        return Genotypes(len(chosen), tuple(loci))

    def changes(self) -> list[list[Change]]:
        found: list[list[Change]] = [[] for _ in range(self.n)]
        for locus in self.loci:
            own = [(locus.name, allele) for allele in locus.alleles]
            for carrier, code in zip(locus.carriers.tolist(), locus.codes.tolist(), strict=True):
                found[carrier].append(own[code])
        return found

    def distances(self, origin: int | None = None) -> Index:
        """At how many loci each genotype differs from one of them, or from the reference."""
        found = np.zeros(self.n, dtype=np.int32)
        for locus in self.loci:
            own = locus.codes[locus.carriers == origin]
            found += len(own)
            found[locus.carriers[locus.codes == own[0]] if len(own) else locus.carriers] += -1 if len(own) else 1
        return found

    @property
    def combinations(self) -> int:
        return math.prod(len(locus.alleles) + 1 for locus in self.loci)

    @cached_property
    def _keys(self) -> tuple[NDArray[np.uint64], list[NDArray[np.uint64]]]:
        """A column of words for each genotype, which is the sum of its alleles', and those of each locus.

        They are digits where one word holds all combinations. Otherwise they are 128 random bits.
        """
        random, place = np.random.default_rng(0), self.combinations
        while True:
            words = []
            for locus in self.loci:
                if self.combinations < 2**63:
                    place //= len(locus.alleles) + 1
                    words.append(np.arange(1, len(locus.alleles) + 1, dtype=np.uint64)[None] * np.uint64(place))
                else:
                    words.append(random.integers(2**64, size=(2, len(locus.alleles)), dtype=np.uint64))
            keys = np.zeros((len(words[0]) if words else 1, self.n), dtype=np.uint64)
            for locus, own in zip(self.loci, words, strict=True):
                for key, word in zip(keys, own, strict=True):
                    key[locus.carriers] += word[locus.codes]
            if len(keys) == 1 or np.diff(np.sort(keys[0])).all() or len(np.unique(keys, axis=1)[0]) < self.n:
                return keys, words

    def _pairs(self, chain: bool = False) -> Iterator[tuple[int, Index, Index, bool]]:
        """A locus's number, pairs that differ only there, and whether the first of each has the reference's allele.

        A `chain` has just enough pairs to join what all of them would.
        """
        keys, words = self._keys
        order = np.argsort(keys[0], kind="stable").astype(np.int32)
        ordered, table = keys[0][order], None
        if self.combinations <= 8 * self.n:
            table = np.zeros(self.combinations, dtype=np.int32)
            table[ordered] = order
        for number, (locus, own) in enumerate(zip(self.loci, words, strict=True)):
            rests, carriers = keys.take(locus.carriers, axis=1) - own.take(locus.codes, axis=1), locus.carriers
            if len(locus.alleles) > 1:
                alike = np.argsort(rests[0], kind="stable")
                rests, carriers = rests.take(alike, axis=1), carriers[alike]
                for gap in range(1, 2 if chain else len(locus.alleles)):
                    same = (rests[:, gap:] == rests[:, :-gap]).all(axis=0)
                    yield number, carriers[:-gap][same], carriers[gap:][same], False
            if table is None:
                plain = order[np.searchsorted(ordered, rests[0]).clip(max=self.n - 1)]
            else:
                plain = table.take(rests[0].view(np.int64))
            there = (keys.take(plain, axis=1) == rests).all(axis=0)
            yield number, plain[there], carriers[there], True

    @cached_property
    def step_count(self) -> int:
        if self.n == self.combinations:
            return self.n * sum(len(locus.alleles) for locus in self.loci)
        return 2 * sum(len(first) for _, first, _, _ in self._pairs())

    def steps(self) -> Steps:
        width, low = self.n.bit_length(), (2 * len(self.loci)).bit_length()
        packed, end = np.empty(self.step_count, dtype=np.int64), 0
        for number, first, second, plain in self._pairs():
            for sources, targets, kind in ((first, second, 2 * number), (second, first, 2 * number + plain)):
                packed[end : (end := end + len(first))] = (sources.astype(np.int64) << width | targets) << low | kind
        # It is a few sorted runs, which a stable sort only has to merge.
        packed.sort(kind="stable")
        kinds: Index = np.empty(len(packed), np.int16 if low < 16 else np.int32)
        found = Steps(np.empty(len(packed), np.int32), np.empty(len(packed), np.int32), kinds)
        for start in range(0, len(packed), _EDGES_A_STEP):
            part = slice(start, start + _EDGES_A_STEP)
            found.sources[part] = packed[part] >> low + width
            found.targets[part] = packed[part] >> low & (1 << width) - 1
            found.kinds[part] = packed[part] & (1 << low) - 1
        return found

    @cached_property
    def groups(self) -> Index:
        """For each genotype, the number of the group that single changes join it to."""
        if self.n == self.combinations:
            return np.zeros(self.n, dtype=np.int32)
        pairs = [(first, second) for _, first, second, _ in self._pairs(chain=True)]
        ends = [np.concatenate([np.zeros(0, dtype=np.int32), *(pair[side] for pair in pairs)]) for side in (0, 1)]
        return component_numbers(self.n, ends[0], ends[1])

    @property
    def largest_group(self) -> int:
        return int(np.bincount(self.groups, minlength=1).max())
