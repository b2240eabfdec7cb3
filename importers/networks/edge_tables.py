"""`read_edges`: a list of mutations as a model."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from loopforest.engine.errors import ModelError, join_names, notify
from loopforest.engine.models.edges import ListedEdges, check_model_size
from loopforest.engine.models.graph import BasicGraph, Index, first_repeat
from loopforest.engine.models.measured import Errors
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import Rates
from loopforest.importers.imported import Imported
from loopforest.importers.networks.edge_columns import edge_columns
from loopforest.importers.networks.growth_tables import growth_of
from loopforest.importers.tables.cells import encoded
from loopforest.importers.tables.exact_text import doubles
from loopforest.importers.tables.numbers import is_missing
from loopforest.importers.tables.reading import DecimalMark, Replacements, TableOptions, TableSource, read_table
from loopforest.importers.tables.table import Columns, Table, several
from loopforest.storage.progress import track_share

_MOST_BYTES = 2**30


def read_edges(
    table: TableSource,
    *,
    growth: TableSource = None,
    from_column: str | int | None = None,
    to_column: str | int | None = None,
    rate_column: str | int | None = None,
    ignore_column: Columns = None,
    replace: Replacements = None,
    name: str = "",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    delimiter: str | None = None,
) -> Model:
    """Read the columns from, to, rate and an optional tag, from a path or a data frame.

    Growth rates come from `growth`, a table or a mapping of traits to rates, or are zero.
    """
    return import_edges(**locals()).model


@track_share("Importing")
def import_edges(table: TableSource, growth: TableSource = None, name: str = "", **given: Any) -> Imported:
    """The arguments are those of `read_edges`."""
    options = TableOptions.among(given | {"most_bytes": _MOST_BYTES})
    chosen = {role: several(given.get(f"{role}_column")) for role in ("from", "to", "rate")}
    read, columns = edge_columns(read_table(table, options), chosen | {"ignored": several(given.get("ignore_column"))})
    traits, ends = encoded(read.texts.take(read.index[:, [columns["from"], columns["to"]]].ravel()))
    sources, targets = ends[::2], ends[1::2]
    rates = read.numbers([columns["rate"]], required=True)
    _check_edges(read, traits, sources, targets, rates)
    check_model_size(len(traits), read.height, read.place)
    if alike := _alike(traits):
        notify(
            f"{read.place}: the traits {join_names(alike)} differ only by case, and are kept apart. Check their spelling."
        )
    errors: Errors = {}
    if growth is None:
        notify(f"{read.place}: no --growth was given, so all growth rates are zero.")
        values = dict.fromkeys(traits, "0")
    else:
        values, errors = growth_of(read_table(growth, options.for_another_file()), traits, False)
    # The table of growth rates sets the order of the traits.
    place = {trait: number for number, trait in enumerate(values)}
    order = np.array([place[trait] for trait in traits], dtype=np.int32)
    tags, tag_codes = read.encoded(columns["tag"]) if "tag" in columns else ([], None)
    graph = BasicGraph(len(traits), order[sources], order[targets])
    named = [None if is_missing(tag) else tag for tag in tags]
    edges = ListedEdges(graph, Rates(*encoded(rates)), named, tag_codes)
    model = Model.of_columns(list(values), list(values.values()), edges, name=name).with_errors(errors)
    roles = {column: role for role, column in columns.items()}
    return Imported(model, [(head, roles.get(c, "ignored")) for c, head in enumerate(read.names)])


def _check_edges(table: Table, traits: list[str], sources: Index, targets: Index, rates: pa.Array) -> None:
    def at(row: int) -> str:
        return f"{table.place}, line {table.lines[row]}"

    blank = traits.index("") if "" in traits else -1
    for row in np.flatnonzero((sources == blank) | (targets == blank))[:1].tolist():
        raise ModelError(f"{at(row)}: a trait is missing; each mutation needs from, to and rate.")
    for row in np.flatnonzero(sources == targets)[:1].tolist():
        raise ModelError(
            f"{at(row)} leads from {traits[sources[row]]!r} to itself; remove it. Growth rates go in --growth."
        )
    if (twice := first_repeat(sources.astype(np.int64) * len(traits) + targets)) is not None:
        first, row = twice
        raise ModelError(
            f"{at(row)} is a duplicate of line {table.lines[first]}, {traits[sources[row]]} -> {traits[targets[row]]}; "
            "list each edge once, with the sum of its rates."
        )
    for row in np.flatnonzero(doubles(rates, f"{table.place}: a rate") < 0)[:1].tolist():
        raise ModelError(f"{at(row)}: the rate is {rates[row]}; a mutation rate cannot be negative.")


def _alike(traits: Iterable[str]) -> list[str]:
    first: dict[str, str] = {}
    return [
        f"{first[trait.casefold()]} and {trait}"
        for trait in traits
        if first.setdefault(trait.casefold(), trait) != trait
    ]
