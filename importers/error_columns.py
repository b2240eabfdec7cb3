"""Standard errors, from the columns that a table gives for them or from the scatter of its replicates.

They travel as three rows, se, n and sd, with NaN for what is unknown.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from loopforest.engine.errors import ModelError
from loopforest.engine.models.graph import Index
from loopforest.engine.models.measurement_errors import MeasurementError
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.options import Option
from loopforest.importers.scales import scale_in
from loopforest.importers.tables.exact_text import to_doubles
from loopforest.importers.tables.numbers import as_double, split_error
from loopforest.importers.tables.table import Table
from loopforest.importers.tables.words import ERRORS, all_words, error_kind

ErrorKind = Literal["sd", "se", "variance", "variance-of-mean"]

_COUNT = re.compile(r"n|n ?obs|(n |num |no |number )?(of )?n?(reps?|replicates?)( count)?|sample size")
_SAMPLED = 50


def counts_replicates(head: str) -> bool:
    return bool(_COUNT.fullmatch(" ".join(all_words(head))))


class ErrorSource(NamedTuple):
    """Where a value's errors stand: in one column, in two for the ends of an interval, or in none if in its own cells.

    They are of an `ErrorKind`, or half an "interval". `basis` says what gave the kind, and is "" if it is assumed.
    """

    kind: str
    columns: tuple[int, ...]
    basis: Literal["user", "table", ""] = "table"


def error_source(
    table: Table, value: int, kinds: Mapping[int, str | None], chosen_kind: str | None = None
) -> ErrorSource | None:
    """Choose the most direct of a value's errors. `kinds` has their columns, and what contents show them to be."""
    by_kind: dict[str, int] = {}
    for column, kind in kinds.items():
        head = table.heads[column]
        by_kind.setdefault(kind or error_kind(head) or ("se" if head else "sd"), column)
    if chosen_kind is not None:
        # Of several columns, one whose head agrees with the user is the one that is meant.
        for kind in (chosen_kind.removesuffix("-of-mean"), "se", "sd", "variance", "interval", "other", "cv"):
            if kind in by_kind:
                return ErrorSource(chosen_kind, (by_kind[kind],), "user")
    for kind in ("se", "sd", "variance"):
        if kind in by_kind:
            return ErrorSource(kind, (by_kind[kind],))
    if "lower" in by_kind and "upper" in by_kind:
        return ErrorSource("interval", (by_kind["lower"], by_kind["upper"]))
    if "interval" in by_kind:
        return ErrorSource("interval", (by_kind["interval"],))
    return _source_in_cells(table, value, chosen_kind)


def _source_in_cells(table: Table, value: int, chosen_kind: str | None) -> ErrorSource | None:
    """Find errors that share a cell with their value, as in 0.52 ± 0.03."""
    if not any(split_error(cell)[1] for cell in table.sample(value)[:_SAMPLED]):
        return None
    if chosen_kind is not None:
        return ErrorSource(chosen_kind, (), "user")
    head_words = set(all_words(table.heads[value])) - {"±"}
    headed = (ErrorSource(kind, ()) for kind in ("sd", "se", "interval") if head_words & ERRORS[kind])
    return next(headed, ErrorSource("sd", (), ""))


@dataclass
class ErrorColumns:
    """Reads the errors of a table's values, and collects notices about them.

    `replicates` is the count where the table gives none. `count_advice` replaces the usual advice on giving one.
    """

    table: Table
    replicates: int | None = None
    count_advice: str | None = None
    notices: list[str] = field(default_factory=list)

    def read(self, value: int, source: ErrorSource | None, count_column: int | None) -> Doubles | None:
        """Give se, n and sd for each row of a column of values, or None if it has no usable errors."""
        if source is None:
            return None
        name = self.table.names[value]
        try:
            sizes = self._sizes(value, source)
            n = self._replicate_counts(count_column)
        except ModelError as fault:
            self.notices.append(f"the errors of {name} are left out: {fault}")
            return None
        if not source.basis:
            flag = "" if self.count_advice else f"pass {Option('error_kind', choice='se')}, or "
            self.notices.append(
                f"the numbers beside the values of {name} are taken for standard deviations. If they "
                f"are standard errors, {flag}end the column's head in ± se."
            )
        if (sizes < 0).any():
            self.notices.append(f"the errors of {name} are left out, as some are negative.")
            return None
        if source.kind in ("variance", "variance-of-mean"):
            sizes = np.sqrt(sizes)
        if source.kind == "interval":
            sizes = sizes / _standard_errors_in_half_interval(self.table.heads[(value, *source.columns)[-1]], n)
        if source.kind not in ("sd", "variance"):
            return np.stack([sizes, n, np.full_like(n, math.nan)])
        if (np.isnan(n) & ~np.isnan(sizes)).any():
            self.notices.append(self._spread_notice(source))
        return np.stack([sizes / np.sqrt(n), n, np.where(np.isnan(n), sizes, math.nan)])

    def _spread_notice(self, source: ErrorSource) -> str:
        spread = "variance" if source.kind == "variance" else "standard deviation"
        notice = (
            f"a {spread} without a count is no standard error, so it is kept as a spread, which "
            "`uncertainty` cannot use. "
        )
        if self.count_advice:
            return notice + self.count_advice
        notice += f"Give the count with {Option('replicates', placeholder='N')}, or in a column headed n."
        if source.basis == "user":
            return notice
        kind_of_mean = "variance-of-mean" if source.kind == "variance" else "se"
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

    def _sizes(self, value: int, source: ErrorSource) -> Doubles:
        table = self.table
        if not source.columns:
            cells, codes = table.distinct_cells(value)
            return np.array([as_double(split_error(cell)[1], table.mark) for cell in cells])[codes]
        for column in source.columns:
            _check_same_scale(table.heads[column], table.heads[value])
        first, *upper = map(self._numbers, source.columns)
        return (upper[0] - first) / 2 if upper else first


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
