"""Arrow columns as Python values, with dates, times and durations as text.

Python's own types stop at microseconds and at the year 9999. Arrow raises beyond them, or needs pandas. So the text is
made from the stored integer, in the form that Python prints.
"""

from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa

_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_SECONDS_PER_DAY = 86_400
# DuckDB stores infinity as the largest integer of the type.
_INFINITE_DATE, _INFINITE_TIMESTAMP = 2**31 - 1, 2**63 - 1


def python_values(column: pa.Array) -> list[Any]:
    """Convert a column as `to_pylist` does, but with text for every date, time and duration, however deeply nested."""
    if any(map(_is_time, types_within(column.type))):
        return list(map(_python_value, column))
    return list(column.to_pylist())


def types_within(arrow_type: pa.DataType) -> list[pa.DataType]:
    """List the type itself, and those of all its parts."""
    if pa.types.is_dictionary(arrow_type):
        parts = [arrow_type.value_type]
    elif isinstance(arrow_type, pa.BaseExtensionType):
        parts = [arrow_type.storage_type]
    else:
        parts = [arrow_type.field(number).type for number in range(arrow_type.num_fields)]
    return [arrow_type, *(inner for part in parts for inner in types_within(part))]


def _is_time(arrow_type: pa.DataType) -> bool:
    return bool(pa.types.is_temporal(arrow_type) and not pa.types.is_interval(arrow_type))


def _python_value(scalar: pa.Scalar) -> Any:
    if not scalar.is_valid:
        return None
    if _is_time(scalar.type):
        return _time_text(scalar.value, scalar.type)
    if isinstance(scalar, pa.StructScalar):
        return {field.name: _python_value(scalar[number]) for number, field in enumerate(scalar.type)}
    if isinstance(scalar, pa.MapScalar):
        return [(_python_value(entry[0]), _python_value(entry[1])) for entry in scalar.values]
    if isinstance(scalar, pa.ListScalar):
        return python_values(scalar.values)
    if isinstance(scalar, pa.UnionScalar | pa.DictionaryScalar | pa.ExtensionScalar | pa.RunEndEncodedScalar):
        return _python_value(scalar.value)
    return scalar.as_py()


def _time_text(ticks: int, arrow_type: pa.DataType) -> str:
    if pa.types.is_date(arrow_type):
        return _date_text(ticks if pa.types.is_date32(arrow_type) else ticks // (1000 * _SECONDS_PER_DAY))
    seconds, rest = divmod(ticks, _TICKS_PER_SECOND[arrow_type.unit])
    fraction = _fraction_text(rest * 10**9 // _TICKS_PER_SECOND[arrow_type.unit])
    if pa.types.is_time(arrow_type):
        return _clock_text(seconds) + fraction
    if pa.types.is_duration(arrow_type):
        return _duration_text(seconds) + fraction
    if abs(ticks) == _INFINITE_TIMESTAMP:
        return _infinity_text(ticks)
    return _timestamp_text(seconds, fraction, arrow_type.tz)


def _infinity_text(sign: int) -> str:
    return "infinity" if sign > 0 else "-infinity"


def _date_text(days: int) -> str:
    return _infinity_text(days) if abs(days) == _INFINITE_DATE else str(np.datetime64(days, "D"))


def _clock_text(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _fraction_text(nanoseconds: int) -> str:
    return f".{nanoseconds:09}".removesuffix("000") if nanoseconds else ""


def _duration_text(seconds: int) -> str:
    days, rest = divmod(seconds, _SECONDS_PER_DAY)
    clock = str(timedelta(seconds=rest))
    if days == 0:
        return clock
    return f"{days} {'day' if abs(days) == 1 else 'days'}, {clock}"


def _timestamp_text(seconds: int, fraction: str, zone: str | None) -> str:
    days, rest = divmod(seconds, _SECONDS_PER_DAY)
    universal = f"{_date_text(days)} {_clock_text(rest)}{fraction}"
    if zone is None:
        return universal
    try:
        local = pa.scalar(seconds, pa.timestamp("s", zone)).as_py()
    except (OverflowError, ValueError, LookupError, ImportError):
        # The year is beyond Python's, or this system does not know the zone. The instant is the same in UTC.
        return f"{universal}+00:00"
    clock = str(local.replace(tzinfo=None))
    return clock + fraction + str(local).removeprefix(clock)
