"""The parameter points of a sweep. Grids are computed from a point's number, so they take no memory."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.errors import ModelError, QueryError, join_names, match_name, unknown_name
from loopforest.engine.models.checks import checked_mapping, constant_value
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.precision import to_float
from loopforest.engine.options import Option
from loopforest.importers.parameter_columns import is_annotation, notify_left_out, parameter_of
from loopforest.importers.tables.exact_text import to_doubles
from loopforest.importers.tables.numbers import is_number
from loopforest.importers.tables.table import Table

# No parameter can have this name.
CONDITION = "the condition"

_LARGEST_PLAIN_NUMBER = 1e300

Vary = Mapping[str, str | Iterable[Rate]]
Index = NDArray[np.int64]
# Some points: the values of each varied parameter, and under CONDITION perhaps the numbers of their conditions.
PointColumns = Mapping[str, NDArray[Any]]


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
    """Values of one parameter from `low` to `high`, evenly spaced on a linear or a logarithmic scale."""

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
            exponents = _even_steps(math.log10(abs(self.low)), math.log10(abs(self.high)), self.count, index)
            values = 10.0**exponents
            # A power may miss 1e-5 by a rounding, and users look for that value in the results.
            is_decade = exponents == np.rint(exponents)
            values[is_decade] = [float(f"1e{int(exponent)}") for exponent in exponents[is_decade]]
            values *= math.copysign(1, self.low)
        else:
            values = _even_steps(self.low, self.high, self.count, index)
        values = np.where(index == self.count - 1, self.high, values)
        return {self.name: np.where(index == 0, self.low, values)}


def _even_steps(low: float, high: float, count: int, index: Index) -> Doubles:
    """Interpolate in whole numbers where doubles hold them, so that 0 to 1 in ten steps passes 0.3 itself."""
    steps = max(count - 1, 1)
    exact_low, exact_high = Fraction(repr(low)), Fraction(repr(high))
    scale = math.lcm(exact_low.denominator, exact_high.denominator)
    if math.ceil(max(abs(low), abs(high), 1)) * scale * steps < 2**53:
        return (int(exact_low * scale) * (steps - index) + int(exact_high * scale) * index) / (scale * steps)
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
        """Compute the points with the numbers from `start` up to, but without, `stop`."""
        indices = np.unravel_index(np.arange(start, stop), [axis.count for axis in self.axes])
        columns: dict[str, NDArray[Any]] = {}
        for axis, index in zip(self.axes, indices, strict=True):
            columns.update(axis.at(index))
        return columns


def points_of(model: Model, vary: Vary | None, table: Table | None, all_conditions: bool) -> Points:
    """Check what the user wants to vary, and combine it: conditions, then the table's rows, then each of `vary`."""
    axes: list[Listed | Range] = []
    if all_conditions:
        if not model.condition_settings:
            raise QueryError(
                f"The model has no conditions to sweep; add [conditions.NAME] tables, or use {Option('vary')}."
            )
        axes.append(Listed({CONDITION: np.arange(len(model.condition_settings))}))
    if table is not None:
        axes.append(_axis_of_table(model, table))
    if vary is not None:
        axes += _axes_of_vary(model, vary)
    if not axes:
        raise QueryError(
            f"There is nothing to sweep; give {Option('vary')}, {Option('points')} or {Option('all_conditions', True)}."
        )
    names = [name for axis in axes for name in axis.names]
    for name in names:
        if names.count(name) > 1:
            raise QueryError(f"The sweep varies {name} twice; give its values in one place.")
    return Points(tuple(axes))


def _axes_of_vary(model: Model, vary: Vary) -> list[Listed | Range]:
    # A data frame has `items` too, but its rows are points, and its columns are not to be crossed.
    if not hasattr(vary, "items") or hasattr(vary, "columns"):
        raise QueryError(
            f"vary is a {type(vary).__name__}; map each parameter to its values, as in {{'mu': '1e-9:1e-3:7:log'}}, "
            "or give a table of points as points=."
        )
    axes: list[Listed | Range] = []
    for name, values in checked_mapping(vary, "vary").items():
        if name not in model.settings.texts:
            raise QueryError(f"vary: {unknown_name('parameter', name, model.settings.texts)}")
        if isinstance(values, str) and ":" in values:
            axes.append(_parse_range(name, values))
        else:
            axes.append(_list_values(name, values))
    return axes


def _to_double(value: object, parameter: str) -> float:
    """Read a plain number directly. Anything else goes to the parser of rates, which also explains mistakes."""
    with suppress(TypeError, ValueError, OverflowError):
        number = float(value)  # type: ignore[arg-type]
        if abs(number) <= _LARGEST_PLAIN_NUMBER and not isinstance(value, bool):
            # A float32 of 0.1 means 0.1, and not 0.10000000149.
            return float(str(value)) if isinstance(value, np.floating) else number
    return to_float(constant_value(value, f"a value of {parameter}"))


def _list_values(name: str, values: Rate | Iterable[Rate]) -> Listed:
    if isinstance(values, str):
        values = values.split(",")
    elif not isinstance(values, Iterable):
        values = [values]
    numbers = [_to_double(value, name) for value in values]
    if not numbers:
        raise QueryError(f"vary gives {name} no value; give at least one.")
    return Listed({name: np.array(numbers)})


def _parse_range(name: str, text: str) -> Range:
    parts = [part.strip() for part in text.split(":")]
    scale = [part.lower() for part in parts[3:]]
    advice = f"{name}={text}: write it as LO:HI:COUNT, LO:HI:COUNT:log or a list such as 1,2,5"
    if len(parts) < 3 or scale not in ([], ["log"], ["lin"], ["linear"]):
        raise QueryError(f"{advice}.")
    low, high, count = (_to_double(part, name) for part in parts[:3])
    if count < 1 or not count.is_integer():
        raise QueryError(f"{advice}, with a whole COUNT of 1 or more.")
    is_log = scale == ["log"]
    if is_log and not (min(low, high) > 0 or max(low, high) < 0):
        raise QueryError(f"{name}={text}: a log grid cannot reach or cross zero; start it at a small value instead.")
    return Range(name, low, high, int(count), is_log)


def _axis_of_table(model: Model, table: Table) -> Listed:
    if not table.known_header_rows and all(map(is_number, table.row(0))):
        raise ModelError(f"{table.place}: the first row holds numbers; put the parameters' names above the columns.")
    table = table.with_header()
    parameters = list(model.settings.texts)
    columns: dict[str, NDArray[Any]] = {}
    for column, heading in enumerate(table.names):
        name = parameter_of(table, column, parameters)
        if name is None and heading.lower() == "condition":
            name = CONDITION
        if name in columns:
            raise ModelError(f"{table.place}: two columns are named {heading}; keep one.")
        if name == CONDITION:
            columns[name] = _condition_numbers(model, table, column)
        elif name is not None:
            columns[name] = to_doubles(table.numbers([column], required=True), f"{table.place}: {name}")
        elif is_annotation(table, column) or not any(map(is_number, table.sample(column))):
            notify_left_out(table, column)
        else:
            raise ModelError(f"{table.place}, column {column + 1}: {unknown_name('parameter', heading, parameters)}")
    if not columns:
        raise ModelError(f"{table.place}: no column is named for a parameter; head them with {join_names(parameters)}.")
    return Listed(columns)


def _condition_numbers(model: Model, table: Table, column: int) -> NDArray[Any]:
    """Find, for each row, the model's number of the condition that it names."""
    conditions = model.condition_names
    cells, codes = table.distinct_cells(column)
    for code, cell in enumerate(cells):
        if match_name(cell, conditions) is None:
            first_row = int((codes == code).argmax())
            raise ModelError(f"{table.at(first_row, column)}: {unknown_name('condition', cell, conditions)}")
    numbers = np.array([conditions.index(model.condition_named(cell)) for cell in cells])
    return np.asarray(numbers[codes])
