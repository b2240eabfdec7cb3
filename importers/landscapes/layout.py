"""What was decided about a table. A model is built from this alone."""

from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loopforest.engine.errors import join_names
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.options import Option
from loopforest.importers.columns.choices import EVERY_OTHER, NAMED, keyword_for
from loopforest.importers.columns.companions import ValueColumn
from loopforest.importers.columns.evidence import ColumnRole
from loopforest.importers.columns.vocabulary import without_replicate
from loopforest.importers.imported import row_summary
from loopforest.importers.landscapes.genotype_columns import Labels
from loopforest.importers.landscapes.labels import Reading
from loopforest.importers.tables.numbers import is_missing, shapes
from loopforest.importers.tables.table import Table


@dataclass(frozen=True, eq=False)
class Layout:
    """A table with its header, its genotypes, and each column's role and the evidence for it.

    In `table` the genotypes always run down the rows. Where they head the file's columns, `across` has the name
    and the role of each of those.
    """

    table: Table
    labels: Labels
    reading: Reading
    column_roles: tuple[ColumnRole, ...]
    values: tuple[ValueColumn, ...]  # in the order of their conditions
    values_are_all_others: bool  # whether the pattern * gives just these values
    unlabelled_repeats: bool
    notices: tuple[str, ...]
    header_rows: int | None = None  # None where the option of that name cannot state it
    across: tuple[tuple[str, ColumnRole], ...] = ()

    @cached_property
    def roles(self) -> tuple[str, ...]:
        return tuple(column.role for column in self.column_roles)

    @property
    def value_columns(self) -> list[int]:
        return [value.column for value in self.values]

    @property
    def shown(self) -> list[tuple[str, ColumnRole]]:
        """The name and the role of each column as it stands in the file."""
        return list(self.across or zip(self.table.names, self.column_roles, strict=True))

    def columns(self, role: str) -> list[int]:
        return [column for column, column_role in enumerate(self.roles) if column_role == role]


def _names_for_options(names: Sequence[str], columns: Sequence[int]) -> list[str]:
    """Give each column's name, or its number where the name would also choose other columns."""
    in_table, chosen = Counter(names), Counter(names[column] for column in columns)
    texts = (names[c] if in_table[names[c]] == chosen[names[c]] else str(c + 1) for c in columns)
    return list(dict.fromkeys(texts))


def _value_names(layout: Layout) -> list[str]:
    if layout.values_are_all_others and len(layout.value_columns) > 1:
        return [EVERY_OTHER]
    return _names_for_options(layout.table.names, layout.value_columns)


def _keywords_of(layout: Layout) -> dict[str, object]:
    names = layout.table.names
    chosen = {"genotype": _names_for_options(names, layout.labels.columns), "value": _value_names(layout)}
    for role in ("condition", "error", "replicate", "ignored"):
        # A count that is named as ignored would not be found again by its contents.
        columns = [column for column in layout.columns(role) if layout.column_roles[column].kind != "count"]
        chosen[role] = _names_for_options(names, columns)
    kinds = {layout.column_roles[column].kind for column in layout.columns("error")} or {None}
    kind = kinds.pop() if kinds in ({"sd"}, {"se"}) else None
    if any(kinds) or any(role.replicate_of is not None for role in layout.column_roles):
        # No option can state what the contents have shown, so they are left to show it again.
        for role in ("value", "error", "ignored"):
            named = [c for c in layout.columns(role) if layout.column_roles[c].evidence == NAMED]
            chosen[role] = _names_for_options(names, named)
    if layout.across:
        chosen["genotype"] = []
        heads = [head for head, _ in layout.across]
        for role in ("condition", "replicate", "ignored"):
            chosen[role] += _names_for_options(heads, [each.column for _, each in layout.across if each.role == role])
    keywords: dict[str, object] = {keyword_for(role): texts for role, texts in chosen.items()}
    if kind is not None:
        keywords["error_kind"] = kind
    if layout.header_rows is not None:
        keywords["header_rows"] = layout.header_rows
    return keywords


def stated_keywords(layouts: Sequence[Layout]) -> dict[str, object]:
    """Give the keywords that state what was decided. They hold for all sheets, so only those that agree are given."""
    first, *others = map(_keywords_of, layouts)
    return {name: value for name, value in first.items() if all(other.get(name) == value for other in others)}


def assumption_notices(layouts: Sequence[Layout], *, is_transformed: bool) -> list[str]:
    """Name, in one notice, the columns that are values only because no rule claimed them."""
    assumed = {
        layout.table.names[column]: None
        for layout in layouts
        for column in layout.value_columns
        if layout.column_roles[column].assumed and layout.column_roles[column].replicate_of is None
    }
    if not assumed:
        return []
    names = _value_names(layouts[0])
    if any(_value_names(layout) != names for layout in layouts):
        names = [EVERY_OTHER]
    confirmation = Option("value_column", names[0] if len(names) == 1 else names)
    quantity = "the values to transform" if is_transformed else "growth rates"
    if len(assumed) == 1:
        return [f"assumed that column {join_names(assumed)} holds {quantity}. {confirmation} confirms it."]
    are_replicates = any(without_replicate(name) is not None for name in assumed)
    arrangement = "in replicates" if are_replicates else "each under its own condition"
    return [
        f"assumed that the columns {join_names(assumed, 20)} hold {quantity}, {arrangement}. "
        f"{confirmation} confirms it, and {Option('ignore_column')} leaves one out."
    ]


def _has_value(layout: Layout) -> Mask:
    table = layout.table
    has_value = np.zeros(table.height, dtype=np.bool_)
    for column in layout.value_columns:
        if not has_value.all():
            distinct, codes = shapes(table.array(column))
            has_value |= ~np.array(list(map(is_missing, distinct)))[codes]
    return has_value


def _count_rows(layout: Layout, left_out: Set[str]) -> dict[str, int]:
    """Count the rows of data, by what became of them."""
    if layout.across:
        used = len(layout.value_columns) + len(layout.columns("error"))
        return {"used": used, "not read as growth rates": layout.table.rows_used - used}
    is_used = has_value = _has_value(layout)
    if left_out:
        is_kept = np.array([name not in left_out for name in layout.reading.names])
        is_used = has_value & is_kept[layout.reading.of_label[layout.labels.codes]]
    return {
        "used": int(is_used.sum()),
        "with no value": int((~has_value).sum()),
        "of genotypes left out": int((has_value & ~is_used).sum()),
    }


def describe_rows(layouts: Sequence[Layout], left_out: Set[str]) -> str:
    """Say what became of each row that holds anything. `left_out` names the genotypes that the model lacks."""
    counts = Counter({"used": 0})
    for layout in layouts:
        counts.update(_count_rows(layout, left_out))
        counts.update(layout.table.skipped_rows)
    return row_summary(counts)
