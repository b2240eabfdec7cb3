"""Which forests a question keeps."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from loopforest.engine.errors import QueryError, unknown_name
from loopforest.engine.forests.limits import Budget, Limits
from loopforest.engine.models.arithmetic import difference
from loopforest.engine.models.checks import constant_value
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.storage.sql_text import identifier, literal


@dataclass(frozen=True, kw_only=True)
class Filter:
    """Conditions on forests, combined by AND.

    `max_tagged` maps tags to counts. `slow_below` adds the tag `slow` to the edges under that rate.
    `where` is SQL over the columns of `weighted_forests`. `connected` and `not_connected` name traits
    that do or do not lead to the root. An edge is `(source, target)`, and `(trait, trait)` is a loop.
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
        own = vars(self)
        for name in ("max_loops", "max_edges", "n_loops"):
            if own[name] is not None:
                own[name] = whole_number(own[name], name)
        tagged = self.max_tagged.items() if hasattr(self.max_tagged, "items") else self.max_tagged
        own["max_tagged"] = tuple(
            (tag, whole_number(most, f"max_tagged for {tag!r}")) for tag, most in _pairs(tagged, "max_tagged")
        )
        for name in ("roots", "connected", "not_connected"):
            if own[name] is not None:
                own[name] = tuple(map(str, [own[name]] if isinstance(own[name], str | int) else own[name]))
        for name in ("with_edges", "without_edges"):
            own[name] = tuple((str(source), str(target)) for source, target in _pairs(own[name], name))
        if self.slow_below is not None and constant_value(self.slow_below, "slow_below") < 0:
            raise QueryError(f"slow_below is {self.slow_below}; it must be a rate of 0 or more.")
        if self.where is not None:
            _check_condition(self.where)

    def to_dict(self) -> dict[str, Any]:
        """The conditions that are set, as keyword arguments fit for JSON."""
        given = {
            name: value
            for name, value in vars(self).items()
            if value is not None and not (isinstance(value, tuple) and not value)
        }
        if self.slow_below is not None:
            given["slow_below"] = str(self.slow_below)
        return given

    def __repr__(self) -> str:
        return f"Filter({', '.join(f'{name}={value!r}' for name, value in self.to_dict().items())})"


@dataclass(frozen=True)
class Selection:
    """A filter applied to a model. `clauses` say all of it in SQL; `limits` are the part that counts."""

    limits: Limits
    clauses: tuple[str, ...] = ()
    tags: dict[str, frozenset[int]] = field(default_factory=dict)
    needs_rows: bool = False  # whether the clauses say more than the limits
    where: str | None = None
    notices: tuple[str, ...] = ()
    on_tags: tuple[str, ...] = ()  # the clauses that count tagged edges

    @property
    def condition(self) -> str:
        return " AND ".join(self.clauses) or "true"


def whole_number(value: object, place: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise QueryError(f"{place} is {value!r}; it must be a whole number, {least} or more.")
    return int(value)


def _pairs(given: Any, place: str) -> list[tuple[Any, Any]]:
    pairs = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        example = "{'slow': 1}" if place == "max_tagged" else "[('a', 'b')]"
        raise QueryError(f"{place} is {given!r}; give pairs, as in {example}.")
    return pairs


def _check_condition(text: str) -> None:
    """The condition must be one expression, so that it cannot reach out of its parentheses."""
    import duckdb

    from loopforest.storage.connection import first_lines

    example = 'Give one SQL condition, such as "n_loops <= 2".'
    if not isinstance(text, str) or not text.strip():
        raise QueryError(f"where is {text!r}. {example}")
    try:
        duckdb.SQLExpression(text)
        duckdb.SQLExpression(f"({text}\n)")
    except duckdb.Error as error:
        raise QueryError(f"where is {text!r}: {first_lines(error)}. {example}") from None


def checked_filter(given: Filter | None) -> Filter:
    if not isinstance(given, Filter | None):
        raise QueryError(f"filter is {given!r}; give a Filter, as in Filter(max_loops=1).")
    return given or Filter()


def resolve_filter(model: Model, given: Filter | None) -> Selection:
    chosen = checked_filter(given)
    graph, last = model.graph, model.graph.n - 1
    tags, notices = _tags(model, chosen)
    clauses, beyond = [], []
    least, most = 0, last
    if chosen.max_loops is not None:
        most = min(most, chosen.max_loops)
        clauses.append(f"n_loops <= {chosen.max_loops}")
    if chosen.max_edges is not None:
        least = max(least, last - chosen.max_edges)
        clauses.append(f"n_edges <= {chosen.max_edges}")
    if chosen.n_loops is not None:
        least, most = max(least, chosen.n_loops), min(most, chosen.n_loops)
        clauses.append(f"n_loops = {chosen.n_loops}")
    roots = list(range(graph.n))
    if chosen.roots is not None:
        roots = sorted({model.trait_number(root, "roots") for root in chosen.roots})
        clauses.append(f"root IN ({', '.join(literal(model.traits[root]) for root in roots)})" if roots else "false")

    budgets, on_tags = [], []
    for tag, count in tuple[Any, ...](chosen.max_tagged):
        if tag not in tags:
            raise QueryError(
                f"max_tagged: {unknown_name('tag', tag, tags)} Tag edges in the model, or use --slow-below."
            )
        budgets.append(Budget(tags[tag], count))
        column = f"n_{tag}"
        on_tags.append(f"{column if column.isascii() and column.isidentifier() else identifier(column)} <= {count}")
    clauses += on_tags
    for pair in chosen.without_edges:
        edge, test = _exit_test(model, pair, "without_edges")
        if edge is None:
            beyond.append(f"NOT {test}")
        else:
            budgets.append(Budget(frozenset([edge]), 0))
            clauses.append(f"NOT {test}")
    beyond += [_exit_test(model, pair, "with_edges")[1] for pair in chosen.with_edges]
    for place, traits, word in (("connected", chosen.connected, ""), ("not_connected", chosen.not_connected, "NOT ")):
        for trait in traits:
            model.trait_number(trait, place)
            beyond.append(f"{word}list_contains(root_component, {literal(trait)})")
    if chosen.where is not None:
        # A comment in the condition must not swallow the closing parenthesis.
        beyond.append(f"({chosen.where}\n)" if "--" in chosen.where else f"({chosen.where})")

    free = Limits(least, most, tuple(roots))
    limits = Limits(least, most, free.roots, tuple(budget for budget in budgets if not free.implies(budget, graph)))
    return Selection(limits, (*clauses, *beyond), tags, bool(beyond), chosen.where, notices, tuple(on_tags))


def _tags(model: Model, chosen: Filter) -> tuple[dict[str, frozenset[int]], tuple[str, ...]]:
    tags = model.tags
    if chosen.slow_below is None:
        return tags, ()
    bound = constant_value(chosen.slow_below, "slow_below")
    slow = frozenset(edge for edge, rate in enumerate(model.evaluated()[1]) if difference(rate, bound) < 0)
    if clash := [tag for tag in tags if tag.lower() == "slow" != tag]:
        raise QueryError(f"slow_below: SQL cannot tell 'slow' from the model's tag {clash[0]!r}; rename that tag.")
    notices = []
    if others := tags.get("slow", frozenset()) - slow:
        notices.append(
            f"{len(others)} edges that the model tags slow are not below {chosen.slow_below}; they stay slow."
        )
    elif not slow:
        notices.append(f"No edge has a rate below {chosen.slow_below}, so none is slow.")
    return {**tags, "slow": slow | others}, tuple(notices)


def _exit_test(model: Model, pair: tuple[str, str], place: str) -> tuple[int | None, str]:
    """The edge's number (None for a loop), and SQL that holds for the forests that have it."""
    source, target = (model.trait_number(trait, place) for trait in pair)
    if source == target:
        return None, f"list_contains(loops, {literal(pair[0])})"
    if (source, target) not in model.graph.edge_numbers:
        raise QueryError(f"{place}: the model has no mutation {pair[0]} -> {pair[1]}; name one that it lists.")
    return model.graph.edge_numbers[source, target], has_edge(*pair)


def has_edge(source: str, target: str) -> str:
    return f"list_contains(edges, {{'source': {literal(source)}, 'target': {literal(target)}}})"
