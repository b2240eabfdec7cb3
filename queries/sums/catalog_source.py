"""Choose between a catalog and determinants, and ready a catalog's connection for a question."""

import re
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from loopforest.engine.errors import QueryError
from loopforest.engine.forests.counts import count_forests
from loopforest.engine.forests.generator import MAX_LISTED_TRAITS
from loopforest.engine.forests.limits import Limits
from loopforest.queries.question import Question
from loopforest.queries.sums.forest_matrix import has_denominator
from loopforest.storage.catalogs.binding import Binding, bind
from loopforest.storage.catalogs.planning import plan
from loopforest.storage.catalogs.record import DamagedCatalog
from loopforest.storage.catalogs.relations import Relations, combined, forest_columns, hidden, packed, tag_columns
from loopforest.storage.sql_text import identifier, literal

if TYPE_CHECKING:
    from loopforest.storage.catalogs.catalog import Catalog, Columns
    from loopforest.storage.connection import Connection

AUTO_FORESTS = 2_000_000
LOGGED = "log_weighted_forests"

T = TypeVar("T")


@dataclass(frozen=True)
class Source:
    """An open catalog, matched to the question's model."""

    catalog: "Catalog"
    binding: Binding

    def reading(self, question: Question) -> AbstractContextManager["Connection"]:
        return self.catalog.reading(_blame(question))

    def run(self, question: Question, statements: Sequence[str]) -> "Columns":
        """On the question's cluster, if it has one. A subquery must see all rows, so it keeps the work here."""
        divisible = not re.search(
            r"\b(select|from|table|pivot|unpivot)\b", question.selection.where or "", re.IGNORECASE
        )
        return self.catalog.columns(statements, _blame(question), question.client if divisible else None)

    def relations(self, question: Question, unweighted: str | None = None) -> Relations:
        """With a reason in `unweighted`, a query that reads a weight fails with that."""
        failing = f"error({literal(unweighted)})"
        weight, sign, size = f"{failing}::DOUBLE", f"{failing}::INTEGER", f"{failing}::DOUBLE"
        if unweighted is None:
            weights = question.exit_weights()
            weight = combined(self.binding, 1.0, *weights.doubles, "*")
            sign, size = combined(self.binding, 1, *weights.signs, "*"), combined(self.binding, 0.0, *weights.logs, "+")
        plain = forest_columns(self.binding)
        weighted = {**plain, "weight": weight, **tag_columns(self.binding, question.selection.tags)}
        logged = {**weighted, "weight_sign": sign, "log10_weight": size}
        return Relations(self.binding, {"forests": plain, "weighted_forests": weighted, LOGGED: logged})

    def kept_rows(self, question: Question, weighted: bool = True) -> str:
        """SQL for the stored rows that pass the filter."""
        selection = question.selection
        if not selection.clauses or not (selection.needs_rows or self.holds_more(question)):
            return "forest_rows"
        weighted = weighted and selection.where is not None
        found = self.relations(question, None if weighted else "weight changes from point to point")
        definitions = found.definitions()
        named = {name for name in definitions if name in (selection.where or "").lower()} | {LOGGED}
        prelude = "WITH " + ", ".join(
            f"{identifier(name)} AS NOT MATERIALIZED ({query})"
            for name, query in definitions.items()
            if name in named or name in map(packed, named)
        )
        stored = ", ".join(f"{identifier(hidden(name))} AS {name}" for name in found.stored)
        query = f"SELECT {stored} FROM {identifier(packed(LOGGED))} AS weighted_forests WHERE {selection.condition}"
        if selection.needs_rows or "list_contains" in query:
            from loopforest.storage.rewriting.rewrite import reads_columns_by_name, rewritten

            with self.reading(question) as connection:
                if selection.where is None or reads_columns_by_name(connection, query):
                    query = rewritten(connection, found, query, prelude)
                else:
                    # A condition on a whole row must not see the stored columns.
                    kept = f"SELECT forest_id FROM {LOGGED} AS weighted_forests WHERE {selection.condition}"
                    query = f"SELECT * FROM forest_rows WHERE forest_id IN ({kept})"
        return f"({prelude} {query})"

    def holds_more(self, question: Question) -> bool:
        """Than the count filters keep."""
        return not self.binding.limits.within(question.selection.limits, question.model.graph)


def _blame(question: Question) -> str | None:
    return None if question.selection.where is None else f"where is {question.selection.where!r}"


def empty_filter() -> QueryError:
    return QueryError("The filter keeps no forest, so there is nothing to sum. Loosen it.")


def with_source(question: Question, work: Callable[[Source | None], T], keep_open: ExitStack | None = None) -> T:
    """Do the work with a catalog, or with None for determinants. A damaged cache entry is rebuilt once."""
    limits = question.selection.limits
    if not question.keeps_all and not count_forests(question.model.graph, limits):
        raise empty_filter()

    def attempt() -> T:
        with ExitStack() as stack:
            catalog = stack.enter_context(_catalog(question))
            if catalog is None:
                return work(None)
            done = work(Source(catalog, bind(catalog.record, question.model, catalog.path, limits)))
            if keep_open is not None:
                keep_open.enter_context(stack.pop_all())
            return done

    try:
        return attempt()
    except DamagedCatalog as fault:
        if question.catalog is not None:
            raise
        from loopforest.storage.catalogs.cache_folder import discard

        discard(fault)
    return attempt()


def _catalog(question: Question) -> AbstractContextManager["Catalog | None"]:
    model, limits = question.model, question.selection.limits
    required = question.method == "catalog" or question.selection.needs_rows or question.catalog is not None
    if question.method == "determinant" or (model.graph.n > MAX_LISTED_TRAITS and not required):
        return nullcontext()
    # Determinants do without DuckDB, which is slow to import.
    from loopforest.storage.catalogs import cache_folder
    from loopforest.storage.catalogs.catalog import open_catalog

    if question.catalog is not None:
        return open_catalog(question.catalog)
    if (found := cache_folder.find(model, limits)) is not None:
        return found
    small = min(AUTO_FORESTS, question.max_forests)
    if question.total_forests <= small:
        limits = Limits.none(model.graph)
    elif not required and count_forests(model.graph, limits) > small:
        return nullcontext()
    return cache_folder.built(plan(model, limits, question.max_forests, partial(has_denominator, question)))
