"""Phases as users give them: as text, as pairs, or in a table."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from flint import fmpq

from loopforest.engine.errors import LoopforestError, ModelError, QueryError, match_name, notify, unknown_name
from loopforest.engine.models.checks import checked_mapping, constant_value
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.precision import LADDER, working_precision
from loopforest.engine.options import Option
from loopforest.importers.parameter_columns import (
    check_is_unscaled,
    is_annotation,
    notify_left_out,
    parameter_of,
    without_unit,
)
from loopforest.importers.tables.numbers import is_number
from loopforest.importers.tables.reading import TableOptions, TableSource, read_table
from loopforest.importers.tables.table import Table

PhaseLike = str | tuple[Rate, str | Mapping[str, Rate] | None]
_MAX_PHASES = 10_000
_HOW_TO_WRITE = "write it as DURATION:CONDITION or DURATION:NAME=VALUE,NAME=VALUE"
# These name two columns of a schedule. The space keeps them apart from every parameter.
_DURATION, _CONDITION = "the duration", "the condition"


@dataclass(frozen=True)
class Phase:
    """A checked phase. `label` names it in results, and `text` is how the command line takes it."""

    model: Model
    duration: fmpq
    label: str
    text: str


def total_duration(phases: Iterable[Phase]) -> fmpq:
    return sum((phase.duration for phase in phases), fmpq(0))


@dataclass(frozen=True)
class _UncheckedPhase:
    """A phase as the user wrote it. `place` says where, for messages."""

    place: str
    duration: Rate
    condition: str | None
    settings: dict[str, Rate]


def read_amount(value: Rate, place: str) -> fmpq:
    """Read a number that cannot be negative, as a fraction."""
    with working_precision(LADDER[0]):
        number = constant_value(value, place)
        if number < 0:
            raise QueryError(f"{place} is {value}; it cannot be negative.")
        return number if isinstance(number, fmpq) else number.mid().fmpq()


def read_time(value: Rate, place: str, model: Model) -> fmpq:
    """Read a time, which in discrete time must be whole."""
    time = read_amount(value, place)
    if model.time == "discrete" and time.q != 1:
        raise QueryError(f"{place} is {value}; the model is in discrete time, so give a whole number of steps.")
    return time


def read_duration(value: Rate, place: str, model: Model) -> fmpq:
    """Read a time that must be above zero."""
    duration = read_time(value, place, model)
    if duration == 0:
        raise QueryError(f"{place} is {value}; give a duration above zero.")
    return duration


def check_phases(model: Model, phases: Iterable[PhaseLike] | None, schedule: TableSource) -> list[Phase]:
    """Check the phases, or the rows of the schedule. Each phase starts from the model's own values."""
    unchecked = _read_phases(model, phases, schedule)
    if len(unchecked) > _MAX_PHASES:
        raise QueryError(
            f"There are {len(unchecked):,} phases, and at most {_MAX_PHASES:,} are taken; they repeat anyway."
        )
    # Equal phases share one model, and with it all that is computed from it.
    models: dict[tuple[str | None, str], Model] = {}
    checked = []
    for phase in unchecked:
        assignments = ", ".join(f"{name}={value}" for name, value in phase.settings.items())
        try:
            condition = None if phase.condition is None else model.condition_named(phase.condition)
            if (condition, assignments) not in models:
                models[condition, assignments] = model.at(phase.settings, condition)
        except LoopforestError as error:
            raise ModelError(f"{phase.place}: {error}") from None
        parts = [part for part in (condition, assignments) if part]
        checked.append(
            Phase(
                model=models[condition, assignments],
                duration=read_duration(phase.duration, f"{phase.place}: the duration", model),
                label=", ".join(parts) or "the model's own values",
                text=f"{phase.duration}:{','.join(parts)}",
            )
        )
    return checked


def _read_phases(model: Model, phases: Iterable[PhaseLike] | None, schedule: TableSource) -> list[_UncheckedPhase]:
    if phases is None:
        return [] if schedule is None else _read_schedule(model, schedule)
    if not isinstance(phases, Iterable):
        raise QueryError(f"phases is {phases!r}; give a list, as in [(12, 'AMP'), (12, {{'dose': 2}})].")
    is_table = hasattr(phases, "columns")
    if is_table and schedule is None:
        return _read_schedule(model, phases)
    listed = [phases] if isinstance(phases, str) else list(phases)
    if schedule is None:
        return [_read_phase(model, phase, f"phase {number}") for number, phase in enumerate(listed, 1)]
    if listed:
        raise QueryError(f"{Option('phases')} and {Option('schedule')} each give the phases; keep one.")
    return _read_schedule(model, schedule)


def _read_phase(model: Model, phase: PhaseLike, place: str) -> _UncheckedPhase:
    pair: Any = phase.split(":", 1) if isinstance(phase, str) else phase
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        alternative = "" if isinstance(phase, str) else ", or give the two as a pair"
        raise QueryError(f"{place} is {phase!r}; {_HOW_TO_WRITE}{alternative}.")
    duration, environment = pair
    if isinstance(environment, numbers.Real):
        environment = str(environment)  # Conditions may be doses.
    if not isinstance(environment, str):
        return _UncheckedPhase(place, duration, None, checked_mapping(environment, place))
    if "=" not in environment or match_name(environment.strip(), model.condition_names):
        return _UncheckedPhase(place, duration, environment.strip() or None, {})

    parts = [part.strip() for part in environment.split(",")]
    condition = None if "=" in parts[0] else parts.pop(0)
    settings = _read_assignments(parts)
    if settings is None:
        raise QueryError(f"{place} is {phase!r}; {_HOW_TO_WRITE}, with each name once.")
    return _UncheckedPhase(place, duration, condition, settings)


def _read_assignments(parts: Iterable[str]) -> dict[str, Rate] | None:
    """Read texts of the form NAME=VALUE. Give None if one has another form, or repeats a name."""
    settings: dict[str, Rate] = {}
    for part in parts:
        name, _, value = map(str.strip, part.partition("="))
        if not name or not value or name in settings:
            return None
        settings[name] = value
    return settings


def _read_schedule(model: Model, schedule: TableSource) -> list[_UncheckedPhase]:
    """Read a phase from each row of a table. An empty cell keeps the model's value."""
    table = read_table(schedule, TableOptions(can_replace=False)).with_header()
    columns = _schedule_columns(model, table)
    if _DURATION not in columns or len(columns) < 2 or not table.height:
        raise ModelError(f"{table.place}: a schedule has a row a phase, under duration, and condition or parameters.")
    durations = columns.pop(_DURATION)
    conditions = columns.pop(_CONDITION, [None] * table.height)
    phases = []
    for row, (duration, condition) in enumerate(zip(durations, conditions, strict=True)):
        settings = {name: cells[row] for name, cells in columns.items() if cells[row] is not None}
        phases.append(_UncheckedPhase(f"{table.place}, phase {row + 1}", duration, condition, settings))
    return phases


def _schedule_columns(model: Model, table: Table) -> dict[str, list[Any]]:
    """Give the cells of the durations, of the conditions and of each parameter that has a column."""
    columns: dict[str, list[Any]] = {}
    for column, heading in enumerate(table.names):
        name = _column_role(model, table, column)
        if name is None:
            notify_left_out(table, column)
        elif name in columns:
            raise ModelError(f"{table.place}: column {heading} gives {name} a second time; keep one.")
        elif name == _CONDITION:
            cells, codes = table.distinct_cells(column)
            columns[name] = [cells[code] or None for code in codes]
        else:
            columns[name] = table.numbers([column], required=name == _DURATION).to_pylist()
    return columns


def _column_role(model: Model, table: Table, column: int) -> str | None:
    """Give the duration, the condition or a parameter for a column, or None for one of step numbers or notes."""
    heading = table.names[column]
    bare_heading = without_unit(heading).lower()
    if bare_heading == "duration":
        check_is_unscaled(table, column)
        return _DURATION
    if bare_heading == "condition":
        return _CONDITION
    if parameter := parameter_of(table, column, model.settings.texts):
        return parameter
    if bare_heading == "phase" or is_annotation(table, column):
        return None
    cells = table.sample(column)
    # Numbers may be those of a mistyped parameter, even where conditions are named by their doses.
    if any(match_name(cell, model.condition_names) for cell in cells if not is_number(cell)):
        notify(f"{table.place}: column {heading} is taken for the condition; the head condition settles it.")
        return _CONDITION
    if any(map(is_number, cells)):
        known = ["duration", "condition", *model.settings.texts]
        raise ModelError(f"{table.place}, column {column + 1}: {unknown_name('head', heading, known)}")
    return None
