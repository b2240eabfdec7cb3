"""What a rule says of a column."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from loopforest.engine.errors import join_names
from loopforest.engine.options import Option
from loopforest.importers.tables.table import Table


@dataclass(frozen=True)
class ColumnRole:
    """A column's role, such as "value", "error" or "ignored", and the reason for it.

    `evidence` is a phrase that can follow the column's name: "is the mean of A, B and C". A role is `assumed` if the
    column has it only because no rule claimed the column.
    """

    column: int
    role: str
    evidence: str
    assumed: bool = False
    read_as: str | None = None  # a head that says what the contents show, such as "Essai rep 1" for "Essai 1"


def with_heads_as_read(table: Table, roles: Iterable[ColumnRole]) -> Table:
    """Let the heads say what the contents have shown, so that building the model needs only the heads."""
    read_as = {role.column: role.read_as for role in roles if role.read_as is not None}
    if not read_as:
        return table
    return replace(table, header=tuple(read_as.get(column, head) for column, head in enumerate(table.heads)))


def doubt_notices(table: Table, roles: Sequence[ColumnRole]) -> list[str]:
    """Name the columns of numbers that were left out, or taken for errors or replicates, on weak evidence."""
    assumed = [role for role in roles if role.assumed]
    unread = [table.names[role.column] for role in assumed if role.role == "ignored"]
    errors = [f"{table.names[role.column]} {role.evidence}" for role in assumed if role.role == "error"]
    replicates = [table.names[role.column] for role in assumed if role.role == "value" and role.read_as]
    notices = []
    if unread:
        notices.append(
            f"not read as growth rates: column {join_names(unread)}. "
            f"{Option('value_column')} chooses others, and {Option('ignore_column')} settles it."
        )
    if errors:
        notices.append(
            f"read as errors: column {'; '.join(errors[:4])}. For conditions, name them with {Option('value_column')}."
        )
    if replicates:
        notices.append(
            f"the columns {join_names(replicates)} are nearly equal, so they are averaged as replicates of growth "
            f"rates. Heads that end in rep1, rep2 confirm it; for conditions, name them with {Option('value_column')}."
        )
    return notices
