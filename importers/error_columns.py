"""Standard errors, from the columns that a table gives for them or from the scatter of its replicates.

They travel as three rows, se, n and sd, with NaN for what is unknown.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from loopforest.engine.errors import ModelError
from loopforest.engine.models.graph import Index
from loopforest.engine.models.measured import Measured
from loopforest.engine.numbers.balls import Doubles
from loopforest.importers.tables.exact_text import doubles
from loopforest.importers.tables.numbers import readings, with_error
from loopforest.importers.tables.table import Table
from loopforest.importers.tables.words import ERRORS, all_words, error_kind

_COUNT = re.compile(r"n|n ?obs|(n |num |no |number )?(of )?n?(reps?|replicates?)( count)?|sample size")
_SAMPLED = 50


def counts_replicates(head: str) -> bool:
    return bool(_COUNT.fullmatch(" ".join(all_words(head))))


@dataclass
class ErrorColumns:
    """`replicates` is the count where the table gives none."""

    table: Table
    replicates: int | None = None
    advice: str = "Give the count with --replicates N, or in a column headed n."
    doubts: list[str] = field(default_factory=list)

    def _numbers(self, column: int) -> Doubles:
        return doubles(self.table.numbers([column]), self.table.place)

    def of(self, value: int, errors: Sequence[int], count: int | None) -> Doubles | None:
        """For each row of a column of values."""
        table = self.table
        try:
            kind, sizes, head = self._sizes(value, errors)
            if sizes is None:
                return None
            n = np.full(table.height, float(self.replicates or math.nan))
            if count is not None:
                own = self._numbers(count)
                n = np.where((own >= 1) & (own % 1 == 0), own, n)
        except ModelError as fault:
            self.doubts.append(f"the errors of {table.names[value]} are left out: {fault}")
            return None
        if (sizes < 0).any():
            self.doubts.append(f"the errors of {table.names[value]} are left out, as some are negative.")
            return None
        if kind == "interval":
            from scipy import stats

            level = next((int(word) for word in all_words(head) if word in ("68", "80", "90", "99")), 95)
            sizes = sizes / stats.t.ppf(0.5 + level / 200, np.where(n > 1, n - 1, math.inf))
        if kind != "sd":
            return np.stack([sizes, n, n * math.nan])
        if (np.isnan(n) & ~np.isnan(sizes)).any():
            self.doubts.append(
                "a standard deviation without a count is no standard error, so it is kept as a spread, which "
                f"`uncertainty` cannot use. {self.advice}"
            )
        return np.stack([sizes / np.sqrt(n), n, np.where(np.isnan(n), sizes, math.nan)])

    def _sizes(self, value: int, errors: Sequence[int]) -> tuple[str, Doubles | None, str]:
        """Their kind, the sizes, and the head that they stand under."""
        heads = self.table.heads
        kinds = {error_kind(heads[column]) or ("se" if heads[column] else "sd"): column for column in reversed(errors)}
        for kind in ("se", "sd", "variance"):
            if kind in kinds:
                sizes = self._numbers(kinds[kind])
                return ("sd", np.sign(sizes) * np.sqrt(np.abs(sizes)), "") if kind == "variance" else (kind, sizes, "")
        if "lower" in kinds and "upper" in kinds:
            return (
                "interval",
                (self._numbers(kinds["upper"]) - self._numbers(kinds["lower"])) / 2,
                heads[kinds["upper"]],
            )
        if "interval" in kinds:
            return "interval", self._numbers(kinds["interval"]), heads[kinds["interval"]]
        return self._beside(value)

    def _beside(self, value: int) -> tuple[str, Doubles | None, str]:
        """As in 0.52 ± 0.03."""
        table = self.table
        if not any(with_error(cell)[1] for cell in table.sample(value)[:_SAMPLED]):
            return "", None, ""

        def size(cell: str) -> float:
            found = readings(with_error(cell)[1])
            top, _, bottom = found.get(table.mark or ".", next(iter(found.values()), "nan")).partition("/")
            return float(top) / float(bottom or 1)

        cells, codes = table.encoded(value)
        said = set(all_words(head := table.heads[value])) - {"±"}
        if (kind := next((kind for kind in ("sd", "se", "interval") if said & ERRORS[kind]), None)) is None:
            self.doubts.append(
                f"the numbers beside the values of {table.names[value]} are taken for standard deviations. If they "
                "are standard errors, end the column's head in ± se."
            )
        return kind or "sd", np.array(list(map(size, cells)))[codes], head


def by_group(values: Doubles, groups: Index, counts: Index, own: Doubles | None) -> Doubles:
    """From the scatter of a group's values, or for a single value from its `own` error."""
    found = np.full((3, len(counts)), math.nan)
    with np.errstate(all="ignore"):
        # Measured from one of its own values, a group of equal ones has exactly no scatter.
        base = np.zeros(len(counts))
        base[groups] = values
        apart = values - base[groups]
        # In units of a group's widest gap, the squares neither underflow nor overflow.
        widest = np.zeros(len(counts))
        np.maximum.at(widest, groups, np.abs(apart))
        unit = np.ldexp(1.0, np.frexp(widest)[1])
        apart /= unit[groups]
        apart -= (np.bincount(groups, apart, len(counts)) / counts)[groups]
        found[0] = unit * np.sqrt(np.bincount(groups, apart * apart, len(counts)) / (counts * (counts - 1)))
    found[1] = counts
    if own is not None:
        single = np.flatnonzero((counts[groups] == 1) & ~np.isnan(own[::2]).all(axis=0))
        found[:, groups[single]] = own[:, single]
    return found


def measured(names: Sequence[str], rows: Doubles) -> dict[str, Measured]:
    def short(size: float) -> float | None:
        return float(f"{size:.12g}") if math.isfinite(size) else None

    return {
        name: Measured(short(se), int(n) if n >= 1 else None, short(sd))
        for name, (se, n, sd) in zip(names, rows.T.tolist(), strict=True)
        if n >= 1 or math.isfinite(se) or math.isfinite(sd)
    }
