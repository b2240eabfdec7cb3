"""Recognise the tables of demography, which read as a plausible but wrong matrix of mutation rates."""

from typing import Any

from numpy.typing import NDArray

from loopforest.engine.errors import ModelError, join_names, notify
from loopforest.engine.options import Option
from loopforest.importers.tables.numbers import looks_numeric
from loopforest.importers.tables.table import Table
from loopforest.importers.tables.words import all_words, words

_SURVIVAL = frozenset(["survival", "survivorship", "surv", "mortality", "lx", "px", "sx", "qx"])
_FECUNDITY = frozenset(["fecundity", "fertility", "fec", "births", "offspring", "mx", "fx", "bx"])


def check_is_no_life_table(table: Table) -> None:
    """Refuse columns of survival and fecundity. In a matrix with such labels, the rows would have them too."""
    heads = table.row(0)
    head_words = {word for head in heads for word in (*words(head), "".join(all_words(head)))}
    if head_words & _SURVIVAL and head_words & _FECUNDITY and not set(heads[1:]) <= set(table.cells(0)):
        raise ModelError(
            f"{table.place}: the columns {join_names(heads, 6)} make a life table, not a matrix. Write its Leslie "
            "matrix, with each age's fecundity in the first row and its survival to the next age just below the "
            f"diagonal, and pass {_leslie_options()}."
        )


def notify_of_ages(table: Table) -> None:
    """Notice a first column of entries that counts the rows, as the ages of a life table in any language do."""
    head = table.row(0)[0]
    if table.height - 1 == table.width > 2 and not looks_numeric(head) and table.with_header().counts_rows(0):
        notify(
            f"{table.place}: column {head} counts the rows, but is read as entries of the matrix. If it holds the "
            "ages of a life table, write survival and fecundity as a Leslie matrix instead."
        )


def has_leslie_shape(rows: NDArray[Any]) -> bool:
    """Whether the first row holds numbers of offspring, and the others only a chance of reaching the next age."""
    if len(rows) < 3 or min(rows[0]) < 0 or max(rows[0]) <= 1:
        return False
    return all(0 < row[age] <= 1 and row[age] == sum(map(abs, row)) for age, row in enumerate(rows[1:]))


def leslie_advice() -> str:
    return f"it has the shape of a Leslie matrix. If it is one, pass {_leslie_options()}."


def _leslie_options() -> str:
    return f"{Option('kind', choice='projection')} and {Option('source', choice='columns')}"
