"""Sums and means of a table's numbers, without rounding."""

import re
from collections import defaultdict
from contextlib import suppress
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from flint import fmpq

from loopforest.engine.models.checks import constant_value
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.precision import to_float
from loopforest.importers.tables.cells import array_of, buffers, rewrite_where, string_array

# Each leaves room for the sum of a step's rows. The first is the quickest.
_DECIMALS = (pa.decimal128(31, 22), pa.decimal256(66, 45))
_ROWS_PER_STEP = 1 << 18
# With 22 decimal places after them, these fit the 38 digits of the smaller integer.
_SAFE_WHOLE_DIGITS = 16
_PLAIN_ZERO = re.compile(r"-?[0.]+(?:[eE][+-]?0+)?")


def fraction(text: str, place: str) -> Fraction:
    """Read a cell's number, which is a decimal or a ratio of two."""
    number = constant_value(text, place)
    assert isinstance(number, fmpq)
    return Fraction(int(number.p), int(number.q))


def fraction_text(number: Fraction) -> str:
    """Write a decimal where that is exact and short, and otherwise a ratio."""
    with localcontext(prec=17):
        short = Decimal(number.numerator) / number.denominator
    return str(short) if short == number else str(number)


def to_doubles(texts: pa.Array, place: str) -> Doubles:
    """Convert to the nearest doubles, with NaN for nulls. A number that is too large is refused."""
    plain = texts
    if (buffers(texts)[1] == ord("/")).any():
        ratios = array_of(pc.match_substring(texts, "/").fill_null(False))
        plain = rewrite_where(texts, ratios, lambda text: repr(to_float(constant_value(text, place))))
    values = array_of(plain.cast(pa.float64()))
    huge = np.flatnonzero(np.abs(values) > 1e300)
    if len(huge):
        constant_value(texts[int(huge[0])].as_py(), place)  # raises if it is out of range
    return values


def _within_range(texts: pa.Array, kind: pa.DataType) -> bool:
    """Whether a cast to these decimals is either exact or refused.

    Arrow notices a digit that it drops only while the digits, and the power of ten that shifts them, fit its
    integers. Past that, 1e-61 becomes 0 and a long number wraps around. Ratios raise `ArrowInvalid`.
    """
    offsets, letters = buffers(texts)
    lengths = np.diff(offsets)
    if lengths.max(initial=0) > kind.precision:
        return False
    has_exponents = letters.max(initial=0) > ord("9")
    if not has_exponents:
        # Most tables are settled here, unparsed: a number is short, or has its point near the start.
        starts = offsets[:-1][lengths > _SAFE_WHOLE_DIGITS]
        if ((letters[starts + 1] == ord(".")) | (letters[starts + 2] == ord("."))).all():
            return True
    sizes = np.abs(array_of(texts.cast(pa.float64())))
    if (sizes >= 10.0 ** (kind.precision - kind.scale)).any():
        return False
    smallest = texts.filter(sizes < 10.0**-kind.scale).unique().to_pylist()
    return all(map(_PLAIN_ZERO.fullmatch, smallest))


def _sums(texts: pa.Array, groups: Index) -> list[tuple[int, Decimal]] | None:
    """Sum by group, or give None if Arrow's decimals cannot hold each number exactly."""
    for kind in _DECIMALS:
        with suppress(pa.ArrowInvalid):
            if not _within_range(texts, kind):
                continue
            rows = pa.table({"group": groups, "value": texts.cast(kind)})
            sums = rows.group_by("group", use_threads=False).aggregate([("value", "sum")])
            totals = sums["value_sum"].cast(pa.string()).to_pylist()
            return list(zip(sums["group"].to_pylist(), map(Decimal, totals), strict=True))
    return None


def group_means(texts: pa.Array, groups: Index, count: int, place: str) -> pa.Array:
    """Give the exact mean of each group's numbers, or null where it has none."""
    sizes = np.bincount(groups, minlength=count)
    representative = np.zeros(count, dtype=np.int64)
    representative[groups] = np.arange(len(groups))
    single_values = texts.take(pa.array(representative, mask=sizes == 0))
    repeated = sizes > 1
    if not repeated.any():
        return single_values

    # Arrow sums the steps whose numbers fit its decimals. The others are summed as fractions, which is slower.
    decimal_sums: dict[int, Decimal] = defaultdict(Decimal)
    fraction_sums: dict[int, Fraction] = defaultdict(Fraction)
    with localcontext(prec=100):
        for start in range(0, len(groups), _ROWS_PER_STEP):
            step_groups = groups[start : start + _ROWS_PER_STEP]
            needed = repeated[step_groups]
            step_texts = texts.slice(start, _ROWS_PER_STEP).filter(needed)
            step_groups = step_groups[needed]
            sums = _sums(step_texts, step_groups)
            if sums is None:
                for group, text in zip(step_groups.tolist(), step_texts.to_pylist(), strict=True):
                    fraction_sums[group] += fraction(text, place)
            else:
                for group, total in sums:
                    decimal_sums[group] += total

    def mean_text(group: int, size: int) -> str:
        numerator, denominator = decimal_sums[group].as_integer_ratio()
        mean = Fraction(numerator, denominator * size)
        if group in fraction_sums:
            mean += fraction_sums[group] / size
        return fraction_text(mean)

    mean_texts = map(mean_text, np.flatnonzero(repeated).tolist(), sizes[repeated].tolist())
    return pc.replace_with_mask(single_values, repeated, string_array(mean_texts))
