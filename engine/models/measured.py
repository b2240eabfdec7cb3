"""How well a model's values are known."""

import math
import numbers
from collections.abc import Container, Iterable, Mapping
from typing import Any, NamedTuple

from loopforest.engine.errors import ModelError, unknown_name
from loopforest.engine.models.checks import constant_value, mapping
from loopforest.engine.numbers.precision import to_float


class Measured(NamedTuple):
    """The standard error of a value and its number of replicates, as far as they are known.

    `sd` is kept only where there is no count to make a standard error of it.
    """

    se: float | None = None
    n: int | None = None
    sd: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in self._asdict().items() if value is not None}


Errors = Mapping[str, Measured]


def checked_errors(given: Any, place: str, known: Container[str], names: Iterable[str]) -> dict[str, Measured]:
    """Each is a standard error, or has the keys `se` or `sd`, and `n`."""
    found = {}
    for key, own in mapping(given, place).items():
        if (name := str(key)) not in known:
            raise ModelError(f"{place}: {unknown_name('parameter or trait', name, names)}")
        found[name] = own if isinstance(own, Measured) else _measured(own, f"{place}.{name}")
    return found


def _measured(given: Any, place: str) -> Measured:
    parts = {str(key).lower(): value for key, value in given.items()} if hasattr(given, "items") else {"se": given}
    for key in parts.keys() - set(Measured._fields):
        raise ModelError(f"{place}: {unknown_name('key', key, Measured._fields)}")
    n = parts.pop("n", None)
    if n is not None and (isinstance(n, bool) or not isinstance(n, numbers.Integral) or int(n) < 1):
        raise ModelError(f"{place}.n is {n}; the number of replicates is a whole number, 1 or more.")
    sizes = {key: to_float(constant_value(value, place)) for key, value in parts.items()}
    if len(sizes) > 1 or min(sizes.values(), default=0) < 0:
        raise ModelError(f"{place} is {given}; give one of se and sd, of 0 or more.")
    if n is None:
        return Measured(sizes.get("se"), None, sizes.get("sd"))
    return Measured(sizes["sd"] / math.sqrt(n) if "sd" in sizes else sizes.get("se"), int(n))
