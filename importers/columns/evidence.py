"""What a rule says of a column."""

from dataclasses import dataclass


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
