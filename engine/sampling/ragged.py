"""Many lists of whole numbers, held in one array."""

from dataclasses import dataclass

import numpy as np

from loopforest.engine.models.graph import Index

# These are the multipliers of the SplitMix64 hash.
_MIXERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))


def offsets_of(lengths: Index) -> Index:
    """Give the position at which each list starts, and then the end of the last."""
    offsets = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


@dataclass(frozen=True)
class Ragged:
    """List k has the `items` from `offsets[k]` up to `offsets[k + 1]`."""

    offsets: Index
    items: Index

    @classmethod
    def of_columns(cls, count: int, columns: list[tuple[Index, Index]]) -> "Ragged":
        """Assemble `count` lists. Column j has the numbers of the lists that have a j-th item, and those items."""
        lengths = np.zeros(count, dtype=np.int64)
        for position, (lists, _) in enumerate(columns):
            lengths[lists] = position + 1
        offsets = offsets_of(lengths)
        items = np.empty(offsets[-1], dtype=np.int64)
        for position, (lists, column) in enumerate(columns):
            items[offsets[lists] + position] = column
        return cls(offsets, items)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> Index:
        return np.diff(self.offsets)

    def owners(self) -> Index:
        """Give the number of the list that holds each item."""
        return np.repeat(np.arange(len(self)), self.lengths)

    def locate(self, lists: Index) -> "Ragged":
        """Give, for each of these lists, the positions of its items."""
        lengths = self.lengths[lists]
        offsets = offsets_of(lengths)
        return Ragged(offsets, np.arange(offsets[-1]) + np.repeat(self.offsets[lists] - offsets[:-1], lengths))

    def take(self, lists: Index) -> "Ragged":
        positions = self.locate(lists)
        return Ragged(positions.offsets, self.items[positions.items])

    def each_reversed(self) -> "Ragged":
        mirrors = np.repeat(self.offsets[:-1] + self.offsets[1:] - 1, self.lengths)
        return Ragged(self.offsets, self.items[mirrors - np.arange(len(self.items))])

    def distinct(self) -> tuple[Index, Index]:
        """Find one list of each group of equal ones, and the size of that group.

        Lists are grouped by a hash, and then compared. Should two unequal ones share a hash, none is grouped.
        """
        _, groups, counts = np.unique(self._hashes(), return_inverse=True, return_counts=True)
        representatives = np.empty(len(counts), dtype=np.int64)
        representatives[groups] = np.arange(len(self))
        expected = self.take(representatives[groups])
        if np.array_equal(expected.offsets, self.offsets) and np.array_equal(expected.items, self.items):
            return representatives, counts
        return np.arange(len(self)), np.ones(len(self), dtype=np.int64)

    def _hashes(self) -> Index:
        positions = np.arange(1, len(self.items) + 1) - np.repeat(self.offsets[:-1], self.lengths)
        mixed = ((positions << 32) + self.items).view(np.uint64)
        for mixer in _MIXERS:
            mixed *= mixer
            mixed ^= mixed >> np.uint64(29)
        return np.diff(offsets_of(mixed.view(np.int64))[self.offsets])
