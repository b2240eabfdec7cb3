"""The two halves of a sequence of conditions, with the sequences that lead to equal states merged.

A state has a number for each trait. After the first half of a sequence, it is the chance of being at the trait. Before
the second half, it is the chance of going on from the trait to a goal.

States are merged only if they agree in every bit. Each sequence would have given just those bits on its own, so merging
adds no error. States are numbered in the order of the first sequence that gives each, where sequences are ordered as
words in a dictionary.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.numbers.wide import Wide

# What one condition does to some states, which are rows.
Move = Callable[[Wide], Wide]
Conditions = tuple[int, ...]


class Half:
    """All the states that sequences of one length give. It starts with the empty sequence.

    `states` has a row for each, and `counts` says how many sequences give it. `children[d][s, c]` is the state that
    condition c makes of state s of the length d.
    """

    def __init__(self, state: Wide, moves: Sequence[Move]) -> None:
        self.states = state[None, :]
        # Python's integers, since there may be more than 2^63 sequences.
        self.counts = np.ones(1, dtype=object)
        self.children: list[Index] = []
        self._moves = moves

    def __len__(self) -> int:
        return len(self.counts)

    def grow(self) -> None:
        """Lengthen the sequences by one condition."""
        places = self._places_in_order(len(self), len(self._moves))
        shape = (places.size, self.states.mantissas.shape[1])
        candidates = Wide(np.empty(shape), np.empty(shape, dtype=np.int64))
        for condition, move in enumerate(self._moves):
            moved = move(self.states)
            candidates.mantissas[places[:, condition]] = moved.mantissas
            candidates.exponents[places[:, condition]] = moved.exponents
        state_numbers = _number_distinct_rows(candidates)
        _, first_rows = np.unique(state_numbers, return_index=True)
        children = state_numbers[places]
        counts = np.zeros(len(first_rows), dtype=object)
        np.add.at(counts, children, self.counts[:, None])
        self.states = candidates[first_rows]
        self.counts = counts
        self.children.append(children)

    def _places_in_order(self, states: int, conditions: int) -> Index:
        """Give, by state and condition, the place of the longer sequence in the dictionary's order."""
        raise NotImplementedError


class FirstHalf(Half):
    """It grows from the start, by a condition at the end."""

    def _places_in_order(self, states: int, conditions: int) -> Index:
        return np.arange(states * conditions).reshape(states, conditions)

    def sequences(self, is_wanted: Mask) -> Iterator[tuple[Conditions, int]]:
        """List in order the sequences that give a wanted state, each with that state."""
        leads_there = [is_wanted]
        for children in reversed(self.children):
            leads_there.insert(0, np.asarray(leads_there[0][children].any(axis=1)))
        stack: list[tuple[Conditions, int]] = [((), 0)]
        while stack:
            sequence, state = stack.pop()
            length = len(sequence)
            if length == len(self.children):
                yield sequence, state
                continue
            children = self.children[length][state]
            for condition in reversed(np.flatnonzero(leads_there[length + 1][children]).tolist()):
                stack.append(((*sequence, condition), int(children[condition])))


class SecondHalf(Half):
    """It grows from the goal, by a condition in front."""

    def _places_in_order(self, states: int, conditions: int) -> Index:
        return np.arange(states * conditions).reshape(conditions, states).T

    def sequences(self, is_wanted: Mask) -> Iterator[Conditions]:
        """List in order the sequences that give a wanted state."""
        # Each entry holds the front of a sequence, and marks the states that the rest of it may give.
        stack: list[tuple[Conditions, Mask]] = [((), is_wanted)]
        while stack:
            sequence, is_allowed = stack.pop()
            remaining = len(self.children) - len(sequence)
            if remaining == 0:
                yield sequence
                continue
            leads_there = is_allowed[self.children[remaining - 1]]
            for condition in reversed(np.flatnonzero(leads_there.any(axis=0)).tolist()):
                stack.append(((*sequence, condition), leads_there[:, condition]))


def _number_distinct_rows(rows: Wide) -> Index:
    """Give equal rows one number, in the order in which they first appear."""
    numbers: dict[bytes, int] = {}
    keys = (
        mantissas.tobytes() + exponents.tobytes()
        for mantissas, exponents in zip(rows.mantissas, rows.exponents, strict=True)
    )
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])
