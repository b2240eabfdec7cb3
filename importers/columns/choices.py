"""What the user has said of a landscape's columns."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from loopforest.engine.errors import ModelError
from loopforest.engine.options import Option
from loopforest.importers.columns.evidence import ColumnRole
from loopforest.importers.tables.table import Table

NAMED = "was named"  # the evidence for a role that the user chose
EVERY_OTHER = "*"  # among the values, every column of numbers that has no other role


def keyword_for(role: str) -> str:
    return "ignore_column" if role == "ignored" else f"{role}_column"


@dataclass(frozen=True)
class Choices:
    """The columns that the user has named for each role. `dropped` are the labels replaced by NA."""

    columns: Mapping[str, Sequence[str | int]] = field(default_factory=dict)
    header_rows: int | None = None
    dropped: frozenset[str] = frozenset()
    transformed: bool = False  # whether a formula turns the values into growth rates

    def __getitem__(self, role: str) -> list[str | int]:
        return [name for name in self.columns.get(role, []) if (role, name) != ("value", EVERY_OTHER)]

    @property
    def names(self) -> list[str | int]:
        return [name for role in self.columns for name in self[role]]

    @property
    def others_are_values(self) -> bool:
        return EVERY_OTHER in self.columns.get("value", [])

    def roles_in(self, table: Table) -> dict[int, ColumnRole]:
        """Find the chosen columns. One that is named for a role is not ignored by a pattern."""
        roles: dict[int, ColumnRole] = {}
        for role in sorted(self.columns, key=lambda role: role == "ignored"):
            for column in table.matching(self[role], Option(keyword_for(role))):
                earlier = roles.setdefault(column, ColumnRole(column, role, NAMED))
                if role not in (earlier.role, "ignored"):
                    raise ModelError(
                        f"{table.place}: column {table.names[column]} is named both as {earlier.role} and as {role}; "
                        "give it one role."
                    )
        return roles


def columns_present(table: Table, names: Sequence[str | int]) -> list[int]:
    """Give the columns of those names that the table has."""
    columns = []
    for name in names:
        # The message is dropped, so it does not matter which option it names.
        with suppress(ModelError):
            columns += table.matching([name], Option("column"))
    return columns
