"""`control`: the change of parameters that moves mean fitness fastest."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from loopforest.engine.errors import QueryError, join_names, notify, unknown_name
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ArbBalls, BallsT
from loopforest.engine.options import Option
from loopforest.engine.serialization import Serializable
from loopforest.importers.loading import ModelLike
from loopforest.queries.filters import Filter
from loopforest.queries.question import TOLERANCE, Method, Question, SolverOptions, make_question
from loopforest.queries.sums.catalog_source import Source, with_source
from loopforest.queries.sums.forest_matrix import ForestSums, determinant_sums
from loopforest.queries.sums.parameter_slopes import Slopes, chain_rule, slopes_of
from loopforest.queries.sums.ratios import MutationPairs, Values, ratios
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
class Control(Tabular, Serializable):
    """The change of parameters that moves mean fitness fastest, as `control` gives it.

    `to_arrow` and `to_pandas` have one table, `by="parameter"`.

    Attributes
    ----------
    direction : dict of str to float
        The best change of each control, scaled to a total length of 1. Under a filter it comes from the kept forests.
    cosine_to_exact : float
        The cosine of the angle between `direction` and the exact best direction. It is 1 if they agree, and negative
        if the change would move mean fitness the wrong way.
    gradient : dict of str to float
        The derivative of mean fitness by each control. It is exact, whatever the filter.
    mean_fitness : float
        The exact long-run growth rate before any change.
    method : str
        The method that was used: "catalog", "determinant" or "sparse".
    forests, total_forests : int or None
        How many forests were kept, and how many the model has. Both are None by the sparse method.
    relative_error : float
        A bound on the rounding error of every number, as a share of its size.
    notices : tuple of str
        What to know before relying on the answer.

    Examples
    --------
    At a high dose of drug b, forests with no slow mutation point almost at right angles to the best direction.
    Allowing one slow mutation is enough to find it:

    >>> import loopforest as lf
    >>> model = lf.load_model(lf.examples()["therapy"])
    >>> for slow in (0, 1):
    ...     kept = lf.Filter(max_tagged={"slow": slow})
    ...     result = lf.control(model.at({"b": 9}), ["a", "b"], kept)
    ...     print(slow, round(result.cosine_to_exact, 3))
    0 0.1
    1 1.0
    """

    direction: dict[str, float]
    cosine_to_exact: float
    gradient: dict[str, float]
    mean_fitness: float
    method: str
    forests: int | None
    total_forests: int | None
    relative_error: float
    notices: tuple[str, ...]

    _json_keys = (
        "direction",
        "cosine_to_exact",
        "gradient",
        "mean_fitness",
        "method",
        "forests",
        "total_forests",
        "relative_error",
        "notices",
    )

    def _tables(self) -> Tables:
        names = list(self.direction)
        return {
            "parameter": lambda: {
                "parameter": names,
                "direction": list(self.direction.values()),
                "gradient": [self.gradient[name] for name in names],
            }
        }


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
    """Find the small change of some parameters that lowers mean fitness fastest.

    For a combination therapy, this says in what proportion to raise the doses. Changes are compared by their Euclidean
    length, so the controls should have comparable units.

    Parameters
    ----------
    model : Model or path
        The model, or its file.
    controls : list of str
        The parameters that may change.
    filter : Filter, optional
        Take the direction from the forests that it keeps. By default it is the exact one.
    maximize : bool, default False
        Raise mean fitness instead.
    method : {"auto", "catalog", "determinant", "sparse"}, default "auto"
        How the forests are summed, as in `solve`.
    catalog : path, optional
        A catalog of the model's forests, as `build` writes it. By default the cache is used.
    mean_fitness : number, optional
        A measured mean fitness, to use in the weights of loops in place of the model's own.
    tolerance : float, default 1e-10
        The largest rounding error of any number, as a share of its size. It can be as low as 1e-15.
    max_forests : int, default 1_000_000_000
        Refuse to build a catalog of more forests than this.
    client : distributed.Client, optional
        A Dask cluster that shares the work.

    Returns
    -------
    Control
        The `direction`, the exact `gradient`, and how well the two agree.

    Raises
    ------
    QueryError
        If a control is not a parameter of the model, or the gradient is zero or undefined.
    ModelError
        If the model has no single steady state, or is too large for the filter.

    See Also
    --------
    optimize : The best values within bounds.
    sweep : With `controls`, the direction at many points.

    Examples
    --------
    With no drug yet, the two doses should be raised together, by nearly equal amounts:

    >>> import loopforest as lf
    >>> model = lf.load_model(lf.examples()["therapy"])
    >>> result = lf.control(model.at({"a": 0, "b": 0}), ["a", "b"])
    >>> {name: round(change, 4) for name, change in result.direction.items()}
    {'a': 0.7087, 'b': 0.7056}
    """
    options = SolverOptions(
        method=method,
        catalog=catalog,
        mean_fitness=mean_fitness,
        tolerance=tolerance,
        max_forests=max_forests,
        client=client,
    )
    question = make_question(model, filter, options, sparse=True)
    names = checked_controls(question.model, controls)
    if not names:
        raise QueryError(f"controls is empty; name the parameters to change, as in {Option('controls')} a,b.")
    if question.method == "sparse":
        result = sparse_control(question, sparse_state(question), names, maximize)
    else:
        result = with_source(question, lambda source: control_of(question, source, names, maximize))
    notify(*result.notices)
    return result


def checked_controls(model: Model, controls: Iterable[str]) -> tuple[str, ...]:
    """Check that each control is a parameter of the model, and is named once."""
    names = (controls,) if isinstance(controls, str) else tuple(controls)
    for name in names:
        if name not in model.settings.texts:
            raise QueryError(f"controls: {unknown_name('parameter', name, model.settings.texts)}")
        if names.count(name) > 1:
            raise QueryError(f"controls names {name} twice; name each once.")
    return names


def control_direction(
    gradient: BallsT, sums: ForestSums[BallsT] | None, pairs: MutationPairs, slopes: Slopes[BallsT], maximize: bool
) -> Values[BallsT]:
    """Compute the direction from the numerators in `sums`, or without them from the exact gradient.

    Z is left out, as in the paper: it only scales the exact gradient, and truncated it can change sign.
    """
    estimate = gradient
    if sums is not None:
        estimate = chain_rule(sums.diagonal(), -sums.disconnected_at(pairs.sources, pairs.targets), slopes)
    squared_length = (estimate * estimate).sum()
    unit = estimate / squared_length.apply("sqrt")
    exact_length = (gradient * gradient).sum().apply("sqrt")
    cosine = (unit * gradient).sum() / exact_length
    return Values(
        {"direction": unit if maximize else -unit, "cosine_to_exact": cosine[None]},
        {
            "The gradient of the kept forests is zero, so it gives no direction. Loosen the filter.": squared_length[
                None
            ]
        },
    )


def _check_gradient(gradient: dict[str, float], *, is_zero: bool) -> None:
    """Refuse a gradient that gives no direction."""
    undefined = [name for name, slope in gradient.items() if math.isnan(slope)]
    if undefined:
        raise QueryError(
            f"A rate has no derivative by {join_names(undefined)} here. Move off this point with {Option('Model.at')}."
        )
    if is_zero:
        raise QueryError(
            f"The gradient is zero: mean fitness does not respond to {join_names(gradient)} here, so no direction is "
            f"best. Choose other controls, or another point with {Option('Model.at')}."
        )


def sparse_control(question: Question, state: SparseState, names: tuple[str, ...], maximize: bool) -> Control:
    """Find the direction from a state that the sparse method solved. It follows the exact gradient."""
    responses = state.parameter_responses(names)
    gradient = dict(zip(names, responses.values.tolist(), strict=True))
    length = math.hypot(*responses.values)
    error_of_length = 2 * state.relative_error * math.hypot(*responses.sizes)
    _check_gradient(gradient, is_zero=length <= error_of_length)
    sign = 1 if maximize else -1
    notices = sparse_notices(question, state, by_trait=False) + parameter_notices(question, state, names, responses)
    return Control(
        direction={name: sign * slope / length for name, slope in gradient.items()},
        cosine_to_exact=1.0,
        gradient=gradient,
        mean_fitness=state.mean_fitness,
        method="sparse",
        forests=None,
        total_forests=None,
        relative_error=state.relative_error,
        notices=tuple(notices),
    )


def control_of(question: Question, source: Source | None, names: tuple[str, ...], maximize: bool) -> Control:
    """Find the direction from the kept forests, and compare it with the exact gradient."""
    model = question.model
    unfiltered = question.unfiltered()
    exact = SteadyState(unfiltered, None, model.graph.edges, names)
    gradient = exact.response_parameter()
    log10_gradient = exact.answer.rounded.log10["response_parameter"]
    _check_gradient(gradient, is_zero=bool((log10_gradient == -math.inf).all()))

    def extract(sums: ForestSums[ArbBalls]) -> Values[ArbBalls]:
        anchor = question.spectrum().anchor
        slopes = slopes_of(model, names)
        pairs = pairs_of(unfiltered, model.graph.edges, anchor)
        exact_sums = sums if question.is_exact else determinant_sums(unfiltered)
        truncated_sums = None if question.is_exact else sums
        responses = ratios(exact_sums, unfiltered, anchor, pairs).named
        exact_gradient = chain_rule(responses["response_growth"], responses["response_mutation"], slopes)
        return control_direction(exact_gradient, truncated_sums, pairs, slopes, maximize)

    solution = answer(question, source, extract)
    values = solution.rounded.values
    return Control(
        direction=dict(zip(names, values["direction"].tolist(), strict=True)),
        cosine_to_exact=float(values["cosine_to_exact"][0]),
        gradient=gradient,
        mean_fitness=float(exact.values["mean_fitness"][0]),
        method=solution.method,
        forests=solution.forests,
        total_forests=question.total_forests,
        relative_error=max(solution.rounded.relative_error, exact.answer.rounded.relative_error),
        notices=(*solution.notices, *exact.reducible_notices()),
    )
