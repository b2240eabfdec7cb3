"""How well a model's values are known."""

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from loopforest.engine.errors import ModelError, unknown_name
from loopforest.engine.models.checks import checked_mapping, constant_value
from loopforest.engine.numbers.precision import to_float


class MeasurementError(NamedTuple):
    """The standard error of a value and its number of replicates, as far as they are known.

    `sd` is kept only where there is no count to make a standard error of it.
    """

    se: float | None = None
    n: int | None = None
    sd: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in self._asdict().items() if value is not None}


Errors = Mapping[str, MeasurementError]


def checked_errors(errors: Any, place: str, known: Collection[str]) -> dict[str, MeasurementError]:
    """Read errors by the name of a parameter or trait. Each is a standard error, or has `se` or `sd`, and `n`."""
    checked = {}
    for key, error in checked_mapping(errors, place).items():
        name = str(key)
        if name not in known:
            raise ModelError(f"{place}: {unknown_name('parameter or trait', name, known)}")
        checked[name] = error if isinstance(error, MeasurementError) else _read_error(error, f"{place}.{name}")
    return checked


def _read_error(error: Any, place: str) -> MeasurementError:
    fields = {str(key).lower(): value for key, value in error.items()} if hasattr(error, "items") else {"se": error}
    for key in fields:
        if key not in MeasurementError._fields:
            raise ModelError(f"{place}: {unknown_name('key', key, MeasurementError._fields)}")
    n = fields.pop("n", None)
    if n is not None and (isinstance(n, bool) or not isinstance(n, numbers.Integral) or int(n) < 1):
        raise ModelError(f"{place}.n is {n}; the number of replicates is a whole number, 1 or more.")
    sizes = {key: to_float(constant_value(value, place)) for key, value in fields.items()}
    if len(sizes) > 1 or min(sizes.values(), default=0) < 0:
        raise ModelError(f"{place} is {error}; give one of se and sd, of 0 or more.")
    if n is None:
        return MeasurementError(se=sizes.get("se"), sd=sizes.get("sd"))
    if "sd" in sizes:
        return MeasurementError(se=sizes["sd"] / math.sqrt(n), n=int(n))
    return MeasurementError(se=sizes.get("se"), n=int(n))
