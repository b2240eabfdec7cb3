"""`approx`: the paper's first-order formulas, where mutation or selection dominates."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from flint import arb

from loopforest.engine.errors import QueryError, join_names, notify
from loopforest.engine.models.arithmetic import difference
from loopforest.engine.models.graph import edge_ends
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ArbBalls, Doubles
from loopforest.engine.numbers.precision import LADDER, Number, is_zero, to_float, working_precision
from loopforest.engine.serialization import Serializable
from loopforest.importers.loading import ModelLike
from loopforest.queries.analyses.result import Result
from loopforest.queries.analyses.solve import result_of
from loopforest.queries.filters import Filter, resolve_filter
from loopforest.queries.keys import named_values
from loopforest.queries.question import TOLERANCE, Question, SolverOptions, check_choice, make_question
from loopforest.queries.sums.forest_matrix import determinant_sums
from loopforest.queries.sums.precision_ladder import refine
from loopforest.queries.sums.ratios import Values
from loopforest.queries.tabular import Tables, Tabular, by_mutation, by_trait
from loopforest.storage.progress import track_share

_EXPANDED = ("distribution", "response_growth", "response_mutation")
# Past either of these, a notice says that the formulas should not be trusted.
_MAX_SMALL_PARAMETER = 0.1
_MAX_VISIBLE_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class Approximation(Tabular, Serializable):
    """The first-order values that `approx` gives, beside the exact ones.

    Arrays follow the model's traits or mutations. `to_arrow` and `to_pandas` take `by="trait"` (the default) and
    `by="mutation"`.

    Attributes
    ----------
    distribution : ndarray, shape (traits,)
        Each trait's frequency, to first order. The frequencies need not sum to exactly 1.
    response_growth : ndarray, shape (traits,)
        The derivative of mean fitness by each growth rate, to first order.
    response_mutation : ndarray, shape (mutations,)
        The derivative of mean fitness by each mutation rate, to first order.
    mean_fitness : float
        The exact long-run growth rate, which the formulas take as given.
    exact : Result
        The exact values, as from `solve`.
    regime : str
        "mutation" or "selection": the force that is taken to dominate.
    small_parameter : float
        The ratio of the weaker force to the stronger. The formulas err by about its square.
    truncation_error : float
        The largest relative difference of any number from the exact one. The formulas for dominant selection give 0
        for numbers of second order, so there it is often 1 even if all large numbers are close.
    method : str
        The method that gave the exact values.
    relative_error : float
        A bound on the rounding error of every number. It does not cover what the formulas leave out.
    notices : tuple of str
        What to know before relying on the answer.

    Examples
    --------
    Where mutation is much faster than selection, the fitter trait is only a little above one half:

    >>> import loopforest as lf
    >>> model = lf.Model({"a": 1.08, "b": 1.0}, [("a", "b", 1), ("b", "a", 1)])
    >>> result = lf.approx(model, "mutation")
    >>> round(result.small_parameter, 6)
    0.08
    >>> result.distribution.round(4).tolist()
    [0.5102, 0.4902]
    >>> result.exact.distribution.round(4).tolist()
    [0.51, 0.49]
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

    _json_keys = (
        "mean_fitness",
        *_EXPANDED,
        "regime",
        "small_parameter",
        "method",
        "relative_error",
        "truncation_error",
        "exact",
        "notices",
    )

    @property
    def method(self) -> str:
        """The method that gave the exact values."""
        return self.exact.method

    @property
    def truncation_error(self) -> float:
        """The largest relative difference of any number from the exact one."""
        approximate = np.concatenate([getattr(self, name) for name in _EXPANDED])
        exact = np.concatenate([getattr(self.exact, name) for name in _EXPANDED])
        nonzero = exact != 0
        with np.errstate(over="ignore"):
            return float(np.abs(approximate[nonzero] / exact[nonzero] - 1).max())

    def _tables(self) -> Tables:
        model = self.exact.model
        return {
            "trait": lambda: by_trait(model, distribution=self.distribution, response_growth=self.response_growth),
            "mutation": lambda: by_mutation(model, response_mutation=self.response_mutation),
        }

    def _json_overrides(self) -> Mapping[str, object]:
        arrays = {name: getattr(self, name) for name in _EXPANDED}
        return named_values(self.exact.model, arrays)


@track_share("Expanding")
def approx(
    model: ModelLike, regime: Literal["mutation", "selection"], *, tolerance: float = TOLERANCE
) -> Approximation:
    """Approximate the steady state to first order, where either mutation or selection dominates.

    These are the paper's expansions of the frequencies and of the responses of mean fitness. A notice warns if the
    model is outside the regime. The model may have up to 256 traits.

    Parameters
    ----------
    model : Model or path
        The model, or its file.
    regime : {"mutation", "selection"}
        The force that dominates. For "mutation", the small parameter is the spread of the growth rates over the slowest
        mutation rate. For "selection", it is the largest total mutation rate out of a trait, over the lead of the
        fittest trait in growth.
    tolerance : float, default 1e-10
        The largest rounding error of any number, as a share of its size. It can be as low as 1e-15.

    Returns
    -------
    Approximation
        The first-order values, the small parameter, and the `exact` values to compare with.

    Raises
    ------
    QueryError
        If the formulas do not apply: for "selection" when traits tie for the fittest, and for "mutation" when no trait
        can be reached from all others.
    ModelError
        If the model is too large, or has no single steady state.

    See Also
    --------
    solve : With a `Filter`, it approximates to any order.
    formula : A result in symbols.

    Examples
    --------
    At mutation–selection balance, a harmful mutant's frequency is about its mutation rate over its cost, 0.001 / 0.1:

    >>> import loopforest as lf
    >>> mutations = [("wild", "mutant", 1e-3), ("mutant", "wild", 1e-3)]
    >>> model = lf.Model({"wild": 1.0, "mutant": 0.9}, mutations)
    >>> result = lf.approx(model, "selection")
    >>> first_order, exact = result.distribution[1], result.exact.distribution[1]
    >>> print(f"first order {first_order:.6f}, exact {exact:.6f}")
    first order 0.010100, exact 0.009900
    """
    check_choice(regime, "regime", ("mutation", "selection"))
    question = make_question(model, options=SolverOptions(method="determinant", tolerance=tolerance))
    if regime == "mutation":
        find_small_parameter, expand = _mutation_small_parameter, _mutation_expansion
    else:
        find_small_parameter, expand = _selection_small_parameter, _selection_expansion
    with working_precision(LADDER[0]):
        small_parameter, meaning = find_small_parameter(question.model)
    rounded = refine(question, lambda: expand(question))
    exact = result_of(question)
    approximation = Approximation(
        regime=regime,
        small_parameter=small_parameter,
        mean_fitness=exact.mean_fitness,
        distribution=rounded.values["distribution"],
        response_growth=rounded.values["response_growth"],
        response_mutation=rounded.values["response_mutation"],
        relative_error=max(rounded.relative_error, exact.relative_error),
        exact=exact,
        notices=(),
    )
    notices = (*exact.notices, *rounded.notices(tolerance), *_regime_notices(approximation, meaning))
    notify(*notices)
    return replace(approximation, notices=notices)


def _regime_notices(approximation: Approximation, meaning: str) -> list[str]:
    """Warn if the formulas do not suit the model. `meaning` says in words what the small parameter is."""
    small_parameter = approximation.small_parameter
    if small_parameter > _MAX_SMALL_PARAMETER:
        return [
            f"The model is outside the {approximation.regime}-dominant regime: {meaning} is {small_parameter:.3g}, "
            "and the formulas need it well below 1. Prefer the exact values."
        ]
    error = _visible_error(approximation)
    if error > _MAX_VISIBLE_ERROR:
        return [
            f"The formulas are off by {error:.2g} of the largest value, and their frequencies sum to "
            f"{approximation.distribution.sum():.3g}, though the small parameter is only {small_parameter:.3g}. "
            "Prefer the exact values."
        ]
    return []


def _visible_error(approximation: Approximation) -> float:
    """Give the largest error, as a share of the largest exact value of its array.

    Each number's relative error would mislead, as the selection-dominant formulas give 0 for all of second order.
    """
    errors = []
    for name in _EXPANDED:
        exact = getattr(approximation.exact, name)
        if exact.any():
            errors.append(float(np.abs(getattr(approximation, name) - exact).max() / np.abs(exact).max()))
    return max(errors)


def _gaps(model: Model) -> list[Number]:
    """Give how far each growth rate is below the largest."""
    growth, _ = model.precise_rates()
    largest = max(growth, key=lambda rate: arb(rate).mid())
    return [difference(largest, rate) for rate in growth]


def _mutation_small_parameter(model: Model) -> tuple[float, str]:
    spread = max(map(to_float, _gaps(model)))
    slowest = min((rate for rate in model.mutation_rates().tolist() if rate != 0), default=math.inf)
    return spread / slowest, "the spread of the growth rates over the slowest mutation rate"


def _fittest(model: Model) -> tuple[int, float]:
    """Find the fittest trait, and its lead over the next."""
    gaps = _gaps(model)
    tied = [trait for trait, gap in enumerate(gaps) if is_zero(gap)]
    if len(tied) > 1:
        raise QueryError(
            f"The traits {join_names(model.traits[trait] for trait in tied)} tie for the fittest, and the "
            "selection-dominant formulas need a single one. Use `solve`, which is exact."
        )
    return tied[0], min((to_float(gap) for gap in gaps if not is_zero(gap)), default=math.inf)


def _selection_small_parameter(model: Model) -> tuple[float, str]:
    rates = model.mutation_rates()
    _, lead = _fittest(model)
    fastest = max(float(rates[list(outgoing)].sum()) for outgoing in model.graph.outgoing)
    small_parameter = fastest / lead if lead else math.inf
    return small_parameter, "the largest outflow over the lead of the fittest trait"


def _mutation_expansion(question: Question) -> Values[ArbBalls]:
    """Sum the spanning trees, and correct them by the forests with one loop."""
    model = question.model
    if not np.isfinite(question.spectrum().live_graph.path_lengths).all(axis=1).any():
        raise QueryError(
            "The mutation-dominant formulas divide by the weight of the spanning trees, and there is none: no trait "
            "can be reached from all others. Use `solve`, which is exact."
        )
    trees = determinant_sums(question.with_changes(selection=resolve_filter(model, Filter(n_loops=0))))
    one_loop = determinant_sums(question.with_changes(selection=resolve_filter(model, Filter(n_loops=1))))
    z = trees.diagonal().sum()
    neutral = trees.diagonal() / z
    correction = one_loop.diagonal() / z
    sources, targets = edge_ends(model.graph.edges)
    return Values(
        {
            "distribution": neutral + correction - neutral * one_loop.connected.sum() / z,
            "response_growth": neutral + correction - neutral * correction.sum(),
            "response_mutation": -one_loop.disconnected_at(sources, targets) / z,
        },
    )


def _selection_expansion(question: Question) -> Values[ArbBalls]:
    """Expand around a population of the fittest trait alone. Only its neighbours count at first order."""
    graph = question.model.graph
    fittest, _ = _fittest(question.model)
    loops, rates = question.weights()
    # Only the loop weights that are really divided by must not be zero.
    divisors = [arb(1)] * graph.n

    def rate_over_loop(source: int, target: int, neighbour: int) -> arb:
        edge = graph.edge_numbers.get((source, target))
        if edge is None or is_zero(rates[edge]):
            return arb(0)
        divisors[neighbour] = arb(loops[neighbour])
        return arb(rates[edge]) / divisors[neighbour]

    shares = [rate_over_loop(fittest, trait, neighbour=trait) for trait in range(graph.n)]
    responses = []
    for source, target in graph.edges:
        if source == fittest:
            responses.append(rate_over_loop(target, fittest, neighbour=target) - 1)
        elif target == fittest:
            responses.append(shares[source])
        else:
            responses.append(arb(0))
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
