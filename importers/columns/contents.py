"""What columns of numbers show of each other, whatever the language of their heads."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from loopforest.engine.numbers.balls import Doubles
from loopforest.importers.columns.vocabulary import hint
from loopforest.importers.tables.numbers import as_double, is_missing, looks_numeric
from loopforest.importers.tables.table import Table

_MIN_ROWS = 3  # fewer agree by chance
_MAX_SCATTER_PER_SPREAD = 0.25
_MAX_ERROR_PER_VALUE = 0.2


@dataclass(frozen=True)
class Contents:
    """A sample of a table's rows as doubles, close enough to compare. What is no number is NaN."""

    table: Table
    _numbers: dict[int, Doubles] = field(default_factory=dict)

    def numbers(self, column: int) -> Doubles:
        if column not in self._numbers:
            numbers = np.array([as_double(cell, self.table.mark) for cell in self.table.sample(column)])
            # Squares and sums of what is left cannot overflow.
            self._numbers[column] = np.where(np.abs(numbers) < 1e100, numbers, np.nan)
        return self._numbers[column]

    @cached_property
    def constant_texts(self) -> list[str]:
        """The texts that fill a whole column, and may say what was measured. A condition or a remark does not."""
        columns = [c for c, head in enumerate(self.table.heads) if hint(head) in ("", "value", "name", "replicate")]
        texts = [cells[0] for cells in map(self.table.sample, columns) if len(set(cells)) == 1]
        return [text for text in texts if not looks_numeric(text) and not is_missing(text)]

    def complete_rows(self, columns: Sequence[int]) -> Doubles:
        """Give an array for each column, of the rows that have a number in all of them."""
        numbers = np.array([self.numbers(column) for column in columns])
        return numbers[:, ~np.isnan(numbers).any(axis=0)]

    def largest(self, column: int) -> float:
        return float(np.abs(self.complete_rows([column])).max(initial=0))

    def is_whole(self, column: int) -> bool:
        return all(re.fullmatch(r"\d+(\.0)?", cell) or is_missing(cell) for cell in self.table.sample(column))

    def is_constant(self, column: int) -> bool:
        return self.table.height > _MIN_ROWS and len(set(self.table.sample(column))) == 1

    def is_mean(self, column: int, parts: Sequence[int]) -> bool:
        """Whether a column is the mean of others, as far as it has digits, in rows where those differ."""
        rows = self.complete_rows([column, *parts])
        mean, replicates = rows[0], rows[1:]
        if len(mean) < _MIN_ROWS:
            return False
        worst_gap = np.abs(replicates.mean(axis=0) - mean).max()
        if worst_gap > 0.1 * np.abs(mean).max():
            return False
        ranges = np.ptp(replicates, axis=0)
        # Means that happen to end in 0 seem more coarsely rounded than they are, so the others' digits count too.
        units = (_last_digit(mean), _last_digit(rows))
        return any(worst_gap <= 0.7 * unit and (ranges > 1.5 * unit).sum() >= _MIN_ROWS for unit in units)

    def scatter_kind(self, column: int, parts: Sequence[int]) -> str | None:
        """Say which measure of the scatter of other columns this one is: "sd", "se", "variance" or "cv"."""
        rows = self.complete_rows([column, *parts])
        stated, replicates = rows[0], rows[1:]
        if np.count_nonzero(stated) < _MIN_ROWS:
            return None
        sd = replicates.std(axis=0, ddof=1)
        with np.errstate(all="ignore"):
            cv = sd / np.abs(replicates.mean(axis=0))
        measures = [("sd", sd), ("se", sd / np.sqrt(len(parts))), ("variance", sd**2), ("cv", cv), ("cv", 100 * cv)]
        measures.append(("sd", replicates.std(axis=0)))
        tolerance = min(0.7 * _last_digit(stated), 0.4 * np.abs(stated).mean())
        return next((kind for kind, sizes in measures if np.allclose(sizes, stated, rtol=0.03, atol=tolerance)), None)

    def are_nearly_equal(self, columns: Sequence[int], *, under_one_head: bool = False) -> bool:
        """Whether the columns differ much less from each other than the rows do.

        Columns `under_one_head` are likely replicates, so they may be noisier, and their landscape flat.
        """
        rows = self.complete_rows(columns)
        if rows.shape[1] < (2 if under_one_head else _MIN_ROWS):
            return False
        allowed = _MAX_SCATTER_PER_SPREAD * rows.mean(axis=0).std(ddof=1)
        if under_one_head:
            allowed = max(2.5 * allowed, 0.1 * np.abs(rows).mean())
        return bool(np.sqrt(rows.var(axis=0, ddof=1).mean()) < allowed)

    def brackets(self, column: int, lower: int, upper: int) -> bool:
        """Whether two columns lie closely below and above a third, and about equally far from it."""
        value, low, high = self.complete_rows([column, lower, upper])
        if len(value) <= _MIN_ROWS or not ((low <= value) & (value <= high)).all():
            return False
        widths = high - low
        centred = np.abs((low + high) / 2 - value).sum() < 0.1 * widths.sum()
        return bool(centred and widths.mean() < 2 * _MAX_ERROR_PER_VALUE * np.abs(value).mean())

    def is_small_beside(self, column: int, value_column: int) -> bool:
        """Whether a column is positive and a small part of another, as errors are."""
        sizes, values = self.complete_rows([column, value_column])
        if np.count_nonzero(sizes) < _MIN_ROWS or sizes.min() < 0:
            return False
        return bool(sizes.max() < _MAX_ERROR_PER_VALUE * np.abs(values).max())

    def rise_from_one_start(self, columns: Sequence[int]) -> bool:
        """Whether every row starts at about one density and rises severalfold, with no more than small dips."""
        rows = self.complete_rows(columns)
        if not rows.size or rows[0].min() <= 0 or rows[0].max() > 2 * rows[0].min():
            return False
        steady = (np.diff(rows, axis=0) > -0.05 * rows.max(axis=0)).all()
        return bool(steady and (rows[-1] > rows[0]).all() and np.median(rows[-1] / rows[0]) > 3)


def _last_digit(numbers: Doubles) -> float:
    """Give the unit to which the numbers were rounded, down to a millionth of the largest."""
    largest = np.abs(numbers).max()
    unit = 1.0
    while unit > 1e-6 * largest > 0 and np.abs(numbers - unit * np.round(numbers / unit)).max() > 1e-9 * largest:
        unit /= 10
    return unit
