"""Estimates for a user's query, from a sample that is drawn for it or from a stored one."""

import math
import sys
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
import pyarrow as pa

from loopforest.engine.errors import CatalogError, QueryError, join_names, notify
from loopforest.engine.models.model import Model
from loopforest.engine.options import Option
from loopforest.queries.catalogs.sample_offer import chooses_more_than_roots, obstacles_to_sample
from loopforest.queries.catalogs.sql_exact import query_without_catalog
from loopforest.queries.catalogs.sql_stream import (
    QUERY_FAILED,
    shadowing_notice,
    start_query,
)
from loopforest.queries.filters import Filter, Selection, resolve_filter
from loopforest.queries.keys import SAMPLE_KEY
from loopforest.queries.question import SolverOptions
from loopforest.queries.samples.drawing import SampleRequest, draw_sample
from loopforest.queries.samples.notices import sample_notices
from loopforest.queries.samples.views import prepare_query
from loopforest.queries.weights import out_of_range
from loopforest.storage.rewriting.user_query import RELATIONS, UserQuery, condition_query
from loopforest.storage.samples.record import RootDraws, SampleRecord
from loopforest.storage.samples.sample import OpenSample

_WEIGHT_SIZES = {"weight", "log10_weight"}


def query_new_sample(
    model: Model,
    query: UserQuery,
    filter: Filter,
    options: SolverOptions,
    *,
    size: int,
    seed: int | None,
    stack: ExitStack,
) -> pa.RecordBatchReader:
    """Draw forests, paths or both, as the query needs, and answer from them."""
    roots = None if filter.roots is None else tuple(filter.roots)
    request = SampleRequest(size, 0 if seed is None else seed, roots, options.anchor)
    forests, paths = _reads_forests(query), _reads_paths(query)
    if not forests and not paths:
        return query_without_catalog(model, query, filter, options, stack)
    _check_filter_of_pathways(query, filter)
    if obstacles := obstacles_to_sample(model, options):
        raise QueryError(f"A sample of {len(model.traits):,} traits takes no {join_names(obstacles)}; leave it out.")
    selection = resolve_filter(model, filter)
    sample = draw_sample(
        model, request, forests=forests, paths=paths, mean_fitness=options.mean_fitness, max_forests=options.max_forests
    )
    return _query_sample(stack.enter_context(sample), query, filter, selection)


def query_stored_sample(
    sample: OpenSample, model: Model, query: UserQuery, filter: Filter, options: SolverOptions
) -> pa.RecordBatchReader:
    """Answer from a stored sample, if it was drawn for this model and these options."""
    _check_filter_of_pathways(query, filter)
    _check_same_model(sample, model)
    selection = resolve_filter(model, filter)
    _check_same_options(sample, filter, options)
    shadowing = sample.shadowing_macros()
    if shadowing:
        notify(shadowing_notice(str(sample.path), shadowing))
    return _query_sample(sample, query, filter, selection)


def _reads_forests(query: UserQuery) -> bool:
    return query.may_read_forests or "samples" in query.tables


def _reads_paths(query: UserQuery) -> bool:
    return query.may_list_relations or bool(query.tables & {"pathways", "path_rows"})


def _check_filter_of_pathways(query: UserQuery, filter: Filter) -> None:
    if "pathways" in query.tables and chooses_more_than_roots(filter):
        raise QueryError(
            f"On a sample, `pathways` takes no filter but {Option('roots')}, as its paths are drawn apart from the "
            "forests. Leave out the other filters; a condition on `path` can go into the query."
        )


def _check_same_model(sample: OpenSample, model: Model) -> None:
    drawn_for = sample.record.model
    if model is drawn_for:
        return
    same_graph = (model.traits, model.graph, model.tags) == (drawn_for.traits, drawn_for.graph, drawn_for.tags)
    if not same_graph:
        raise _drawn_otherwise(sample, "for a model with other traits, mutations or tags")
    same_growth = np.array_equal(model.growth_rates(), drawn_for.growth_rates())
    if not same_growth or not np.array_equal(model.mutation_rates(), drawn_for.mutation_rates()):
        raise _drawn_otherwise(sample, "at other rates")


def _check_same_options(sample: OpenSample, filter: Filter, options: SolverOptions) -> None:
    record = sample.record
    if options.mean_fitness is not None:
        raise _drawn_otherwise(sample, "at the model's own mean fitness")
    if options.anchor is not None:
        anchor = record.model.traits[record.model.trait_number(options.anchor, "anchor")]
        if anchor != record.anchor:
            raise _drawn_otherwise(sample, f"from the anchor {record.anchor}, not {anchor}")
    missing = [root for root in filter.roots or () if root not in record.roots]
    if missing:
        raise _drawn_otherwise(sample, f"for {_roots_text(record.roots)}, not for {_roots_text(missing)}")


def _drawn_otherwise(sample: OpenSample, how: str) -> CatalogError:
    return CatalogError(
        f"{sample.path} is a sample that was drawn {how}, and it may lack the forests that matter here. "
        f"Give the model in its place, with {Option('sample', sample.record.size)}, to draw anew."
    )


def _roots_text(roots: Sequence[str]) -> str:
    return f"the root {roots[0]}" if len(roots) == 1 else f"the roots {join_names(roots, 6)}"


def _query_sample(sample: OpenSample, query: UserQuery, filter: Filter, selection: Selection) -> pa.RecordBatchReader:
    record = sample.record
    notify(*selection.notices, *query.unknown_trait_notices(record.model.traits))
    notify(*_unsampled_root_notices(record, query, filter))
    with sample.reading(None if filter.where is None else f"where is {filter.where!r}") as connection:
        fast_text = prepare_query(connection, record.model, selection, query.text)
    with sample.reading(QUERY_FAILED) as connection:
        # These come before the query runs, as one may be a refusal.
        notices = _honesty_notices(record, query, filter, connection.sql(query.text).columns)
        rows = start_query(connection, query.text, fast_text)
    notify(*notices)
    if not notices:
        return rows
    return pa.RecordBatchReader.from_batches(rows.schema.with_metadata({SAMPLE_KEY: " ".join(notices)}), rows)


def _honesty_notices(record: SampleRecord, query: UserQuery, filter: Filter, columns: Sequence[str]) -> list[str]:
    # The owner's own views may read anything.
    reads_others = query.names_tables_plainly and bool(query.tables - RELATIONS)
    filter_reads_weight = filter.where is not None and bool(condition_query(filter.where).words & _WEIGHT_SIZES)
    reads_weight = query.reads_weight(columns)
    roots = record.roots if filter.roots is None else tuple(filter.roots)
    notices = sample_notices(
        record,
        reads_forests=_reads_forests(query) or reads_others,
        reads_pathways="pathways" in query.tables,
        reads_weight=reads_weight,
        roots=roots,
    )
    if reads_weight and any(_may_leave_doubles(draws) for draws in record.draws if draws.root in roots):
        notices.append(out_of_range("The query"))
    if filter_reads_weight:
        notices.append(
            f"{Option('Filter(where=...)')} reads the weight of a row, which on a sample says how often the forest was "
            "drawn, and is not the product of its rates."
        )
    return notices


def _may_leave_doubles(draws: RootDraws) -> bool:
    if not draws.drawn:
        return False
    log10_one_draw = draws.log10_total - math.log10(draws.drawn)
    return log10_one_draw < sys.float_info.min_10_exp or draws.log10_total > sys.float_info.max_10_exp


def _unsampled_root_notices(record: SampleRecord, query: UserQuery, filter: Filter) -> list[str]:
    """Point out the traits that the query or the filter's `where` takes for roots, and that were not drawn."""
    strings = query.trait_strings()
    if filter.where is not None:
        strings += condition_query(filter.where).trait_strings()
    named = dict.fromkeys(string.text for string in strings if string.is_root)
    missing = [root for root in named if root not in record.roots and root in record.model.traits]
    if not missing:
        return []
    return [
        f"The sample was not drawn for {_roots_text(missing)}, so it has no rows there; it has "
        f"{_roots_text(record.roots)}. {Option('roots')} chooses the roots when a sample is drawn."
    ]
