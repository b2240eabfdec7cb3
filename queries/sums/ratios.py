"""Turn the matrix W into results, by the paper's theorems or by their anchored form.

Symbols. W[i, j] sums the weights of the kept forests rooted at i in which j leads to i, and Z is its trace. π is the
distribution, ζ the reproductive value, and a the anchor. A mutation leads from s to t.

Method. Over all forests and at the model's own mean fitness, W[i, j] = Z π[i] ζ[j], where Σ π = 1 and Σ π ζ = 1. So
the results can be read from W in two ways:

                        theorem                     anchored
    π[i]                W[i, i] / Σ_k W[k, i]       W[i, a] / Σ_k W[k, a]
    ζ[i]                Σ_k W[k, i] / Z             W[a, i] / Σ_k W[a, k] π[k]
    growth response     W[i, i] / Z                 π[i] ζ[i]
    mutation response   -(W[s, s] - W[s, t]) / Z    π[s] (ζ[t] - ζ[s])

Under a filter or a measured mean fitness, W need not have rank one and the two forms differ. The anchored one reads
only the anchor's row and column, and its frequencies still sum to 1. Both are ratios, so W is needed only up to a
factor.

Error bound. Every entry of W is a ball, and the formulas are evaluated in ball arithmetic, so each result holds its
true value. Cancellation only widens a ball, and the caller then raises the precision. The same code serves catalogs
and determinants, and one point or many.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Generic

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.models.graph import Edge, edge_ends
from loopforest.engine.numbers.balls import BallsT, Mask
from loopforest.engine.numerics.symmetry import equal_value_blocks
from loopforest.engine.options import Option
from loopforest.queries.question import Question
from loopforest.queries.sums.forest_matrix import ForestSums


def _zero_denominator_message(forests: str, alternative: str) -> str:
    return (
        f"A denominator is zero: the kept forests {forests} weigh nothing in sum. "
        f"Loosen the filter, or try {alternative}."
    )


ZERO_Z = _zero_denominator_message("of all roots (Z)", "the anchored form")


@dataclass
class Values(Generic[BallsT]):
    """Named quantities, and the denominators that went into them.

    The key of a denominator is the message to give if it is zero. In that, "{trait}" stands for the trait of its row.
    """

    named: dict[str, BallsT]
    denominators: dict[str, BallsT] = field(default_factory=dict)


@dataclass(frozen=True)
class MutationPairs:
    """Mutations whose responses are wanted.

    `is_zero_by_symmetry` marks those that are known to be exactly zero in the anchored form.
    """

    sources: NDArray[np.intp]
    targets: NDArray[np.intp]
    is_zero_by_symmetry: Mask

    @classmethod
    def of(
        cls,
        question: Question,
        pairs: Sequence[Edge],
        anchor: int,
        growth: Sequence[Hashable],
        rates: Sequence[Hashable],
    ) -> "MutationPairs":
        """Find the mutations between traits that a symmetry gives the same reproductive value.

        `growth` and `rates` hold keys that are equal only where the rates are.
        """
        selection = question.selection
        sources, targets = edge_ends(pairs)
        if selection.needs_rows or not pairs:
            return cls(sources, targets, np.zeros(len(pairs), dtype=np.bool_))
        # Under truncation, a symmetry must also keep the anchor in place and respect every budget of edges.
        trait_keys = [(key, trait == anchor and not question.is_exact) for trait, key in enumerate(growth)]
        edge_keys = []
        for edge, key in enumerate(rates):
            in_budgets = [edge in budget.edges for budget in selection.limits.budgets]
            edge_keys.append((key, *in_budgets))
        blocks = np.array(equal_value_blocks(question.model.graph, trait_keys, edge_keys))
        return cls(sources, targets, blocks[sources] == blocks[targets])


def ratios(sums: ForestSums[BallsT], question: Question, anchor: int, pairs: MutationPairs) -> Values[BallsT]:
    """Compute the distribution, the reproductive values and both responses, in the question's form."""
    if not question.is_exact:
        return _theorem_form(sums, pairs) if question.form == "theorem" else _anchored_form(sums, anchor, pairs)
    # The forms are equal, so each number comes from the one that cancels less.
    values = _anchored_form(sums, anchor, pairs)
    if sums.disconnected is not None:
        by_theorem = _theorem_form(sums, pairs).named
        values.named = {name: balls.tighter(by_theorem[name]) for name, balls in values.named.items()}
    return values


def _anchored_form(sums: ForestSums[BallsT], anchor: int, pairs: MutationPairs) -> Values[BallsT]:
    column = sums.connected[:, anchor]
    row = sums.connected[anchor]
    total = column.sum()
    distribution = column / total
    scale = (row * distribution).sum()
    reproductive_value = row / scale
    gain = row[pairs.targets] - row[pairs.sources]
    if sums.disconnected is not None:
        # The same difference, from the forests in which the two traits do not lead to the anchor. It may cancel less.
        gain = gain.tighter(sums.disconnected_at(anchor, pairs.sources) - sums.disconnected_at(anchor, pairs.targets))
    another_anchor = f"another {Option('anchor')}"
    return Values(
        {
            "distribution": distribution,
            "reproductive_value": reproductive_value,
            "response_growth": reproductive_value * distribution,
            "response_mutation": gain.with_zeros(pairs.is_zero_by_symmetry) / scale * distribution[pairs.sources],
        },
        {
            _zero_denominator_message("in which the anchor leads to the root", another_anchor): total[None],
            _zero_denominator_message("rooted at the anchor", another_anchor): scale[None],
        },
    )


def _theorem_form(sums: ForestSums[BallsT], pairs: MutationPairs) -> Values[BallsT]:
    diagonal = sums.diagonal()
    column_sums = sums.connected.sum()
    z = diagonal.sum()
    return Values(
        {
            "distribution": diagonal / column_sums,
            "reproductive_value": column_sums / z,
            "response_growth": diagonal / z,
            "response_mutation": -sums.disconnected_at(pairs.sources, pairs.targets) / z,
        },
        {
            ZERO_Z: z[None],
            _zero_denominator_message("in which {trait} leads to the root", "the anchored form"): column_sums,
        },
    )
