"""`solve`: the steady state and its responses."""

from loopforest.engine.errors import notify
from loopforest.engine.expression import Rate
from loopforest.engine.precision import LADDER, working_precision
from loopforest.queries.filters import Filter
from loopforest.queries.question import TOLERANCE, Form, Method, Question, ask
from loopforest.queries.ratios import BY_TRAIT
from loopforest.queries.result import Result
from loopforest.queries.sources import with_source
from loopforest.queries.steady_state import SteadyState
from loopforest.storage.cluster import Client
from loopforest.storage.model_files import ModelLike
from loopforest.storage.planning import MAX_FORESTS
from loopforest.storage.provenance import versions
from loopforest.storage.text import PathLike

# Differences from the exact result are reported down to this size, so the exact one is known better.
_EXACT_TOLERANCE = 1e-15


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
    """Find the steady state and how its mean fitness responds to each rate and parameter.

    `method` "auto" uses a catalog that exists, builds one of up to 2 million forests in the cache, and
    otherwise takes determinants. `form` and `anchor` matter only under a filter or a measured `mean_fitness`.
    """
    question = ask(
        model,
        filter,
        method=method,
        catalog=catalog,
        anchor=anchor,
        form=form,
        mean_fitness=mean_fitness,
        tolerance=tolerance,
        max_forests=max_forests,
        client=client,
    )
    result = result_of(question)
    notify(*result.notices)
    return result


def result_of(question: Question) -> Result:
    model = question.model
    wanted = model.graph.edges, list(model.parameters)
    state = with_source(question, lambda source: SteadyState(question, source, *wanted))
    exact = state if question.whole else SteadyState(question.exact().varied(tolerance=_EXACT_TOLERANCE), None, *wanted)
    with working_precision(LADDER[0]):
        distance = state.distance_from(exact)
    answer, arrays = state.answer, (*BY_TRAIT, "response_mutation")
    return Result(
        model=model,
        filter=question.filter,
        mean_fitness=float(state.values["mean_fitness"][0]),
        distribution=state.values["distribution"],
        reproductive_value=state.values["reproductive_value"],
        response_growth=state.values["response_growth"],
        response_mutation=state.values["response_mutation"],
        response_parameter=state.response_parameter(),
        log10={name: answer.rounded.log10[name] for name in arrays},
        method=answer.method,
        refined_by=answer.refined_by,
        form=question.form,
        anchor=model.traits[state.anchor],
        forests=answer.forests,
        total_forests=question.total_forests,
        relative_error=answer.rounded.relative_error,
        absolute_error=answer.rounded.absolute_error,
        truncation_errors=distance,
        notices=tuple(state.notices()),
        versions=versions(),
        _question=question,
    )
