"""The parameter points of a sweep. Grids are computed from a point's number, so they take no memory."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.errors import ModelError, QueryError, join_names, match_name, notify, unknown_name
from loopforest.engine.models.checks import constant_value, mapping
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.precision import to_float
from loopforest.importers.tables.exact_text import doubles
from loopforest.importers.tables.numbers import is_number
from loopforest.importers.tables.table import Table

# No parameter can have this name.
CONDITION = "the condition"

Vary = Mapping[str, str | Iterable[Rate]]
Index = NDArray[np.int64]


@dataclass(frozen=True)
class Listed:
    """Points given one by one: a column for each parameter, and perhaps one of conditions' numbers."""

    columns: dict[str, NDArray[Any]]

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    @property
    def count(self) -> int:
        return len(next(iter(self.columns.values())))

    def at(self, index: Index) -> dict[str, NDArray[Any]]:
        return {name: values[index] for name, values in self.columns.items()}


@dataclass(frozen=True)
class Range:
    name: str
    low: float
    high: float
    count: int
    log: bool

    @property
    def names(self) -> list[str]:
        return [self.name]

    def at(self, index: Index) -> dict[str, Doubles]:
        if self.log:
            exponents = _between(math.log10(abs(self.low)), math.log10(abs(self.high)), self.count, index)
            values = 10.0**exponents
            whole = exponents == np.rint(exponents)
            values[whole] = [float(f"1e{int(exponent)}") for exponent in exponents[whole]]
            values *= math.copysign(1, self.low)
        else:
            values = _between(self.low, self.high, self.count, index)
        return {self.name: np.where(index == 0, self.low, np.where(index == self.count - 1, self.high, values))}


def _between(low: float, high: float, count: int, index: Index) -> Doubles:
    """Even steps. In whole numbers where they fit, so that 0 to 1 in ten steps passes 0.3 itself."""
    steps = max(count - 1, 1)
    ends = Fraction(repr(low)), Fraction(repr(high))
    scale = math.lcm(ends[0].denominator, ends[1].denominator)
    if math.ceil(max(abs(low), abs(high), 1)) * scale * steps < 2**53:
        return (int(ends[0] * scale) * (steps - index) + int(ends[1] * scale) * index) / (scale * steps)
    return low * ((steps - index) / steps) + high * (index / steps)


@dataclass(frozen=True)
class Points:
    """Every combination of the axes, the last changing fastest."""

    axes: tuple[Listed | Range, ...]

    @property
    def count(self) -> int:
        return math.prod(axis.count for axis in self.axes)

    @property
    def names(self) -> list[str]:
        """The varied parameters."""
        return [name for axis in self.axes for name in axis.names if name != CONDITION]

    @property
    def has_conditions(self) -> bool:
        return any(CONDITION in axis.names for axis in self.axes)

    def between(self, start: int, stop: int) -> dict[str, NDArray[Any]]:
        places = np.unravel_index(np.arange(start, stop), [axis.count for axis in self.axes])
        return {
            name: values
            for axis, index in zip(self.axes, places, strict=True)
            for name, values in axis.at(index).items()
        }


def points_of(model: Model, vary: Vary | None, table: Table | None, all_conditions: bool) -> Points:
    axes: list[Listed | Range] = []
    if all_conditions:
        if not model.condition_settings:
            raise QueryError("The model has no conditions to sweep; add [conditions.NAME] tables, or use --vary.")
        axes.append(Listed({CONDITION: np.arange(len(model.condition_settings))}))
    if table is not None:
        axes.append(_from_table(model, table))
    if vary is not None and not (hasattr(vary, "items") and not hasattr(vary, "columns")):
        raise QueryError(
            f"vary is a {type(vary).__name__}; map each parameter to its values, as in {{'mu': '1e-9:1e-3:7:log'}}, "
            "or give a table of points as points=."
        )
    for name, values in mapping(vary, "vary").items():
        if name not in model.settings.texts:
            raise QueryError(f"vary: {unknown_name('parameter', name, model.settings.texts)}")
        axes.append(_axis(name, values))
    if not axes:
        raise QueryError("There is nothing to sweep; give --vary, --points or --all-conditions.")
    names = [name for axis in axes for name in axis.names]
    if twice := [name for name in names if names.count(name) > 1]:
        raise QueryError(f"The sweep varies {twice[0]} twice; give its values in one place.")
    return Points(tuple(axes))


def _double(value: object, place: str) -> float:
    try:
        if abs(number := float(value)) <= 1e300 and not isinstance(value, bool):  # type: ignore[arg-type]
            return float(str(value)) if isinstance(value, np.floating) else number
    except (TypeError, ValueError, OverflowError):
        pass
    return to_float(constant_value(value, place))


def _axis(name: str, values: str | Iterable[Rate]) -> Listed | Range:
    place = f"a value of {name}"
    if not isinstance(values, str) or ":" not in values:
        given = values.split(",") if isinstance(values, str) else values if isinstance(values, Iterable) else [values]
        if not len(numbers := np.array([_double(value, place) for value in given])):
            raise QueryError(f"vary gives {name} no value; give at least one.")
        return Listed({name: numbers})
    parts = [part.strip() for part in values.split(":")]
    shape = f"{name}={values}: write it as LO:HI:COUNT, LO:HI:COUNT:log or a list such as 1,2,5"
    if len(parts) < 3 or [part.lower() for part in parts[3:]] not in ([], ["log"], ["lin"], ["linear"]):
        raise QueryError(f"{shape}.")
    low, high, count = (_double(part, place) for part in parts[:3])
    if count < 1 or not count.is_integer():
        raise QueryError(f"{shape}, with a whole COUNT of 1 or more.")
    log = parts[-1].lower() == "log"
    if log and not (min(low, high) > 0 or max(low, high) < 0):
        raise QueryError(f"{name}={values}: a log grid cannot reach or cross zero; start it at a small value instead.")
    return Range(name, low, high, int(count), log)


def _from_table(model: Model, whole: Table) -> Listed:
    if not whole.named and all(map(is_number, whole.row(0))):
        raise ModelError(f"{whole.place}: the first row holds numbers; put the parameters' names above the columns.")
    table, parameters = whole.with_header(), list(model.settings.texts)
    conditions = model.condition_names
    columns: dict[str, NDArray[Any]] = {}
    for column, heading in enumerate(table.names):
        name = match_name(heading, parameters) or (CONDITION if heading.lower() == "condition" else None)
        if name in columns:
            raise ModelError(f"{table.place}: two columns are named {heading}; keep one.")
        if name == CONDITION:
            cells, codes = table.encoded(column)
            for code, cell in enumerate(cells):
                if match_name(cell, conditions) is None:
                    place = table.at(int((codes == code).argmax()), column)
                    raise ModelError(f"{place}: {unknown_name('condition', cell, conditions)}")
            columns[name] = np.array([conditions.index(model.condition_named(cell)) for cell in cells])[codes]
        elif name is not None:
            columns[name] = doubles(table.numbers([column], required=True), f"{table.place}: {name}")
        elif table.is_row_number(column) or not any(map(is_number, table.sample(column))):
            notify(f"{table.place}: left out column {heading}, which holds no parameter's values.")
        else:
            raise ModelError(f"{table.place}, column {column + 1}: {unknown_name('parameter', heading, parameters)}")
    if not columns:
        raise ModelError(f"{table.place}: no column is named for a parameter; head them with {join_names(parameters)}.")
    return Listed(columns)
