"""Which forests a question keeps."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from loopforest.engine.errors import QueryError, unknown_name
from loopforest.engine.forests.limits import Budget, Limits
from loopforest.engine.models.arithmetic import difference
from loopforest.engine.models.checks import constant_value
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.options import Option
from loopforest.storage.sql_text import identifier, literal


@dataclass(frozen=True, kw_only=True)
class Filter:
    """A choice of which forests to keep.

    `solve` and other functions then sum over the kept forests alone. That gives the paper's approximations, and shows
    which forests matter. A forest is kept if it meets all the conditions, so `Filter()` keeps every forest.

    The **count filters** are `max_loops`, `max_edges`, `max_tagged`, `n_loops`, `roots`, and `without_edges` if it
    names no loop. Sums under these can be taken without listing the forests. The other conditions need a catalog.

    A filter cannot be changed, and takes only keywords. Its names are checked when it is used with a model.

    Parameters
    ----------
    max_loops : int, optional
        Keep forests with at most this many loops. Few loops suffice where mutation is stronger than selection.
    max_edges : int, optional
        Keep forests with at most this many edges. Few edges suffice where selection is stronger than mutation.
    max_tagged : mapping of str to int, optional
        Keep forests with at most so many edges of each tag, as in `{"slow": 1}`.
    slow_below : number or str, optional
        Add the tag `slow` to the edges whose rate is below this, for use in `max_tagged` or `where`. By itself it
        keeps every forest.
    where : str, optional
        Keep forests that pass this condition in SQL on the columns of `weighted_forests`, such as "weight > 0".
    n_loops : int, optional
        Keep forests with exactly this many loops. Those with none are the spanning trees.
    roots : str or list of str, optional
        Keep forests whose root is one of these traits.
    connected : str or list of str, optional
        Keep forests in which all of these traits lead to the root.
    not_connected : str or list of str, optional
        Keep forests in which none of these traits leads to the root.
    with_edges : list of (str, str), optional
        Keep forests that have all of these edges, each as `(source, target)`. `(trait, trait)` is a loop.
    without_edges : list of (str, str), optional
        Keep forests that have none of these edges or loops.

    Raises
    ------
    QueryError
        If a count is not a whole number of 0 or more, or `where` is not one condition in SQL.

    See Also
    --------
    count : How many forests pass a count filter.
    solve : The steady state from the forests that pass.

    Examples
    --------
    In the two-drug model, forests with no slow edge miss the two rarest traits altogether, which is a relative error
    of 1. Allowing one slow edge brings the error below 0.1%:

    >>> import loopforest as lf
    >>> model = lf.load_model(lf.examples()["therapy"])
    >>> for most in (0, 1):
    ...     result = lf.solve(model, lf.Filter(max_tagged={"slow": most}))
    ...     print(f"{result.forests} of {result.total_forests} forests, error {result.truncation_error:.1g}")
    24 of 84 forests, error 1
    68 of 84 forests, error 0.0008
    """

    max_loops: int | None = None
    max_edges: int | None = None
    max_tagged: Mapping[str, int] | Iterable[tuple[str, int]] = ()
    slow_below: Rate | None = None
    where: str | None = None
    n_loops: int | None = None
    roots: Iterable[str] | None = None
    connected: Iterable[str] = ()
    not_connected: Iterable[str] = ()
    with_edges: Iterable[tuple[str, str]] = ()
    without_edges: Iterable[tuple[str, str]] = ()

    def __post_init__(self) -> None:
        for name in ("max_loops", "max_edges", "n_loops"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(getattr(self, name), name))
        object.__setattr__(self, "max_tagged", _tag_counts(self.max_tagged))
        for name in ("roots", "connected", "not_connected"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _trait_names(getattr(self, name)))
        for name in ("with_edges", "without_edges"):
            object.__setattr__(self, name, _edge_names(getattr(self, name), name))
        if self.slow_below is not None and constant_value(self.slow_below, "slow_below") < 0:
            raise QueryError(f"slow_below is {self.slow_below}; it must be a rate of 0 or more.")
        if self.where is not None:
            _check_condition(self.where)

    def to_dict(self) -> dict[str, Any]:
        """Give the conditions that are set, as keyword arguments fit for JSON."""
        conditions = {}
        for condition in fields(self):
            value = getattr(self, condition.name)
            is_empty = isinstance(value, tuple) and not value
            if value is not None and not is_empty:
                conditions[condition.name] = value
        if self.slow_below is not None:
            conditions["slow_below"] = str(self.slow_below)
        return conditions

    def __repr__(self) -> str:
        return f"Filter({', '.join(f'{name}={value!r}' for name, value in self.to_dict().items())})"


@dataclass(frozen=True)
class Selection:
    """A filter applied to a model.

    `clauses` say the whole filter in SQL. `limits` hold its count filters, which determinants can apply too.
    """

    limits: Limits
    clauses: tuple[str, ...] = ()
    tags: dict[str, frozenset[int]] = field(default_factory=dict)
    needs_rows: bool = False  # whether the clauses say more than the limits
    where: str | None = None
    notices: tuple[str, ...] = ()
    tag_clauses: tuple[str, ...] = ()  # the clauses that count tagged edges

    @property
    def condition(self) -> str:
        return " AND ".join(self.clauses) or "true"


def whole_number(value: object, place: str, least: int = 0) -> int:
    """Check that an argument is a whole number of at least `least`. `place` names it in the message."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise QueryError(f"{place} is {value!r}; it must be a whole number, {least} or more.")
    return int(value)


def _pairs(argument: Any, place: str, example: str) -> list[tuple[Any, Any]]:
    pairs = list(argument) if isinstance(argument, Iterable) else [argument]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise QueryError(f"{place} is {argument!r}; give pairs, as in {example}.")
    return pairs


def _tag_counts(max_tagged: Any) -> tuple[tuple[str, int], ...]:
    items = max_tagged.items() if hasattr(max_tagged, "items") else max_tagged
    pairs = _pairs(items, "max_tagged", example="{'slow': 1}")
    return tuple((tag, whole_number(count, f"max_tagged for {tag!r}")) for tag, count in pairs)


def _trait_names(traits: Any) -> tuple[str, ...]:
    if isinstance(traits, str | int):
        return (str(traits),)
    return tuple(map(str, traits))


def _edge_names(edges: Any, place: str) -> tuple[tuple[str, str], ...]:
    pairs = _pairs(edges, place, example="[('a', 'b')]")
    return tuple((str(source), str(target)) for source, target in pairs)


def _check_condition(text: str) -> None:
    """The condition must be one expression, so that it cannot reach out of its parentheses."""
    import duckdb

    from loopforest.storage.connection import short_message

    example = 'Give one SQL condition, such as "n_loops <= 2".'
    if not isinstance(text, str) or not text.strip():
        raise QueryError(f"where is {text!r}. {example}")
    try:
        duckdb.SQLExpression(text)
        duckdb.SQLExpression(f"({text}\n)")
    except duckdb.Error as error:
        raise QueryError(f"where is {text!r}: {short_message(error)}. {example}") from None


def checked_filter(filter: Filter | None) -> Filter:
    """Check a public function's `filter`. None becomes the filter that keeps every forest."""
    if not isinstance(filter, Filter | None):
        raise QueryError(f"filter is {filter!r}; give a Filter, as in Filter(max_loops=1).")
    return filter or Filter()


def resolve_filter(model: Model, filter: Filter | None) -> Selection:
    """Check a filter's names against a model, and translate it to limits and to SQL."""
    filter = checked_filter(filter)
    tags, notices = _tags_with_slow(model, filter)
    if filter.where is not None:
        notices += _unknown_traits_in(filter.where, model)
    min_loops, max_loops, loop_clauses = _loop_range(model, filter)
    roots, root_clauses = _allowed_roots(model, filter)
    tag_budgets, tag_clauses = _tag_budgets(filter, tags)

    # A forbidden edge is a count filter: a budget of none. A forbidden loop has to be looked for in each row.
    edge_budgets, edge_clauses, row_clauses = [], [], []
    for pair in filter.without_edges:
        edge, test = _exit_test(model, pair, "without_edges")
        if edge is None:
            row_clauses.append(f"NOT {test}")
        else:
            edge_budgets.append(Budget(frozenset([edge]), 0))
            edge_clauses.append(f"NOT {test}")
    row_clauses += _row_clauses(model, filter)

    unbudgeted = Limits(min_loops, max_loops, roots)
    budgets = tuple(budget for budget in (*tag_budgets, *edge_budgets) if not unbudgeted.implies(budget, model.graph))
    return Selection(
        limits=Limits(min_loops, max_loops, unbudgeted.roots, budgets),
        clauses=(*loop_clauses, *root_clauses, *tag_clauses, *edge_clauses, *row_clauses),
        tags=tags,
        needs_rows=bool(row_clauses),
        where=filter.where,
        notices=notices,
        tag_clauses=tuple(tag_clauses),
    )


def _unknown_traits_in(where: str, model: Model) -> tuple[str, ...]:
    # Questions without SQL do without DuckDB, which is slow to import.
    from loopforest.storage.rewriting.user_query import condition_query

    return condition_query(where).unknown_trait_notices(model.traits)


def _loop_range(model: Model, filter: Filter) -> tuple[int, int, list[str]]:
    """Give the fewest and the most loops that a kept forest can have, and the clauses that say so."""
    # Every trait but the root has one exit, which is a loop or an edge.
    n_exits = model.graph.n - 1
    min_loops, max_loops = 0, n_exits
    clauses = []
    if filter.max_loops is not None:
        max_loops = min(max_loops, filter.max_loops)
        clauses.append(f"n_loops <= {filter.max_loops}")
    if filter.max_edges is not None:
        min_loops = max(min_loops, n_exits - filter.max_edges)
        clauses.append(f"n_edges <= {filter.max_edges}")
    if filter.n_loops is not None:
        min_loops = max(min_loops, filter.n_loops)
        max_loops = min(max_loops, filter.n_loops)
        clauses.append(f"n_loops = {filter.n_loops}")
    return min_loops, max_loops, clauses


def _allowed_roots(model: Model, filter: Filter) -> tuple[tuple[int, ...], list[str]]:
    """Give the numbers of the traits that may be the root, and the clauses that say so."""
    if filter.roots is None:
        return tuple(range(model.graph.n)), []
    roots = sorted({model.trait_number(root, "roots") for root in filter.roots})
    if not roots:
        return (), ["false"]
    names = ", ".join(literal(model.traits[root]) for root in roots)
    return tuple(roots), [f"root IN ({names})"]


def _tag_budgets(filter: Filter, tags: Mapping[str, frozenset[int]]) -> tuple[list[Budget], list[str]]:
    """Give a budget and a clause for each entry of `max_tagged`."""
    budgets, clauses = [], []
    for tag, count in tuple[Any, ...](filter.max_tagged):
        if tag not in tags:
            raise QueryError(
                f"max_tagged: {unknown_name('tag', tag, tags)} Tag edges in the model, or use {Option('slow_below')}."
            )
        budgets.append(Budget(tags[tag], count))
        column = f"n_{tag}"
        if not (column.isascii() and column.isidentifier()):
            column = identifier(column)
        clauses.append(f"{column} <= {count}")
    return budgets, clauses


def _row_clauses(model: Model, filter: Filter) -> list[str]:
    """Give the clauses for required exits, for the root's component and for `where`, which no count can express."""
    clauses = []
    for pair in filter.with_edges:
        _, test = _exit_test(model, pair, "with_edges")
        clauses.append(test)
    clauses += [_component_test(model, trait, "connected") for trait in filter.connected]
    clauses += [f"NOT {_component_test(model, trait, 'not_connected')}" for trait in filter.not_connected]
    if filter.where is not None:
        # A comment in the condition must not swallow the closing parenthesis.
        clauses.append(f"({filter.where}\n)" if "--" in filter.where else f"({filter.where})")
    return clauses


def _tags_with_slow(model: Model, filter: Filter) -> tuple[dict[str, frozenset[int]], tuple[str, ...]]:
    """Give the model's tags with the edges that `slow_below` adds to `slow`, and any notices about those."""
    tags = model.tags
    if filter.slow_below is None:
        return tags, ()
    threshold = constant_value(filter.slow_below, "slow_below")
    _, rates = model.precise_rates()
    slow = frozenset(edge for edge, rate in enumerate(rates) if difference(rate, threshold) < 0)
    for tag in tags:
        if tag != "slow" and tag.lower() == "slow":
            raise QueryError(f"slow_below: SQL cannot tell 'slow' from the model's tag {tag!r}; rename that tag.")
    slow_by_tag_only = tags.get("slow", frozenset()) - slow
    notices = []
    if slow_by_tag_only:
        notices.append(
            f"{len(slow_by_tag_only)} edges that the model tags slow are not below {filter.slow_below}; they stay slow."
        )
    elif not slow:
        notices.append(f"No edge has a rate below {filter.slow_below}, so none is slow.")
    return {**tags, "slow": slow | slow_by_tag_only}, tuple(notices)


def _component_test(model: Model, trait: str, place: str) -> str:
    """Check the trait's name, and give SQL that holds for the forests in which it leads to the root."""
    name = model.traits[model.trait_number(trait, place)]
    return f"list_contains(root_component, {literal(name)})"


def _exit_test(model: Model, pair: tuple[str, str], place: str) -> tuple[int | None, str]:
    """Give the edge's number (None for a loop), and SQL that holds for the forests that have it."""
    source, target = (model.trait_number(trait, place) for trait in pair)
    if source == target:
        return None, f"list_contains(loops, {literal(model.traits[source])})"
    if (source, target) not in model.graph.edge_numbers:
        raise QueryError(f"{place}: the model has no mutation {pair[0]} -> {pair[1]}; name one that it lists.")
    return model.graph.edge_numbers[source, target], has_edge(model.traits[source], model.traits[target])


def has_edge(source: str, target: str) -> str:
    """Give SQL that holds for the forests with this edge."""
    return f"list_contains(edges, {{'source': {literal(source)}, 'target': {literal(target)}}})"
