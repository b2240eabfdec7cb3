"""`control`: the change of parameters that moves mean fitness fastest."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from loopforest.engine.errors import QueryError, join_names, notify, unknown_name
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ArbBalls, BallsT
from loopforest.importers.loading import ModelLike
from loopforest.queries.filters import Filter
from loopforest.queries.question import TOLERANCE, Method, Question, SolverOptions, make_question
from loopforest.queries.sums.catalog_source import Source, with_source
from loopforest.queries.sums.forest_matrix import Sums, determinant_sums
from loopforest.queries.sums.parameter_slopes import Slopes, chain_rule, slopes_of
from loopforest.queries.sums.ratios import Pairs, Values, ratios
from loopforest.queries.sums.sparse_method import parameter_notices, sparse_notices, sparse_state
from loopforest.queries.sums.steady_state import SteadyState, pairs_of
from loopforest.queries.sums.summing_method import answer
from loopforest.queries.tabular import Tables, Tabular
from loopforest.storage.catalogs.planning import MAX_FORESTS
from loopforest.storage.cluster import Client
from loopforest.storage.progress import track_share
from loopforest.storage.text import PathLike

if TYPE_CHECKING:
    from loopforest.engine.sparse.state import SparseState


@dataclass(frozen=True)
class Control(Tabular):
    """`direction` has length 1. `gradient` is the exact one of mean fitness, whatever the filter."""

    direction: dict[str, float]
    cosine_to_exact: float
    gradient: dict[str, float]
    mean_fitness: float
    method: str
    forests: int | None
    total_forests: int | None
    relative_error: float
    notices: tuple[str, ...]

    def _tables(self) -> Tables:
        names = list(self.direction)
        return {
            "parameter": lambda: {
                "parameter": names,
                "direction": list(self.direction.values()),
                "gradient": [self.gradient[name] for name in names],
            }
        }

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@track_share("Solving")
def control(
    model: ModelLike,
    controls: Iterable[str],
    filter: Filter | None = None,
    *,
    maximize: bool = False,
    method: Method = "auto",
    catalog: PathLike | None = None,
    mean_fitness: Rate | None = None,
    tolerance: float = TOLERANCE,
    max_forests: int = MAX_FORESTS,
    client: Client | None = None,
) -> Control:
    """Find the unit change of the parameters `controls` that lowers mean fitness fastest, or raises it."""
    question = make_question(model, filter, SolverOptions.among(locals()), sparse=True)
    names = checked_controls(question.model, controls)
    if not names:
        raise QueryError("controls is empty; name the parameters to change, as in --controls a,b.")
    if question.method == "sparse":
        found = sparse_control(question, sparse_state(question), names, maximize)
    else:
        found = with_source(question, lambda source: control_of(question, source, names, maximize))
    notify(*found.notices)
    return found


def checked_controls(model: Model, controls: Iterable[str]) -> tuple[str, ...]:
    names = (controls,) if isinstance(controls, str) else tuple(controls)
    for name in names:
        if name not in model.settings.texts:
            raise QueryError(f"controls: {unknown_name('parameter', name, model.settings.texts)}")
        if names.count(name) > 1:
            raise QueryError(f"controls names {name} twice; name each once.")
    return names


def steering(
    gradient: BallsT, sums: Sums[BallsT] | None, pairs: Pairs, slopes: Slopes[BallsT], maximize: bool
) -> Values[BallsT]:
    """The direction from the numerators in `sums`, or without them from the exact gradient.

    Z is left out, as in the paper: it only scales the exact gradient, and truncated it can change sign.
    """
    own = gradient
    if sums is not None:
        own = chain_rule(sums.diagonal(), -sums.apart(pairs.sources, pairs.targets), slopes)
    squares, exact_squares = (own * own).sum(), (gradient * gradient).sum()
    unit = own / squares.apply("sqrt")
    cosine = (unit * gradient).sum() / exact_squares.apply("sqrt")
    return Values(
        {"direction": unit if maximize else -unit, "cosine_to_exact": cosine[None]},
        {"The gradient of the kept forests is zero, so it gives no direction. Loosen the filter.": squares[None]},
    )


def _check_gradient(gradient: dict[str, float], zero: bool) -> None:
    if missing := [name for name, slope in gradient.items() if math.isnan(slope)]:
        raise QueryError(f"A rate has no derivative by {join_names(missing)} here. Move off this point with --set.")
    if zero:
        raise QueryError(
            f"The gradient is zero: mean fitness does not respond to {join_names(gradient)} here, so no direction is best. "
            "Choose other controls, or another point with --set."
        )


def sparse_control(question: Question, state: "SparseState", names: tuple[str, ...], maximize: bool) -> Control:
    responses = state.parameter_responses(names)
    slopes, sizes = responses
    gradient, length = dict(zip(names, slopes.tolist(), strict=True)), math.hypot(*slopes)
    _check_gradient(gradient, length <= 2 * state.relative_error * math.hypot(*sizes))
    direction = {name: (slope if maximize else -slope) / length for name, slope in gradient.items()}
    notices = sparse_notices(question, state, by_trait=False) + parameter_notices(question, state, names, responses)
    return Control(
        direction, 1.0, gradient, state.mean_fitness, "sparse", None, None, state.relative_error, tuple(notices)
    )


def control_of(question: Question, source: Source | None, names: tuple[str, ...], maximize: bool) -> Control:
    model, unfiltered = question.model, question.exact()
    exact = SteadyState(unfiltered, None, model.graph.edges, names)
    gradient = exact.response_parameter()
    _check_gradient(gradient, bool((exact.answer.rounded.log10["response_parameter"] == -math.inf).all()))

    def extract(sums: Sums[ArbBalls]) -> Values[ArbBalls]:
        anchor, slopes = question.spectrum().anchor, slopes_of(model, names)
        pairs = pairs_of(unfiltered, model.graph.edges, anchor)
        responses = ratios(sums if question.whole else determinant_sums(unfiltered), unfiltered, anchor, pairs).named
        true = chain_rule(responses["response_growth"], responses["response_mutation"], slopes)
        return steering(true, None if question.whole else sums, pairs, slopes, maximize)

    found = answer(question, source, extract)
    values = found.rounded.values
    return Control(
        dict(zip(names, values["direction"].tolist(), strict=True)),
        float(values["cosine_to_exact"][0]),
        gradient,
        float(exact.values["mean_fitness"][0]),
        found.method,
        found.forests,
        question.total_forests,
        max(found.rounded.relative_error, exact.answer.rounded.relative_error),
        (*found.notices, *exact.reducible_notices()),
    )
