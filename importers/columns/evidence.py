"""What a rule says of a column."""

from collections.abc import Sequence
from dataclasses import dataclass

from loopforest.engine.errors import join_names
from loopforest.engine.options import Option
from loopforest.importers.tables.table import Table

LIKE_AN_ERROR = "is small and positive beside the column before it, as an error is"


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
    kind: str | None = None  # what contents show an error to be, such as "sd" or "lower"; or "count"
    replicate_of: str | None = None  # the condition, where contents show a value to be one of its replicates


def doubt_notices(table: Table, roles: Sequence[ColumnRole]) -> list[str]:
    """Name the columns of numbers that were left out, or taken for errors or replicates, on weak evidence."""
    assumed = [role for role in roles if role.assumed]
    unread = [table.names[role.column] for role in assumed if role.role == "ignored" and not role.kind]
    errors = [f"{table.names[role.column]} {role.evidence}" for role in assumed if role.role == "error"]
    counts = [table.names[role.column] for role in assumed if role.kind == "count"]
    replicates = [table.names[role.column] for role in assumed if role.replicate_of is not None]
    small = [table.names[role.column] for role in assumed if role.evidence == LIKE_AN_ERROR]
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
    if counts:
        notices.append(
            f"read as the number of replicates: column {join_names(counts)}, which follows an error. "
            f"The head n confirms it, and {Option('ignore_column', counts)} leaves it out."
        )
    if small:
        notices.append(
            f"column {join_names(small)} is read as a condition, but is so small that it may hold the errors of the "
            f"column before it. If so, pass {Option('error_column', small)} with {Option('error_kind', choice='sd')} "
            f"or {Option('error_kind', choice='se')}."
        )
    if replicates:
        notices.append(
            f"the columns {join_names(replicates)} are nearly equal, so they are averaged as replicates of growth "
            f"rates. Heads that end in rep1, rep2 confirm it; for conditions, name them with {Option('value_column')}."
        )
    return notices
