"""The columns of a table that sets parameters row by row, as a schedule or the points of a sweep do."""

import re
from collections.abc import Collection

from loopforest.engine.errors import ModelError, match_name, notify
from loopforest.importers.scales import scale_in
from loopforest.importers.tables.table import Table
from loopforest.importers.tables.words import all_words

_WITH_UNIT = re.compile(r"(?P<name>.+?) ?(\(.*\)|\[.*\]|(,| in| per) .+)")
_SERIAL = re.compile(r"(step|phase|stage|point|run|row|index|id|order)( (n|no|nr|number|id))?|n[or]|number")
_REMARKS = re.compile(r"(note|comment|remark|description|label)s?")


def without_unit(head: str) -> str:
    match = _WITH_UNIT.fullmatch(head)
    return match["name"] if match else head


def parameter_of(table: Table, column: int, parameters: Collection[str]) -> str | None:
    """Find the parameter that heads a column, perhaps with a unit."""
    head = table.names[column]
    if name := match_name(head, parameters):
        return name
    if without_unit(head) == head:
        return None
    # The brackets of "mu (back)" hold no unit if there is a parameter mu_back.
    name = match_name("_".join(re.findall(r"\w+", head)), parameters) or match_name(without_unit(head), parameters)
    if name is not None:
        check_is_unscaled(table, column)
        notify(f"{table.place}: column {head} sets {name} to its numbers as they stand; units are not converted.")
    return name


def check_is_unscaled(table: Table, column: int) -> None:
    head = table.names[column]
    name = without_unit(head)
    if scale_in(head) or {"log", "ln", "lg"} & set(all_words(head.removeprefix(name))):
        raise ModelError(
            f"{table.place}: the head {head!r} puts its numbers on another scale. Write them in full, as in 3e-7, "
            f"under the head {name}."
        )


def is_annotation(table: Table, column: int) -> bool:
    """Whether a column is headed as notes, or numbers the rows.

    Counting is not enough, as a mistyped parameter may have the values 1, 2, 3.
    """
    head = " ".join(all_words(table.heads[column]))
    if table.is_row_number(column) or _REMARKS.fullmatch(head):
        return True
    is_serial = table.heads[column] == "#" or _SERIAL.fullmatch(head) is not None
    return is_serial and all(map(str.isdecimal, table.sample(column)))


def notify_left_out(table: Table, column: int) -> None:
    notify(f"{table.place}: left out column {table.names[column]}, which holds no parameter's values.")
