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
from loopforest.storage.catalogs.relations import (
    Relations,
    combine_exits_sql,
    forest_columns,
    tag_columns,
)
from loopforest.storage.sql_text import literal

if TYPE_CHECKING:
    from loopforest.storage.catalogs.catalog import Catalog, Columns
    from loopforest.storage.connection import Connection

# The method "auto" builds a catalog of up to this many forests unasked.
AUTO_FORESTS = 2_000_000
LOG_WEIGHTED_FORESTS = "log_weighted_forests"

T = TypeVar("T")


@dataclass(frozen=True)
class Source:
    """An open catalog, matched to the question's model."""

    catalog: "Catalog"
    binding: Binding

    def reading(self, question: Question) -> AbstractContextManager["Connection"]:
        """Lend the catalog's connection. An SQL error is blamed on the question's `where`, if it has one."""
        return self.catalog.reading(_place_of_errors(question))

    def run(self, question: Question, statements: Sequence[str]) -> "Columns":
        """Run the statements, on the question's cluster if it has one, and give the columns of the last."""
        # A subquery must see all rows, so it keeps the work here.
        has_subquery = re.search(
            r"\b(select|from|table|pivot|unpivot)\b", question.selection.where or "", re.IGNORECASE
        )
        client = None if has_subquery else question.client
        return self.catalog.columns(statements, _place_of_errors(question), client)

    def relations(self, question: Question, unweighted: str | None = None) -> Relations:
        """Define the public relations with the question's weights and tags.

        `unweighted` is a reason why there are no weights. A query that reads one then fails with that reason.
        """
        if unweighted is None:
            weights = question.exit_weights()
            weight = combine_exits_sql(self.binding, 1.0, *weights.doubles, "*")
            sign = combine_exits_sql(self.binding, 1, *weights.signs, "*")
            log10_size = combine_exits_sql(self.binding, 0.0, *weights.logs, "+")
        else:
            failure = f"error({literal(unweighted)})"
            weight = log10_size = f"{failure}::DOUBLE"
            sign = f"{failure}::INTEGER"
        plain = forest_columns(self.binding)
        weighted = {**plain, "weight": weight, **tag_columns(self.binding, question.selection.tags)}
        log_weighted = {**weighted, "weight_sign": sign, "log10_weight": log10_size}
        return Relations(
            self.binding, {"forests": plain, "weighted_forests": weighted, LOG_WEIGHTED_FORESTS: log_weighted}
        )

    def kept_rows(self, question: Question, weighted: bool = True) -> str:
        """Give SQL for the stored rows that pass the filter. Unless `weighted`, the filter may not read weights."""
        selection = question.selection
        if not selection.clauses or not (selection.needs_rows or self.holds_more(question)):
            return "forest_rows"
        if weighted and selection.where is not None:
            relations = self.relations(question)
        else:
            relations = self.relations(question, unweighted="weight changes from point to point")
        from loopforest.storage.rewriting.filtering import rows_passing

        with self.reading(question) as connection:
            return rows_passing(connection, relations, selection.condition, selection.where)

    def holds_more(self, question: Question) -> bool:
        """Say whether the catalog may hold forests that the question's count filters do not keep."""
        return not self.binding.limits.within(question.selection.limits, question.model.graph)


def _place_of_errors(question: Question) -> str | None:
    return None if question.selection.where is None else f"where is {question.selection.where!r}"


def empty_filter() -> QueryError:
    return QueryError("The filter keeps no forest, so there is nothing to sum. Loosen it.")


def with_source(question: Question, work: Callable[[Source | None], T], keep_open: ExitStack | None = None) -> T:
    """Do the work with a catalog, or with None for determinants. A damaged cache entry is rebuilt once.

    The catalog is closed when the work is done, or with `keep_open` when that stack is closed.
    """
    limits = question.selection.limits
    if not question.keeps_all_forests and not count_forests(question.model.graph, limits):
        raise empty_filter()

    def attempt() -> T:
        with ExitStack() as stack:
            catalog = stack.enter_context(_choose_catalog(question))
            if catalog is None:
                return work(None)
            result = work(Source(catalog, bind(catalog.record, question.model, catalog.path, limits)))
            if keep_open is not None:
                keep_open.enter_context(stack.pop_all())
            return result

    try:
        return attempt()
    except DamagedCatalog as fault:
        if question.catalog is not None:
            raise
        from loopforest.storage.catalogs.cache_folder import discard

        discard(fault)
    return attempt()


def _choose_catalog(question: Question) -> AbstractContextManager["Catalog | None"]:
    """Open the user's catalog, or find or build one in the cache. None stands for determinants."""
    model = question.model
    limits = question.selection.limits
    required = question.method == "catalog" or question.selection.needs_rows or question.catalog is not None
    if question.method == "determinant" or (model.graph.n > MAX_LISTED_TRAITS and not required):
        return nullcontext()
    # Determinants do without DuckDB, which is slow to import.
    from loopforest.storage.catalogs import cache_folder
    from loopforest.storage.catalogs.catalog import open_catalog

    if question.catalog is not None:
        return open_catalog(question.catalog)
    cached = cache_folder.find(model, limits)
    if cached is not None:
        return cached
    affordable = min(AUTO_FORESTS, question.max_forests)
    if question.total_forests <= affordable:
        # A complete catalog also serves later questions with other filters.
        limits = Limits.none(model.graph)
    elif not required and count_forests(model.graph, limits) > affordable:
        return nullcontext()
    return cache_folder.build_entry(plan(model, limits, question.max_forests, partial(has_denominator, question)))
