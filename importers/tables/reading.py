"""The one reader of users' tables: text files, workbooks, Parquet, JSON and data frames."""

import os
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, notify
from loopforest.engine.models.checks import checked_mapping
from loopforest.engine.options import Option
from loopforest.importers.tables import frames, workbooks
from loopforest.importers.tables.cells import Cells, array_of, buffers, clean, string_array
from loopforest.importers.tables.delimited import split
from loopforest.importers.tables.margins import Body, find_body, square_off
from loopforest.importers.tables.numbers import infer_decimal_mark, is_missing, is_number, looks_numeric, shapes
from loopforest.importers.tables.table import HEADER, Columns, Table, as_list
from loopforest.storage.text import MAX_FILE_BYTES, decode, read_bytes

TableSource = Any  # a path, a data frame, a mapping of columns, or rows
DecimalMark = Literal[".", ","]
Replacements = Mapping[str, object] | None

_CELLS_PER_STEP = 1 << 20
_ALLELE_COUNT = re.compile(r"0*([2-9]|[1-9][0-9]+)")
# A factor or a logarithm would change the numbers, and inf or #REF! stands for one.
_UNIT = re.compile(r"(?i)(?!.*(log|\bln|inf|#))[(\[]?(1 ?/)?\D+(-1)?[)\]]?")


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """What users can say about a file. `header_rows` only keeps those rows from being taken for titles.

    With `titled` the titles are put to use, so no notice says that they are skipped.
    `where` is a condition in SQL that the rows of data must pass.
    Without `can_replace`, the user has no such option for this file, and no message suggests it.
    """

    sheet: Columns = None
    all_sheets: bool = False
    encoding: str | None = None
    decimal: DecimalMark | None = None
    delimiter: str | None = None
    header_rows: int | None = None
    titled: bool = False
    replace: Replacements = None
    where: str | None = None
    can_replace: bool = True
    most_bytes: int = MAX_FILE_BYTES


def read_table(source: TableSource, options: TableOptions | None = None) -> Table:
    """Read one table. Of several chosen sheets, the last is read."""
    options = options or TableOptions()
    sheets = as_list(options.sheet)
    if len(sheets) > 1:
        notify(f"Only a landscape can come from several sheets, so the last {Option('sheet')}, {sheets[-1]}, holds.")
    return _without_units(read_tables(source, replace(options, sheet=sheets[-1:]))[0])


def _without_units(table: Table) -> Table:
    """Leave out a row under the header that has nothing but units, each above a number."""
    if table.height < 3 or table.header is not None or any(map(is_number, table.row(0))):
        return table
    if not _are_units(table.row(1), table.row(0), table.row(2)):
        return table
    notify(f"{table.place}: took line {table.lines[1]} for units, which are not converted.")
    return table.without_rows([1], "of units")


def _are_units(cells: list[str], heads: list[str], below: list[str]) -> bool:
    filled = [c for c, cell in enumerate(cells) if not is_missing(cell)]
    return bool(filled) and all(
        _UNIT.fullmatch(cells[c]) and cells[c] not in heads and is_number(below[c]) for c in filled
    )


def _under_plain_header(table: Table) -> Table:
    """Take the first row for the header if it holds no number, or has an empty corner as a matrix does."""
    if table.header is not None:
        return table
    first_row = table.row(0)
    return table.with_header(not first_row[0] or not any(map(looks_numeric, first_row)))


def read_tables(
    source: TableSource, options: TableOptions, data_of: Callable[[Table], Table] = _under_plain_header
) -> list[Table]:
    """Read one table, or one for each chosen sheet.

    `data_of` gives a table's rows of data under their heads. Only those are put to the condition `where`.
    """
    if options.decimal not in (None, ".", ","):
        raise ModelError(f"decimal is {options.decimal!r}; it must be '.' or ','.")
    if isinstance(source, str | os.PathLike):
        tables = _read_file(os.fspath(source), options)
    else:
        tables = [_frame_table(frames.frame_cells(source), "the table")]
    if tables[0].sheet is None and (as_list(options.sheet) or options.all_sheets):
        notify(f"{tables[0].place} is no workbook, so it has no sheets to choose from.")
    for text, value in checked_mapping(options.replace, "replace").items():
        tables = _with_replacement(tables, text, value)
    return [_select_rows(_with_options(table, options), data_of) for table in tables]


def _with_replacement(tables: list[Table], text: object, value: object) -> list[Table]:
    changed = [_replace_cells(table, clean(str(text)), "" if value is None else clean(str(value))) for table in tables]
    if changed == tables:
        notify(f"{tables[0].place}: {Option('replace')}: no cell is {text!r}.")
    return changed


def _with_options(table: Table, options: TableOptions) -> Table:
    mark = options.decimal or _decimal_mark(table)
    return replace(table, mark=mark, where=options.where, can_replace=options.can_replace)


def _select_rows(whole: Table, data_of: Callable[[Table], Table]) -> Table:
    if whole.where is None:
        return whole
    from loopforest.importers.tables.selection import passing_rows  # DuckDB is slow to import

    data = data_of(whole)
    failing_lines = data.lines[~passing_rows(data, whole.where)]
    return whole.without_rows(np.isin(whole.lines, failing_lines), f"left out by {Option('where')}")


def _read_file(place: str, options: TableOptions) -> list[Table]:
    data = read_bytes(place, options.most_bytes)
    if workbooks.is_workbook(data):
        sheets = workbooks.sheets(data, place, list(map(str, as_list(options.sheet))), options.all_sheets)
        return [
            replace(_laid_out_table(cells, f"{place}, sheet {name!r}", options, ""), sheet=name)
            for name, cells in sheets.items()
        ]
    if data.startswith(b"PAR1"):
        return [_frame_table(frames.parquet_cells(data, place), place)]
    text = decode(data, place, options.encoding)
    del data
    if document := frames.json_cells(text, place):
        return [_frame_table(document, place)]
    cells, delimiter = split(text, place, options.delimiter)
    del text
    return [_magellan_table(cells, place) or _laid_out_table(cells, place, options, delimiter)]


def _frame_table(frame: frames.FrameCells, place: str) -> Table:
    table = _table(frame.cells, place, Body(np.arange(len(frame.cells)), lacks_corner=False, headings=[]))
    return replace(table, known_header_rows=frame.header_rows, levels=frame.levels, reference=frame.wild_type)


def _laid_out_table(cells: Cells, place: str, options: TableOptions, delimiter: str) -> Table:
    """Cut a table out of what people lay out with margins: text, or a workbook, whose delimiter is ""."""
    body = find_body(cells, place, delimiter, headed=options.header_rows is not None, titled=options.titled)
    table = replace(_table(cells, place, body), delimiter=delimiter)
    corner = table.row(0)[0]
    if delimiter and corner.startswith("#") and not looks_numeric(corner) and not is_missing(corner):
        return table.with_text((0, 0), corner.lstrip("# "))  # a header, as NumPy writes it
    return table


def _table(cells: Cells, place: str, body: Body) -> Table:
    if not len(body.rows):
        raise ModelError(f"{place}: holds no table. Check that it is the right file.")
    if cells.texts[-1].as_py():
        cells = replace(cells, texts=pa.concat_arrays([cells.texts, string_array([""])]))
    index, used = square_off(cells, body.rows, body.lacks_corner, place)
    return Table(
        place,
        cells.texts,
        index,
        lines=cells.lines[body.rows],
        positions=used + 1,
        typed=np.append(cells.typed, False).astype(np.bool_),
        headings=tuple(body.headings),
        rows_in_file=len(cells),
        skipped=Counter({"of titles, comments or totals": len(cells) - len(body.rows)}),
    )


def _magellan_table(cells: Cells, place: str) -> Table | None:
    """Read a file in MAGELLAN's format, or give None for any other file.

    Its first line counts each locus's alleles. Each other has the alleles, a fitness and perhaps its sd.
    """
    if len(cells) < 3 or not all(map(_ALLELE_COUNT.fullmatch, cells.row(0).cells)):
        return None
    counts = list(map(int, cells.row(0).cells))
    if not (cells.widths[1:] == cells.widths[1]).all() or cells.widths[1] - len(counts) not in (1, 2):
        return None
    for locus, count in enumerate(counts):
        alleles = cells.texts.take(cells.starts[1:] + locus)
        known = array_of(pc.is_in(alleles, string_array(map(str, range(min(count, 1000))))))
        if not known.all():
            if ".fl" not in place.lower():
                return None
            line = cells.lines[1 + known.argmin()]
            raise ModelError(
                f"{place}, line {line}: locus {locus + 1} has the allele {alleles[int(known.argmin())].as_py()!r}, but "
                f"the first line gives it {count} alleles, which count from 0. Mend one of the two lines."
            )
    table = _table(cells, place, Body(np.arange(1, len(cells)), lacks_corner=False, headings=[]))
    heads = (*(f"locus {locus + 1}" for locus in range(len(counts))), "fitness", "sd")
    return replace(table, header=heads[: table.width], reference="0" * len(counts), skipped=Counter({HEADER: 1}))


def _replace_cells(table: Table, text: str, value: str) -> Table:
    """Replace a text in the columns of measurements, so that 0=NA spares the loci. If none has it, do so anywhere."""
    matches = array_of(pc.equal(table.texts, text))[table.index]
    if not matches.any():
        return table
    measured = [
        column
        for column in np.flatnonzero(matches[1:].any(axis=0)).tolist()
        if _holds_measurements(table.sample(column)[1:], text)
    ]
    if measured:
        matches[:, np.setdiff1d(np.arange(table.width), measured)] = False
    return table.with_text(matches, value)


def _holds_measurements(cells: Sequence[str], text: str) -> bool:
    """Whether a column holds measurements, judging by its cells other than `text`."""
    others = [cell for cell in cells if cell != text and not is_missing(cell)]
    numbers = list(filter(looks_numeric, others))
    return not others or (2 * len(numbers) > len(others) and not all(re.fullmatch("[01]+", cell) for cell in numbers))


def _decimal_mark(table: Table) -> str | None:
    """Find the table's decimal separator, or give None if its numbers leave that open."""
    letters = buffers(table.texts)[1]
    if not (letters == ord(",")).any():
        return "."
    if table.delimiter == ";" and not (letters == ord(".")).any():
        return ","
    seen: set[str] = set()
    step = max(1, _CELLS_PER_STEP // table.width)
    for start in range(0, table.height, step):
        index = table.index[start : start + step]
        for part in index.T if table.width < len(index) else [index.ravel()]:
            texts = table.texts.take(part[~table.typed.take(part, mode="clip")])
            letters = buffers(texts)[1]
            if ((letters == ord(",")) | (letters == ord("."))).any():
                seen.update(shapes(texts)[0])
    return infer_decimal_mark(seen, table.delimiter)
