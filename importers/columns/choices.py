"""What the user has said of a landscape's columns and values."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import get_args

from loopforest.engine.errors import ModelError, unknown_name
from loopforest.engine.models.checks import checked_mapping
from loopforest.engine.models.expression import Expression, Rate, parse
from loopforest.engine.options import Option
from loopforest.importers.columns.evidence import ColumnRole
from loopforest.importers.error_columns import ErrorKind
from loopforest.importers.tables.numbers import is_missing
from loopforest.importers.tables.reading import Replacements
from loopforest.importers.tables.table import Columns, Table, as_list

NAMED = "was named"  # the evidence for a role that the user chose
EVERY_OTHER = "*"  # among the values, every column of numbers that has no other role


_ROLES = ("genotype", "value", "condition", "error", "replicate", "ignored")


def keyword_for(role: str) -> str:
    return "ignore_column" if role == "ignored" else f"{role}_column"


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The arguments of `read_landscape` that say what a table holds, under their own names."""

    genotype_column: Columns
    value_column: Columns
    condition_column: Columns
    error_column: Columns
    replicate_column: Columns
    ignore_column: Columns
    header_rows: int | None
    replace: Replacements
    transform: str | None
    wild_type: Rate | None
    replicates: int | None
    error_kind: ErrorKind | None
    per_generation: bool

    def __post_init__(self) -> None:
        for name, count, least in (("header_rows", self.header_rows, 0), ("replicates", self.replicates, 1)):
            if count is not None and (not isinstance(count, int) or count < least):
                raise ModelError(f"{Option(name)} is {count!r}; it must be a whole number, {least} or more.")
        if self.error_kind not in (None, *get_args(ErrorKind)):
            raise ModelError(f"{Option('error_kind')}: {unknown_name('kind', self.error_kind, get_args(ErrorKind))}")
        if self.formula is not None and self.formula.tree.names != {"value"}:
            raise ModelError(
                f"{Option('transform')} is {self.transform!r}; write it in terms of `value` alone, as in log(value)."
            )

    @cached_property
    def formula(self) -> Expression | None:
        return None if self.transform is None else parse(self.transform, str(Option("transform")))

    @cached_property
    def columns(self) -> dict[str, list[str | int]]:
        """The columns that are named for each role."""
        return {role: as_list(getattr(self, keyword_for(role))) for role in _ROLES}

    @property
    def dropped(self) -> frozenset[str]:
        """The replacements, such as NA, that leave a cell out."""
        replacements = checked_mapping(self.replace, "replace").values()
        return frozenset(str(new or "") for new in replacements if new is None or is_missing(str(new)))

    def __getitem__(self, role: str) -> list[str | int]:
        return [name for name in self.columns[role] if (role, name) != ("value", EVERY_OTHER)]

    @property
    def names(self) -> list[str | int]:
        return [name for role in self.columns for name in self[role]]

    @property
    def others_are_values(self) -> bool:
        return EVERY_OTHER in self.columns["value"]

    def roles_in(self, table: Table) -> dict[int, ColumnRole]:
        """Find the chosen columns. One that is named for a role is not ignored by a pattern."""
        roles: dict[int, ColumnRole] = {}
        for role in _ROLES:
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
