"""`solve`: the steady state of a model, and the responses of its mean fitness."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from loopforest.engine.errors import notify
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.precision import LADDER, to_float, working_precision
from loopforest.importers.loading import ModelLike
from loopforest.queries.analyses.close_leads import close_lead_notices
from loopforest.queries.analyses.result import ExactValues, Result, read_only
from loopforest.queries.filters import Filter
from loopforest.queries.keys import BY_TRAIT
from loopforest.queries.question import MIN_TOLERANCE, TOLERANCE, Form, Method, Question, SolverOptions, make_question
from loopforest.queries.sums.catalog_source import with_source
from loopforest.queries.sums.sparse_method import parameter_notices, sparse_notices, sparse_state
from loopforest.queries.sums.steady_state import SteadyState
from loopforest.storage.catalogs.planning import MAX_FORESTS
from loopforest.storage.cluster import Client
from loopforest.storage.progress import track_share
from loopforest.storage.provenance import versions
from loopforest.storage.text import PathLike

if TYPE_CHECKING:
    from loopforest.engine.sparse.state import SparseState

# An elasticity has the errors of two eigenvectors, of mean fitness, of the entry, and of its own rounding.
_FACTORS_OF_AN_ELASTICITY = 5
# Far above what rounding at the first precision leaves of an entry that is zero.
_SURELY_POSITIVE = 1e-30


@track_share("Solving")
def solve(
    model: ModelLike,
    filter: Filter | None = None,
    *,
    method: Method = "auto",
    catalog: PathLike | None = None,
    anchor: str | None = None,
    form: Form = "anchored",
    mean_fitness: Rate | None = None,
    tolerance: float = TOLERANCE,
    max_forests: int = MAX_FORESTS,
    client: Client | None = None,
) -> Result:
    """Find the steady state of a model, and how its mean fitness responds to each rate and parameter.

    The steady state is what a very large population settles into: its mutation–selection balance, or the quasispecies
    of the Crow–Kimura model. For a projection (Leslie or Lefkovitch) matrix it is the stable stage distribution, and
    the result also has the sensitivities and elasticities. Rare traits are as accurate as common ones.

    Parameters
    ----------
    model : Model or path
        The model, or its file. Use `Model.at` to set parameters or a condition first.
    filter : Filter, optional
        Sum only the forests that it keeps, which gives an approximation. The result's `truncation_error` says how far
        that is from the exact answer. By default all forests are kept. A filter takes at most 256 traits.
    method : {"auto", "catalog", "determinant", "sparse"}, default "auto"
        "catalog" sums stored forests in SQL, and takes any filter. "determinant" needs no list of forests, but takes
        only count filters, such as `max_loops`. "sparse" suits large models, and takes no filter. "auto" uses a catalog
        that exists, or builds one of up to 2 million forests in the cache. Otherwise it takes determinants, and past
        256 traits the sparse method.
    catalog : path, optional
        A catalog of the model's forests, as `build` writes it. By default the cache is used.
    anchor : str, optional
        The trait to which the anchored form relates all others. By default it is the trait with the largest
        `response_growth`, which is the commonest among the population's distant ancestors.
    form : {"anchored", "theorem"}, default "anchored"
        Which ratios of forests to take. The two agree unless there is a filter or a measured `mean_fitness`. "theorem"
        follows the paper's Theorems 1 and 2, and under a filter it can give negative frequencies.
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
    Result
        Mean fitness, each trait's frequency and reproductive value, and the responses of mean fitness.

    Raises
    ------
    ModelError
        If the model has no single steady state, is too large for the method, or lacks a trait that is named.
    QueryError
        If options do not go together, or the filter keeps too few forests to give an answer.
    CatalogError
        If the catalog cannot be read, or is not of this model.

    See Also
    --------
    explain : The pathways and forests behind one frequency.
    sweep : The steady state at many parameter values.
    simulate : The way to the steady state.
    walk : For populations in which mutants are rare.

    Examples
    --------
    A harmful mutant stays at a frequency near its mutation rate over its cost, 0.001 / 0.1. The mutation load, by which
    mean fitness falls short of the best growth rate, is near the mutation rate:

    >>> import loopforest as lf
    >>> mutations = [("wild", "mutant", 1e-3), ("mutant", "wild", 1e-3)]
    >>> model = lf.Model({"wild": 1.0, "mutant": 0.9}, mutations)
    >>> result = lf.solve(model)
    >>> result.distribution.round(4).tolist()
    [0.9901, 0.0099]
    >>> round(1.0 - result.mean_fitness, 5)
    0.00099

    Where some mutations are slow, the forests with at most one of them give nearly the exact answer:

    >>> result = lf.solve(lf.examples()["therapy"], lf.Filter(max_tagged={"slow": 1}))
    >>> result.forests, result.total_forests, round(result.truncation_error, 4)
    (68, 84, 0.0008)
    """
    options = SolverOptions(
        method=method,
        catalog=catalog,
        anchor=anchor,
        form=form,
        mean_fitness=mean_fitness,
        tolerance=tolerance,
        max_forests=max_forests,
        client=client,
    )
    question = make_question(model, filter, options, sparse=True)
    is_discrete = question.model.time == "discrete"
    if is_discrete:
        question = question.with_changes(tolerance=max(tolerance / _FACTORS_OF_AN_ELASTICITY, MIN_TOLERANCE))
    result = _sparse_result(question) if question.method == "sparse" else result_of(question)
    if is_discrete:
        error = min(1.0, _FACTORS_OF_AN_ELASTICITY * result.relative_error)
        result = replace(result, relative_error=error, notices=(*result.notices, *_period_notices(result)))
    lead_notices = close_lead_notices(question.model)
    if lead_notices:
        result = replace(result, notices=(*result.notices, *lead_notices))
    notify(*result.notices)
    return result


def _period_notices(result: Result) -> list[str]:
    period = _period(result)
    if period <= 1:
        return []
    return [f"The population cycles every {period} steps, so it settles at this distribution only if it starts there."]


def _surely_stays_put(model: Model, trait: int) -> bool:
    """Say whether the trait's entry on the diagonal of a step is clearly above zero."""
    # A landscape's rule mostly shows it, without a list of the edges.
    if (model.growth_rates() / 2 - model.edges.outflow_bound(model.settings))[trait] > _SURELY_POSITIVE:
        return True
    with working_precision(LADDER[0]):
        return to_float(model.diagonal_entry(trait)) > _SURELY_POSITIVE


def _period(result: Result) -> int:
    """Find the greatest common divisor of the lengths of all cycles in the leading class.

    For a brood that breeds only once, that is its age at breeding. Let d be the number of steps from any one trait.
    The period is the greatest common divisor of d[source] + 1 - d[target] over all entries of the class.
    """
    log_shares = result.log10["response_growth"]
    # Staying put is a cycle of one step. This spares most large models a list of their entries.
    if _surely_stays_put(result.model, int(log_shares.argmax())):
        return 1
    leading = np.isfinite(log_shares)
    entries = result.entries
    inside = leading[entries.sources] & leading[entries.targets]
    # Before 1.15, SciPy's searches take only 32-bit indices.
    sources = entries.sources[inside].astype(np.int32)
    targets = entries.targets[inside].astype(np.int32)
    if not inside.any() or (sources == targets).any():
        return 1
    # SciPy is slow to import.
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    steps = csr_array((np.ones(len(sources)), (sources, targets)), shape=(len(leading), len(leading)))
    distances = dijkstra(steps, indices=sources[0])
    reached = np.isfinite(distances[sources])
    lengths = distances[sources[reached]] + 1 - distances[targets[reached]]
    return int(np.gcd.reduce(lengths.astype(np.int64)))


def result_of(question: Question) -> Result:
    """Answer a question from forests, and measure how far a truncated answer is from the exact one."""
    model = question.model
    edges = model.graph.edges
    parameters = list(model.parameters)
    state = with_source(question, lambda source: SteadyState(question, source, edges, parameters))
    exact = state
    if not question.is_exact:
        # Even the smallest differences from the exact result are reported, so it is known as well as doubles allow.
        exact = SteadyState(question.unfiltered().with_changes(tolerance=MIN_TOLERANCE), None, edges, parameters)
    with working_precision(LADDER[0]):
        truncation_errors = state.distance_from(exact)
    answer = state.answer
    return Result(
        model=model,
        filter=question.filter,
        mean_fitness=float(state.values["mean_fitness"][0]),
        distribution=state.values["distribution"],
        reproductive_value=state.values["reproductive_value"],
        response_growth=state.values["response_growth"],
        response_parameter=state.response_parameter(),
        log10={name: answer.rounded.log10[name] for name in (*BY_TRAIT, "response_mutation")},
        method=answer.method,
        refined_by=answer.refined_by,
        form=question.form,
        anchor=model.traits[state.anchor],
        forests=answer.forests,
        total_forests=question.total_forests,
        relative_error=answer.rounded.relative_error,
        absolute_error=answer.rounded.absolute_error,
        truncation_errors=truncation_errors,
        notices=tuple(state.notices()),
        versions=versions(),
        _question=question,
        _by_mutation=state.values["response_mutation"],
        _exact=ExactValues(
            mean_fitness=float(exact.values["mean_fitness"][0]),
            distribution=exact.values["distribution"],
            response_growth=exact.values["response_growth"],
            response_mutation=exact.values["response_mutation"],
            log10={"distribution": exact.answer.rounded.log10["distribution"]},
        ),
    )


class _LazyLogarithms(Mapping[str, Doubles]):
    """A sparse result's `log10`. Each array is computed when it is first asked for, as the one by mutation is large."""

    def __init__(self, state: SparseState) -> None:
        self._state = state
        self._computed: dict[str, Doubles] = {}

    def __getitem__(self, name: str) -> Doubles:
        if name not in self._computed:
            parts = self._state.mutation_responses() if name == "response_mutation" else [self._state.by_trait[name]]
            self._computed[name] = read_only(np.concatenate([[], *(part.log10() for part in parts)]))
        return self._computed[name]

    def __iter__(self) -> Iterator[str]:
        return iter((*BY_TRAIT, "response_mutation"))

    def __len__(self) -> int:
        return len(BY_TRAIT) + 1


def _sparse_result(question: Question) -> Result:
    """Answer a question by the sparse method."""
    model = question.model
    state = sparse_state(question)
    names = list(model.settings.texts)
    responses = state.parameter_responses(names)
    by_trait = {name: read_only(state.by_trait[name].doubles()) for name in BY_TRAIT}
    notices = [*sparse_notices(question, state), *parameter_notices(question, state, names, responses)]
    absolute_error = max(state.absolute_error, state.bound_on_zeros(responses), state.bound_on_cancelled_mutations())
    # The result keeps the state, but has no use for its large matrices.
    del state.system
    return Result(
        model=model,
        filter=question.filter,
        mean_fitness=state.mean_fitness,
        distribution=by_trait["distribution"],
        reproductive_value=by_trait["reproductive_value"],
        response_growth=by_trait["response_growth"],
        response_parameter=dict(zip(names, responses.values.tolist(), strict=True)),
        log10=_LazyLogarithms(state),
        method="sparse",
        refined_by=None,
        form=question.form,
        anchor=model.traits[state.anchor],
        forests=None,
        total_forests=None,
        relative_error=state.relative_error,
        absolute_error=absolute_error,
        truncation_errors=dict.fromkeys((*BY_TRAIT, "response_mutation", "response_parameter"), 0.0),
        notices=tuple(notices),
        versions=versions(),
        _question=question,
        _by_mutation=state,
    )
