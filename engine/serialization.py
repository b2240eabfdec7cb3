"""How results become the JSON that the command line prints."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

# As the value of a key, it leaves the key out.
OMITTED = object()


@dataclasses.dataclass(frozen=True)
class Labelled:
    """An array that becomes an object in JSON: `labels` are the keys, and go along the first axis."""

    labels: Sequence[str]
    values: NDArray[Any]


@dataclasses.dataclass(frozen=True)
class AlreadyJson:
    """A value that needs no conversion, and is too long to be checked entry by entry."""

    value: object


class Serializable:
    """A result that has a JSON form.

    A subclass lists its keys in `_json_keys`. Each takes its value from the attribute of the same name, unless
    `_json_overrides` gives another.
    """

    _json_keys: ClassVar[tuple[str, ...]]

    def _json_overrides(self) -> Mapping[str, object]:
        return {}

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain lists and dictionaries, as the command line prints it with `--json`.

        Returns
        -------
        dict
            The result's JSON keys and their values. Values by trait are keyed by the trait's name. A number that is
            not finite is None.

        Examples
        --------
        >>> import loopforest as lf
        >>> mutations = [("wild", "mutant", 1e-3), ("mutant", "wild", 1e-3)]
        >>> model = lf.Model({"wild": 1.0, "mutant": 0.9}, mutations)
        >>> frequencies = lf.solve(model).to_dict()["distribution"]
        >>> round(frequencies["mutant"], 4)
        0.0099
        """
        overrides = self._json_overrides()
        values = {key: overrides[key] if key in overrides else getattr(self, key) for key in self._json_keys}
        return {key: to_json(value) for key, value in values.items() if value is not OMITTED}


def to_json(value: Any) -> Any:
    """Convert a value to the types that JSON has. It has no infinity and no NaN, so those become None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Serializable):
        return value.to_dict()
    if isinstance(value, AlreadyJson):
        return value.value
    if isinstance(value, Labelled):
        return dict(zip(value.labels, _array_to_json(value.values), strict=True))
    if isinstance(value, np.ndarray):
        return _array_to_json(value)
    if isinstance(value, np.generic):
        return to_json(value.item())
    if isinstance(value, Mapping):
        return {key: to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if hasattr(value, "__fspath__"):
        return str(value)
    if dataclasses.is_dataclass(value):
        return {field.name: to_json(getattr(value, field.name)) for field in dataclasses.fields(value)}
    raise TypeError(f"a {type(value).__name__} has no JSON form")


def _array_to_json(values: NDArray[Any]) -> Any:
    """In one step, as an array may hold a million numbers."""
    if values.dtype.kind != "f" or np.isfinite(values).all():
        return values.tolist()
    entries = values.astype(object)
    entries[~np.isfinite(values)] = None
    return entries.tolist()
