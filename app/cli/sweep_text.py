"""The rows of a sweep, as a table that fits the terminal."""

import shutil
from collections.abc import Sequence
from itertools import chain, islice
from typing import TYPE_CHECKING

from loopforest.cli.output import COLUMN_GAP, ROWS_MEASURED, cell, print_table

if TYPE_CHECKING:
    import pyarrow as pa

_TROUBLES = ("invalid: ", "no direction: ", "inaccurate: ")


def print_fitted(reader: "pa.RecordBatchReader") -> None:
    """Shorten the numbers, and leave out columns of results, until the table fits."""
    from loopforest.storage.results.exports import python_rows

    headings = reader.schema.names
    rows = python_rows(reader)
    first_rows = list(islice(rows, ROWS_MEASURED))
    shown = _columns_that_fit(headings, first_rows)
    short_rows = ([_shortened(row[column]) for column in shown] for row in chain(first_rows, rows))
    print_table([headings[column] for column in shown], short_rows)
    if len(shown) < len(headings):
        print(f"\n{len(shown)} of {len(headings):,} columns fit; -o FILE and --json have all.")


def _shortened(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, str) and value.startswith(_TROUBLES):
        return value.partition(":")[0]
    return value


def _columns_that_fit(headings: list[str], rows: Sequence[Sequence[object]]) -> list[int]:
    def width(column: int) -> int:
        values = [headings[column], *(row[column] for row in rows)]
        return len(COLUMN_GAP) + max(len(cell(_shortened(value))) for value in values)

    shown = _essential_columns(headings, rows)
    room = shutil.get_terminal_size().columns - sum(map(width, shown))
    optional = [column for column in range(len(headings)) if column not in shown]
    optional.sort(key=lambda column: _priority(headings[column], [row[column] for row in rows]))
    for column in optional:
        room -= width(column)
        if room < 0:
            break
        shown.append(column)
    return shown


def _essential_columns(headings: list[str], rows: Sequence[Sequence[object]]) -> list[int]:
    """List those that are always shown: the point, its mean fitness and commonest trait, and any warning."""
    columns = [*range(headings.index("mean_fitness") + 1), headings.index("commonest")]
    status = headings.index("status")
    if any(row[status] != "ok" for row in rows):
        columns.append(status)
    if headings[-1] == "truncation_error":
        columns.append(len(headings) - 1)
    return columns


def _priority(heading: str, values: list[object]) -> tuple[int, float]:
    """Put the control direction first, then frequencies, then the rest. Within each, the largest values come first."""
    largest = max((abs(value) for value in values if isinstance(value, float)), default=0)
    if heading.startswith(("direction", "cosine")):
        return 0, -largest
    if heading.startswith("distribution"):
        return 1, -largest
    return 2, -largest
