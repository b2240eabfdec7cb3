"""Standard errors, from the columns that a table gives for them or from the scatter of its replicates.

They travel as three rows, se, n and sd, with NaN for what is unknown.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

import numpy as np

from loopforest.engine.errors import ModelError, unknown_name
from loopforest.engine.models.graph import Index
from loopforest.engine.models.measurement_errors import MeasurementError
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.options import Option
from loopforest.importers.scales import scale_in
from loopforest.importers.tables.exact_text import to_doubles
from loopforest.importers.tables.numbers import readings, split_error
from loopforest.importers.tables.table import Table
from loopforest.importers.tables.words import ERRORS, all_words, error_kind

ErrorKind = Literal["sd", "se", "variance", "variance-of-mean"]

_COUNT = re.compile(r"n|n ?obs|(n |num |no |number )?(of )?n?(reps?|replicates?)( count)?|sample size")
_SAMPLED = 50


def counts_replicates(head: str) -> bool:
    return bool(_COUNT.fullmatch(" ".join(all_words(head))))


def check_error_kind(kind: str | None) -> None:
    if kind is not None and kind not in get_args(ErrorKind):
        raise ModelError(f"{Option('error_kind')}: {unknown_name('kind', kind, get_args(ErrorKind))}")


class _StatedErrors(NamedTuple):
    """Errors as a table states them: of an `ErrorKind`, or half an "interval", whose `head` may give its level."""

    kind: str
    sizes: Doubles
    head: str = ""


@dataclass
class ErrorColumns:
    """Reads the errors of a table's values, and collects notices about them.

    `replicates` is the count where the table gives none. `count_advice` replaces the usual advice on giving one.
    `kind` is what the user says the errors are, whatever their heads say.
    """

    table: Table
    replicates: int | None = None
    count_advice: str | None = None
    kind: str | None = None
    notices: list[str] = field(default_factory=list)

    def read(self, value_column: int, error_columns: Sequence[int], count_column: int | None) -> Doubles | None:
        """Give se, n and sd for each row of a column of values, or None if it has no usable errors."""
        name = self.table.names[value_column]
        try:
            stated = self._stated_errors(value_column, error_columns)
            if stated is None:
                return None
            n = self._replicate_counts(count_column)
        except ModelError as fault:
            self.notices.append(f"the errors of {name} are left out: {fault}")
            return None
        if (stated.sizes < 0).any():
            self.notices.append(f"the errors of {name} are left out, as some are negative.")
            return None
        sizes = np.sqrt(stated.sizes) if stated.kind in ("variance", "variance-of-mean") else stated.sizes
        if stated.kind == "interval":
            sizes = sizes / _standard_errors_in_half_interval(stated.head, n)
        if stated.kind not in ("sd", "variance"):
            return np.stack([sizes, n, np.full_like(n, math.nan)])
        if (np.isnan(n) & ~np.isnan(sizes)).any():
            self.notices.append(self._spread_notice(stated.kind))
        return np.stack([sizes / np.sqrt(n), n, np.where(np.isnan(n), sizes, math.nan)])

    def _spread_notice(self, kind: str) -> str:
        spread = "variance" if kind == "variance" else "standard deviation"
        notice = (
            f"a {spread} without a count is no standard error, so it is kept as a spread, which "
            "`uncertainty` cannot use. "
        )
        if self.count_advice:
            return notice + self.count_advice
        notice += f"Give the count with {Option('replicates', placeholder='N')}, or in a column headed n."
        if self.kind is not None:
            return notice
        kind_of_mean = "variance-of-mean" if kind == "variance" else "se"
        return (
            f"{notice} If it is the {spread} of the estimate itself, pass {Option('error_kind', choice=kind_of_mean)}."
        )

    def _numbers(self, column: int) -> Doubles:
        return to_doubles(self.table.numbers([column]), self.table.place)

    def _replicate_counts(self, column: int | None) -> Doubles:
        default = np.full(self.table.height, float(self.replicates or math.nan))
        if column is None:
            return default
        counts = self._numbers(column)
        return np.where((counts >= 1) & (counts % 1 == 0), counts, default)

    def _stated_errors(self, value_column: int, error_columns: Sequence[int]) -> _StatedErrors | None:
        """Read the most direct kind of error that the table has."""
        heads = self.table.heads
        by_kind: dict[str, int] = {}
        for column in error_columns:
            default_kind = "se" if heads[column] else "sd"
            by_kind.setdefault(error_kind(heads[column]) or default_kind, column)
        for column in by_kind.values():
            _check_same_scale(heads[column], heads[value_column])
        if self.kind is not None:
            # Of several columns, one whose head agrees with the user is the one that is meant.
            for headed_as in (self.kind.removesuffix("-of-mean"), "se", "sd", "variance", "interval", "other"):
                if headed_as in by_kind:
                    return _StatedErrors(self.kind, self._numbers(by_kind[headed_as]))
        for kind in ("se", "sd", "variance"):
            if kind in by_kind:
                return _StatedErrors(kind, self._numbers(by_kind[kind]))
        if "lower" in by_kind and "upper" in by_kind:
            widths = self._numbers(by_kind["upper"]) - self._numbers(by_kind["lower"])
            return _StatedErrors("interval", widths / 2, heads[by_kind["upper"]])
        if "interval" in by_kind:
            return _StatedErrors("interval", self._numbers(by_kind["interval"]), heads[by_kind["interval"]])
        return self._errors_beside_values(value_column)

    def _errors_beside_values(self, column: int) -> _StatedErrors | None:
        """Read errors that share a cell with their value, as in 0.52 ± 0.03."""
        table = self.table
        if not any(split_error(cell)[1] for cell in table.sample(column)[:_SAMPLED]):
            return None

        def size(cell: str) -> float:
            by_mark = readings(split_error(cell)[1])
            text = by_mark.get(table.mark or ".", next(iter(by_mark.values()), "nan"))
            numerator, _, denominator = text.partition("/")
            return float(numerator) / float(denominator or 1)

        cells, codes = table.distinct_cells(column)
        head = table.heads[column]
        head_words = set(all_words(head)) - {"±"}
        kind = self.kind or next((kind for kind in ("sd", "se", "interval") if head_words & ERRORS[kind]), None)
        if kind is None:
            flag = "" if self.count_advice else f"pass {Option('error_kind', choice='se')}, or "
            self.notices.append(
                f"the numbers beside the values of {table.names[column]} are taken for standard deviations. If they "
                f"are standard errors, {flag}end the column's head in ± se."
            )
        return _StatedErrors(kind or "sd", np.array(list(map(size, cells)))[codes], head)


def _check_same_scale(error_head: str, value_head: str) -> None:
    error_scale, value_scale = scale_in(error_head), scale_in(value_head)
    if error_scale and (value_scale is None or abs(value_scale.exponent) != abs(error_scale.exponent)):
        raise ModelError(f"the head {error_head!r} has a factor of its own. Write them in the units of the values.")


def _standard_errors_in_half_interval(head: str, n: Doubles) -> Doubles:
    """Give Student's t at the level that the head names, or at 95%. Without a count, the normal quantile serves."""
    from scipy import stats

    level = next((int(word) for word in all_words(head) if word in ("68", "80", "90", "99")), 95)
    return np.asarray(stats.t.ppf(0.5 + level / 200, np.where(n > 1, n - 1, math.inf)))


def errors_by_group(values: Doubles, groups: Index, counts: Index, stated: Doubles | None) -> Doubles:
    """Give each group's errors from the scatter of its values. A single value keeps its `stated` error."""
    errors = np.full((3, len(counts)), math.nan)
    with np.errstate(all="ignore"):
        # Measured from one of its own values, a group of equal ones has exactly no scatter.
        base = np.zeros(len(counts))
        base[groups] = values
        deviations = values - base[groups]
        # In units of a group's widest gap, the squares neither underflow nor overflow.
        widest = np.zeros(len(counts))
        np.maximum.at(widest, groups, np.abs(deviations))
        unit = np.ldexp(1.0, np.frexp(widest)[1])
        deviations /= unit[groups]
        deviations -= (np.bincount(groups, deviations, len(counts)) / counts)[groups]
        errors[0] = unit * np.sqrt(np.bincount(groups, deviations * deviations, len(counts)) / (counts * (counts - 1)))
    errors[1] = counts
    if stated is not None:
        single = np.flatnonzero((counts[groups] == 1) & ~np.isnan(stated[::2]).all(axis=0))
        errors[:, groups[single]] = stated[:, single]
    return errors


def errors_by_name(names: Sequence[str], rows: Doubles) -> dict[str, MeasurementError]:
    """Turn the rows se, n and sd into a model's errors, leaving out the names of which nothing is known."""

    def round_size(size: float) -> float | None:
        return float(f"{size:.12g}") if math.isfinite(size) else None

    return {
        name: MeasurementError(round_size(se), int(n) if n >= 1 else None, round_size(sd))
        for name, (se, n, sd) in zip(names, rows.T.tolist(), strict=True)
        if n >= 1 or math.isfinite(se) or math.isfinite(sd)
    }
