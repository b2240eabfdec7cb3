"""The columns of numbers, while one rule after another claims those that it knows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from loopforest.engine.errors import join_names
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.graph import Index
from loopforest.importers.columns.contents import Contents
from loopforest.importers.columns.evidence import ColumnRole
from loopforest.importers.columns.vocabulary import names_value, without_replicate
from loopforest.importers.tables.table import Table

MAX_COMPARED = 50  # columns that are compared with each other


@dataclass
class NumberColumns:
    """The columns of numbers while they get their roles. `of_row` has each row's genotype."""

    table: Table
    genotypes: Genotypes
    of_row: Index
    unclaimed: list[int]
    chosen: Mapping[int, ColumnRole]  # the roles that other columns have already
    bits: Mapping[int, Mapping[str, str]]  # for each column of 0 and 1, the digit that each cell stands for
    roles: list[ColumnRole] = field(default_factory=list)

    @cached_property
    def contents(self) -> Contents:
        return Contents(self.table)

    @property
    def measured(self) -> list[int]:
        return [column for column in self.unclaimed if column not in self.bits]

    @property
    def comparable(self) -> list[int]:
        return self.measured if len(self.unclaimed) <= MAX_COMPARED else []

    def apply(self, rule: "Rule") -> None:
        claims = {role.column: role for role in rule(self)}
        self.roles += claims.values()
        self.unclaimed = [column for column in self.unclaimed if column not in claims]

    def with_role(self, role: str) -> list[int]:
        return sorted(claim.column for claim in (*self.chosen.values(), *self.roles) if claim.role == role)

    def names(self, columns: Sequence[int]) -> str:
        return join_names((self.table.names[column] for column in columns), 6)

    def is_marked_replicate(self, column: int) -> bool:
        return without_replicate(self.table.heads[column]) is not None

    def may_be_count(self, column: int) -> bool:
        unmarked = not self.is_marked_replicate(column) and not names_value(self.table.heads[column])
        return unmarked and self.contents.is_whole(column)

    def changes(self, origin: int | None = None) -> Index:
        """Count each sampled row's changes from a genotype, or from the reference."""
        return self.genotypes.distances(origin)[self.of_row[self.table.sample_rows]]


Rule = Callable[[NumberColumns], Iterator[ColumnRole]]
