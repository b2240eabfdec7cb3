"""`read_edges`: a list of mutations as a model."""

from __future__ import annotations

import dataclasses
from collections import Counter

import numpy as np
import pyarrow as pa

from loopforest.engine.errors import ModelError, join_names, notify
from loopforest.engine.models.edges import ListedEdges, check_model_size
from loopforest.engine.models.graph import BasicGraph, Index, first_repeat
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import Rates
from loopforest.engine.options import Option
from loopforest.importers.imported import Imported, row_summary
from loopforest.importers.networks.edge_columns import EdgeChoices, edge_columns
from loopforest.importers.networks.growth_tables import read_growth
from loopforest.importers.scales import scaled, unit_exponent
from loopforest.importers.tables.cells import encode_distinct
from loopforest.importers.tables.exact_text import to_doubles
from loopforest.importers.tables.numbers import is_missing
from loopforest.importers.tables.reading import DecimalMark, Replacements, TableOptions, TableSource, read_table
from loopforest.importers.tables.table import Columns, Table, as_list
from loopforest.storage.progress import track_share

_MAX_BYTES = 2**30


def read_edges(
    table: TableSource,
    *,
    growth: TableSource = None,
    from_column: str | int | None = None,
    to_column: str | int | None = None,
    rate_column: str | int | None = None,
    ignore_column: Columns = None,
    replace: Replacements = None,
    where: str | None = None,
    name: str = "",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    delimiter: str | None = None,
) -> Model:
    """Make a model from a table that has a row for each mutation.

    The table has the columns from, to and rate, and may have a column tag. Other common headings, such as source,
    target and weight, are recognized too. Name a column by its heading, or by its number from 1.

    Parameters
    ----------
    table : path, data frame, mapping or array
        A file (CSV or other text, xlsx, Parquet or JSON), a pandas, Polars or Arrow table, a mapping of columns,
        or a list of rows.
    growth : path, data frame or mapping, optional
        The growth rate of each trait, as a table of two columns or a mapping. It also sets the order of the traits.
        By default all growth rates are 0.
    from_column : str or int, optional
        The column of the traits that mutations start from.
    to_column : str or int, optional
        The column of the traits that they lead to.
    rate_column : str or int, optional
        The column of mutation rates.
    ignore_column : str, int or list, optional
        The columns to leave out. A pattern such as "note*" may stand for several.
    replace : mapping of str to number or str, optional
        What to read in place of certain cells, as in `{"<0.01": 0}`. The replacement "NA" makes a cell empty.
    where : str, optional
        Keep only the rows that pass this condition in SQL, such as "rate > 0". Traits that are left without any
        mutation are left out.
    name : str, optional
        The model's title.
    sheet : str, optional
        The sheet to read from a workbook.
    encoding : str, optional
        The encoding of a text file. By default UTF-8, UTF-16, UTF-32 and Windows-1252 are recognized.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,234 that leave it in doubt.
    delimiter : str, optional
        What separates the cells of a text file: one character, "tab" or "space". By default it is detected.

    Returns
    -------
    Model
        The model, with the mutations in the order of the rows.

    Raises
    ------
    ModelError
        If the columns are in doubt, a mutation is listed twice or has a negative rate, or `growth` lacks a trait.

    See Also
    --------
    read_landscape, read_matrix, from_networkx

    Examples
    --------
    Cells switch to a persister state and back. About one in a thousand is a persister:

    >>> import loopforest as lf
    >>> table = {"from": ["growing", "persister"], "to": ["persister", "growing"], "rate": [0.001, 0.1]}
    >>> model = lf.read_edges(table, growth={"growing": 1, "persister": 0})
    >>> lf.solve(model).distribution.round(5).tolist()
    [0.99909, 0.00091]
    """
    options = TableOptions(
        sheet=sheet, encoding=encoding, decimal=decimal, delimiter=delimiter, replace=replace, where=where
    )
    choices = EdgeChoices({"from": from_column, "to": to_column, "rate": rate_column}, as_list(ignore_column))
    return import_edges(table, growth, choices, options, name).model


@track_share("Importing")
def import_edges(
    table: TableSource, growth: TableSource, choices: EdgeChoices, options: TableOptions, name: str = ""
) -> Imported:
    """Do as `read_edges` does, and also say how the table was understood."""
    edge_list, columns = edge_columns(read_table(table, dataclasses.replace(options, most_bytes=_MAX_BYTES)), choices)
    traits, ends = encode_distinct(edge_list.texts.take(edge_list.index[:, [columns["from"], columns["to"]]].ravel()))
    sources, targets = ends[::2], ends[1::2]
    rates = edge_list.numbers([columns["rate"]], required=True)
    exponent = unit_exponent(edge_list.heads[columns["rate"]], edge_list.place, can_replace=True)
    _check_edges(edge_list, traits, sources, targets, rates)
    check_model_size(len(traits), edge_list.height, edge_list.place)
    _notify_of_case(traits, edge_list.place)
    growth_list = read_growth(growth, traits, edge_list.place, options)
    if options.where is not None:
        growth_list = growth_list.without_other_traits(traits)
    growth_rates, errors = growth_list.by_label(traits)
    # The table of growth rates sets the order of the traits.
    numbers = {trait: number for number, trait in enumerate(growth_rates)}
    order = np.array([numbers[trait] for trait in traits], dtype=np.int32)
    tags, tag_codes = edge_list.distinct_cells(columns["tag"]) if "tag" in columns else ([], None)
    graph = BasicGraph(len(traits), order[sources], order[targets])
    tag_names = [None if is_missing(tag) else tag for tag in tags]
    rate_texts, rate_codes = encode_distinct(rates)
    edges = ListedEdges(graph, Rates(scaled(rate_texts, exponent, edge_list.place), rate_codes), tag_names, tag_codes)
    model = Model.of_columns(list(growth_rates), list(growth_rates.values()), edges, name=name).with_errors(errors)
    roles = {column: role for role, column in columns.items()}
    rows = row_summary(Counter(used=edge_list.rows_used) + Counter(edge_list.skipped_rows))
    return Imported(model, [(head, roles.get(c, "ignored")) for c, head in enumerate(edge_list.names)], {"rows": rows})


def _check_edges(table: Table, traits: list[str], sources: Index, targets: Index, rates: pa.Array) -> None:
    def at(row: int) -> str:
        return f"{table.place}, line {table.lines[row]}"

    blank = traits.index("") if "" in traits else -1
    incomplete = np.flatnonzero((sources == blank) | (targets == blank))
    if len(incomplete):
        raise ModelError(f"{at(incomplete[0])}: a trait is missing; each mutation needs from, to and rate.")
    loops = np.flatnonzero(sources == targets)
    if len(loops):
        row = int(loops[0])
        raise ModelError(
            f"{at(row)} leads from {traits[sources[row]]!r} to itself; remove it. "
            f"Growth rates go in {Option('growth')}."
        )
    twice = first_repeat(sources.astype(np.int64) * len(traits) + targets)
    if twice is not None:
        first, row = twice
        raise ModelError(
            f"{at(row)} is a duplicate of line {table.lines[first]}, {traits[sources[row]]} -> {traits[targets[row]]}; "
            "list each edge once, with the sum of its rates."
        )
    negative = np.flatnonzero(to_doubles(rates, f"{table.place}: a rate") < 0)
    if len(negative):
        row = int(negative[0])
        raise ModelError(f"{at(row)}: the rate is {rates[row]}; a mutation rate cannot be negative.")


def _notify_of_case(traits: list[str], place: str) -> None:
    first_spellings = {trait.casefold(): trait for trait in reversed(traits)}
    pairs = [f"{first} and {trait}" for trait in traits if (first := first_spellings[trait.casefold()]) != trait]
    if pairs:
        notify(f"{place}: the traits {join_names(pairs)} differ only by case, and are kept apart. Check the spelling.")
