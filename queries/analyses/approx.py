"""`approx`: the paper's first-order formulas, where mutation or selection dominates."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from flint import arb

from loopforest.engine.errors import QueryError, join_names, notify
from loopforest.engine.models.arithmetic import difference
from loopforest.engine.models.graph import edge_ends
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ArbBalls, Doubles
from loopforest.engine.numbers.precision import LADDER, Number, is_zero, to_float, working_precision
from loopforest.importers.loading import ModelLike
from loopforest.queries.analyses.solve import Result, result_of
from loopforest.queries.filters import Filter, resolve_filter
from loopforest.queries.keys import json_number, named_values
from loopforest.queries.question import TOLERANCE, Question, SolverOptions, check_choice, make_question
from loopforest.queries.sums.forest_matrix import determinant_sums
from loopforest.queries.sums.precision_ladder import refine
from loopforest.queries.sums.ratios import Values
from loopforest.queries.tabular import Tables, Tabular, by_mutation, by_trait
from loopforest.storage.progress import track_share

_EXPANDED = ("distribution", "response_growth", "response_mutation")
_LARGEST_SMALL, _LARGEST_ERROR = 0.1, 0.1


@dataclass(frozen=True, eq=False)
class Approximation(Tabular):
    """First-order values beside the `exact` ones. They err by the square of `small_parameter`.

    `relative_error` covers the rounding of the formulas; `truncation_error` is what they leave out.
    """

    regime: str
    small_parameter: float
    mean_fitness: float
    distribution: Doubles
    response_growth: Doubles
    response_mutation: Doubles
    relative_error: float
    exact: Result
    notices: tuple[str, ...]

    @property
    def truncation_error(self) -> float:
        """The largest relative difference of any number from the exact one."""
        own, true = (np.concatenate([getattr(each, name) for name in _EXPANDED]) for each in (self, self.exact))
        with np.errstate(over="ignore"):
            return float(np.abs(own[true != 0] / true[true != 0] - 1).max())

    def _tables(self) -> Tables:
        model = self.exact.model
        return {
            "trait": lambda: by_trait(model, distribution=self.distribution, response_growth=self.response_growth),
            "mutation": lambda: by_mutation(model, response_mutation=self.response_mutation),
        }

    def to_dict(self) -> dict[str, Any]:
        model = self.exact.model
        return {
            "mean_fitness": self.mean_fitness,
            **named_values(model, vars(self)),
            "regime": self.regime,
            "small_parameter": json_number(self.small_parameter),
            "method": self.exact.method,
            "relative_error": self.relative_error,
            "truncation_error": json_number(self.truncation_error),
            "exact": self.exact.to_dict(),
            "notices": list(self.notices),
        }


@track_share("Expanding")
def approx(
    model: ModelLike, regime: Literal["mutation", "selection"], *, tolerance: float = TOLERANCE
) -> Approximation:
    """Expand the distribution and both responses to first order in the regime where `regime` dominates."""
    check_choice(regime, "regime", ("mutation", "selection"))
    question = make_question(model, options=SolverOptions(method="determinant", tolerance=tolerance))
    with working_precision(LADDER[0]):
        small, meaning = (_mutation_smallness if regime == "mutation" else _selection_smallness)(question.model)
    rounded = refine(question, lambda: (_mutation if regime == "mutation" else _selection)(question))
    exact = result_of(question)
    notices = [*exact.notices, *rounded.notices(tolerance)]
    if small > _LARGEST_SMALL:
        notices.append(
            f"The model is outside the {regime}-dominant regime: {meaning} is {small:.3g}, "
            f"and the formulas need it well below 1. Prefer the exact values."
        )
    arrays = [rounded.values[name] for name in _EXPANDED]
    error = max(rounded.relative_error, exact.relative_error)
    found = Approximation(regime, small, exact.mean_fitness, arrays[0], arrays[1], arrays[2], error, exact, ())
    if small <= _LARGEST_SMALL and (worst := _visible_error(found)) > _LARGEST_ERROR:
        notices.append(
            f"The formulas are off by {worst:.2g} of the largest value, and their frequencies sum to "
            f"{found.distribution.sum():.3g}, though the small parameter is only {small:.3g}. Prefer the exact values."
        )
    notify(*notices)
    return replace(found, notices=tuple(notices))


def _visible_error(found: Approximation) -> float:
    """Not each number's own, as the selection-dominant formulas give 0 for all that is of second order."""
    pairs = ((getattr(found, name), getattr(found.exact, name)) for name in _EXPANDED)
    return max(float(np.abs(own - true).max() / np.abs(true).max()) for own, true in pairs if true.any())


def _gaps(model: Model) -> list[Number]:
    """How far each growth rate is below the largest."""
    growth, _ = model.evaluated()
    largest = max(growth, key=lambda rate: arb(rate).mid())
    return [difference(largest, rate) for rate in growth]


def _mutation_smallness(model: Model) -> tuple[float, str]:
    spread = max(map(to_float, _gaps(model)))
    slowest = min(filter(None, model.mutation_rates().tolist()), default=math.inf)
    return spread / slowest, "the spread of the growth rates over the slowest mutation rate"


def _fittest(model: Model) -> tuple[int, float]:
    """The fittest trait, and its lead over the next."""
    gaps = _gaps(model)
    tied = [trait for trait, gap in enumerate(gaps) if is_zero(gap)]
    if len(tied) > 1:
        raise QueryError(
            f"The traits {join_names(model.traits[trait] for trait in tied)} tie for the fittest, and the "
            "selection-dominant formulas need a single one. Use `solve`, which is exact."
        )
    return tied[0], min((to_float(gap) for gap in gaps if not is_zero(gap)), default=math.inf)


def _selection_smallness(model: Model) -> tuple[float, str]:
    rates, lead = model.mutation_rates(), _fittest(model)[1]
    fastest = max(float(rates[list(outgoing)].sum()) for outgoing in model.graph.outgoing)
    return fastest / lead if lead else math.inf, "the largest outflow over the lead of the fittest trait"


def _mutation(question: Question) -> Values[ArbBalls]:
    """Spanning trees, corrected by the forests with one loop."""
    model = question.model
    if not np.isfinite(question.spectrum().live.steps).all(axis=1).any():
        raise QueryError(
            "The mutation-dominant formulas divide by the weight of the spanning trees, and there is none: no trait "
            "can be reached from all others. Use `solve`, which is exact."
        )
    trees, looped = (
        determinant_sums(question.varied(selection=resolve_filter(model, Filter(n_loops=loops)))) for loops in (0, 1)
    )
    z = trees.diagonal().sum()
    first, second = trees.diagonal() / z, looped.diagonal() / z
    sources, targets = edge_ends(model.graph.edges)
    return Values(
        {
            "distribution": first + second - first * looped.joined.sum() / z,
            "response_growth": first + second - first * second.sum(),
            "response_mutation": -looped.apart(sources, targets) / z,
        },
    )


def _selection(question: Question) -> Values[ArbBalls]:
    """Only the fittest trait and its neighbours count at first order."""
    graph, fittest = question.model.graph, _fittest(question.model)[0]
    loops, rates = question.weights()
    divisors = [arb(1)] * graph.n

    def step(source: int, target: int, other: int) -> arb:
        edge = graph.edge_numbers.get((source, target))
        if edge is None or is_zero(rates[edge]):
            return arb(0)
        divisors[other] = arb(loops[other])
        return arb(rates[edge]) / divisors[other]

    shares = [step(fittest, trait, trait) for trait in range(graph.n)]
    responses = [step(t, s, t) - 1 if s == fittest else shares[s] if t == fittest else arb(0) for s, t in graph.edges]
    shares[fittest] = 1 - sum(shares, arb(0))
    return Values(
        {
            "distribution": ArbBalls.of(shares),
            "response_growth": ArbBalls.of([arb(int(trait == fittest)) for trait in range(graph.n)]),
            "response_mutation": ArbBalls.of(responses),
        },
        {
            "Mean fitness equals the growth rate of {trait}, and the selection-dominant formulas divide by their "
            "difference. Use `solve`, which is exact.": ArbBalls.of(divisors)
        },
    )
