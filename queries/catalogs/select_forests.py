"""`select_forests`: the heaviest forests that pass a filter, from a catalog."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict

from flint import arb

from loopforest.engine.errors import QueryError, notify
from loopforest.engine.forests.forest import Forest, WeightedForest
from loopforest.engine.numbers.balls import ArbBalls
from loopforest.importers.loading import ModelLike
from loopforest.queries.filters import Filter, whole_number
from loopforest.queries.question import Question, SolverOptions, make_question
from loopforest.queries.sums.catalog_source import LOG_WEIGHTED_FORESTS, Source, with_source
from loopforest.queries.sums.precision_ladder import refine
from loopforest.queries.sums.ratios import Values
from loopforest.storage.catalogs.planning import MAX_FORESTS
from loopforest.storage.connection import run_interruptibly
from loopforest.storage.progress import track_share
from loopforest.storage.text import PathLike

_MAX_SELECTED = 100_000


@track_share("Choosing forests")
def select_forests(
    model: ModelLike,
    filter: Filter | None = None,
    *,
    top: int = 10,
    catalog: PathLike | None = None,
    max_forests: int = MAX_FORESTS,
) -> list[WeightedForest]:
    """Find the heaviest forests that pass a filter.

    These are the largest terms in the sums that give the steady state. They are read from a catalog, which is built
    into the cache if there is none.

    Parameters
    ----------
    model : Model or path
        The model, or its file.
    filter : Filter, optional
        Choose only among the forests that pass it. It may have any conditions.
    top : int, default 10
        How many forests to return, up to 100,000.
    catalog : path, optional
        A catalog from `build`, to read in place of the cache.
    max_forests : int, default 1_000_000_000
        Refuse to build a catalog of more forests than this.

    Returns
    -------
    list of WeightedForest
        At most `top` forests, with the largest absolute weight first.

    Raises
    ------
    CatalogError
        If the catalog would be too large to build, or the one given does not fit the model and the filter.

    See Also
    --------
    explain : The heaviest forests behind one trait's frequency.
    draw : Draw forests.

    Examples
    --------
    Trait 1 of the two-drug model is kept up by mutation from the fittest trait, 4. These forests show the routes:

    >>> import loopforest as lf
    >>> routes = lf.Filter(roots="1", connected="4")
    >>> for forest in lf.select_forests(lf.examples()["therapy"], routes, top=2):
    ...     print(f"{forest.weight:.2g}", forest.edges, forest.loops)
    4.6e-05 (('3', '1'), ('4', '3')) ('2',)
    4.2e-05 (('2', '1'), ('4', '2')) ('3',)
    """
    question = make_question(model, filter, SolverOptions(method="catalog", catalog=catalog, max_forests=max_forests))
    notify(*question.selection.notices, *question.weight_notices())
    return with_weights(question, read_heaviest_forests(question, checked_top(top)))


def checked_top(top: int) -> int:
    if whole_number(top, "top", 1) > _MAX_SELECTED:
        raise QueryError(f"top is {top:,}; ask for at most {_MAX_SELECTED:,}, or stream them all with `sql`.")
    return top


def read_heaviest_forests(question: Question, top: int) -> list[Forest]:
    """Read the `top` kept forests of largest absolute weight. The question's method must be "catalog"."""

    def work(source: Source | None) -> list[Forest]:
        assert source is not None
        columns = source.relations(question).with_lists[LOG_WEIGHTED_FORESTS]
        size = columns["log10_weight"] if question.weights_may_leave_doubles() else f"abs({columns['weight']})"
        shown = ", ".join(columns[name] for name in ("root", "loops", "edges", "root_component"))
        order = "ORDER BY size DESC, forest_id"
        top_rows = f"SELECT *, {size} AS size FROM {source.kept_rows(question)} {order} LIMIT {top}"
        with source.reading(question) as connection:
            query = f"SELECT {shown} FROM ({top_rows}) AS forest_rows {order}"
            rows = run_interruptibly(connection, lambda: connection.execute(query).fetchall())
        forests = []
        for root, loops, edges, component in rows:
            pairs = tuple((edge["source"], edge["target"]) for edge in edges)
            forests.append(Forest(root, tuple(loops), pairs, tuple(component)))
        return forests

    return with_source(question, work)


def weights_of(question: Question, forests: Sequence[Forest]) -> ArbBalls:
    """Multiply out the weight of each forest, at the working precision."""
    model = question.model
    loops, rates = question.weights()
    exits = {(trait, trait): weight for trait, weight in zip(model.traits, loops, strict=True)}
    exits |= {(edge.source, edge.target): rate for edge, rate in zip(model.mutations, rates, strict=True)}
    weights = []
    for forest in forests:
        forest_loops = [(trait, trait) for trait in forest.loops]
        product = arb(1)
        for source, target in (*forest.edges, *forest_loops):
            if (source, target) not in exits:
                raise QueryError(f"A forest has {source} -> {target}, which the model lacks; use the model's own.")
            product *= exits[source, target]
        weights.append(product)
    return ArbBalls.of(weights)


def with_weights(question: Question, forests: Sequence[Forest]) -> list[WeightedForest]:
    """Give each forest its weight in the question's model, within the tolerance."""
    weights = refine(question, lambda: Values({"weight": weights_of(question, forests)})).values["weight"]
    return [
        WeightedForest(**{**asdict(forest), "weight": weight})
        for forest, weight in zip(forests, weights.tolist(), strict=True)
    ]
