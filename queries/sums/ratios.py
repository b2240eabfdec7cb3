"""From W to results: the paper's theorems, and their anchored form. One path for both methods and all points."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Generic

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.models.graph import Edge, edge_ends
from loopforest.engine.numbers.balls import BallsT, Mask
from loopforest.engine.numerics.symmetry import equal_value_blocks
from loopforest.queries.question import Question
from loopforest.queries.sums.forest_matrix import Sums


def _zero(forests: str, other: str) -> str:
    return f"A denominator is zero: the kept forests {forests} weigh nothing in sum. Loosen the filter, or try {other}."


ZERO_Z = _zero("of all roots (Z)", "the anchored form")


@dataclass
class Values(Generic[BallsT]):
    """Named quantities, and their denominators under the message for a zero one. It may name a {trait}."""

    named: dict[str, BallsT]
    denominators: dict[str, BallsT] = field(default_factory=dict)


@dataclass(frozen=True)
class Pairs:
    """Mutations whose responses are wanted. `level` marks those known to be exactly zero in the anchored form."""

    sources: NDArray[np.intp]
    targets: NDArray[np.intp]
    level: Mask

    @classmethod
    def of(
        cls,
        question: Question,
        pairs: Sequence[Edge],
        anchor: int,
        growth: Sequence[Hashable],
        rates: Sequence[Hashable],
    ) -> "Pairs":
        """`growth` and `rates` hold keys that are equal only where the rates are."""
        graph, selection = question.model.graph, question.selection
        sources, targets = edge_ends(pairs)
        if selection.needs_rows or not pairs:
            return cls(sources, targets, np.zeros(len(pairs), dtype=np.bool_))
        traits = [(key, trait == anchor and not question.whole) for trait, key in enumerate(growth)]
        edges = [(key, *(edge in b.edges for b in selection.limits.budgets)) for edge, key in enumerate(rates)]
        blocks = np.array(equal_value_blocks(graph, traits, edges))
        return cls(sources, targets, blocks[sources] == blocks[targets])


def ratios(sums: Sums[BallsT], question: Question, anchor: int, pairs: Pairs) -> Values[BallsT]:
    if not question.whole:
        return _theorem(sums, pairs) if question.form == "theorem" else _anchored(sums, anchor, pairs)
    # The forms are equal, so each number comes from the one that cancels less.
    values = _anchored(sums, anchor, pairs)
    if sums.parted is not None:
        other = _theorem(sums, pairs).named
        values.named = {name: own.tighter(other[name]) for name, own in values.named.items()}
    return values


def _anchored(sums: Sums[BallsT], anchor: int, pairs: Pairs) -> Values[BallsT]:
    column, row = sums.joined[:, anchor], sums.joined[anchor]
    total = column.sum()
    distribution = column / total
    scale = (row * distribution).sum()
    value = row / scale
    gain = row[pairs.targets] - row[pairs.sources]
    if sums.parted is not None:
        gain = gain.tighter(sums.apart(anchor, pairs.sources) - sums.apart(anchor, pairs.targets))
    return Values(
        {
            "distribution": distribution,
            "reproductive_value": value,
            "response_growth": value * distribution,
            "response_mutation": gain.zeroed(pairs.level) / scale * distribution[pairs.sources],
        },
        {
            _zero("in which the anchor leads to the root", "another --anchor"): total[None],
            _zero("rooted at the anchor", "another --anchor"): scale[None],
        },
    )


def _theorem(sums: Sums[BallsT], pairs: Pairs) -> Values[BallsT]:
    diagonal, totals = sums.diagonal(), sums.joined.sum()
    z = diagonal.sum()
    return Values(
        {
            "distribution": diagonal / totals,
            "reproductive_value": totals / z,
            "response_growth": diagonal / z,
            "response_mutation": -sums.apart(pairs.sources, pairs.targets) / z,
        },
        {ZERO_Z: z[None], _zero("in which {trait} leads to the root", "the anchored form"): totals},
    )
