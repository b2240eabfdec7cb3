"""Phases as users give them: as text, as pairs, or in a table."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from flint import fmpq

from loopforest.engine.errors import LoopforestError, ModelError, QueryError, match_name, notify, unknown_name
from loopforest.engine.models.checks import constant_value, mapping
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.precision import LADDER, working_precision
from loopforest.importers.tables.numbers import is_number
from loopforest.importers.tables.reading import TableOptions, TableSource, read_table

PhaseLike = str | tuple[Rate, str | Mapping[str, Rate] | None]
ASSUMPTION = "These are expected numbers, in a population with no drift and no limit to its size."
_MOST_PHASES = 10_000
_SHAPE = "write it as DURATION:CONDITION or DURATION:NAME=VALUE,NAME=VALUE"


@dataclass(frozen=True)
class Phase:
    model: Model
    duration: fmpq
    label: str
    text: str  # as --phase takes it


def amount(value: Rate, place: str) -> fmpq:
    with working_precision(LADDER[0]):
        if (number := constant_value(value, place)) < 0:
            raise QueryError(f"{place} is {value}; it cannot be negative.")
        return number if isinstance(number, fmpq) else number.mid().fmpq()


def moment(value: Rate, place: str, model: Model) -> fmpq:
    if (time := amount(value, place)).q != 1 and model.time == "discrete":
        raise QueryError(f"{place} is {value}; the model is in discrete time, so give a whole number of steps.")
    return time


def duration_of(value: Rate, place: str, model: Model) -> fmpq:
    if not (duration := moment(value, place, model)):
        raise QueryError(f"{place} is {value}; give a duration above zero.")
    return duration


def phases_of(model: Model, phases: Iterable[PhaseLike] | None, schedule: TableSource) -> list[Phase]:
    """Each starts from the model's own values."""
    if phases is not None and not isinstance(phases, Iterable):
        raise QueryError(f"phases is {phases!r}; give a list, as in [(12, 'AMP'), (12, {{'dose': 2}})].")
    if hasattr(phases, "columns") and schedule is None:
        phases, schedule = None, phases
    given = [phases] if isinstance(phases, str) else [] if phases is None else list(phases)
    if given and schedule is not None:
        raise QueryError("--phase and --schedule each give the phases; keep one.")
    rows = (
        _scheduled(model, schedule)
        if schedule is not None
        else [_read(model, k, own) for k, own in enumerate(given, 1)]
    )
    if len(rows) > _MOST_PHASES:
        raise QueryError(f"There are {len(rows):,} phases, and at most {_MOST_PHASES:,} are taken; they repeat anyway.")
    models: dict[tuple[str | None, str], Model] = {}
    found = []
    for place, duration, condition, settings in rows:
        values = ", ".join(f"{name}={value}" for name, value in settings.items())
        try:
            condition = None if condition is None else model.condition_named(condition)
            if (condition, values) not in models:
                models[condition, values] = model.at(settings, condition)
        except LoopforestError as error:
            raise ModelError(f"{place}: {error}") from None
        label = ", ".join(filter(None, [condition, values])) or "the model's own values"
        text = f"{duration}:{','.join(filter(None, [condition, values]))}"
        found.append(
            Phase(models[condition, values], duration_of(duration, f"{place}: the duration", model), label, text)
        )
    return found


_Row = tuple[str, Any, str | None, dict[str, Rate]]


def _read(model: Model, number: int, given: PhaseLike) -> _Row:
    place = f"phase {number}"
    pair: Any = given.split(":", 1) if isinstance(given, str) else given
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise QueryError(
            f"{place} is {given!r}; {_SHAPE}{', or give the two as a pair' * (not isinstance(given, str))}."
        )
    duration, what = pair
    if isinstance(what, numbers.Real):
        what = str(what)  # conditions may be doses
    if not isinstance(what, str):
        return place, duration, None, mapping(what, place)
    if "=" not in what or match_name(what.strip(), model.condition_names):
        return place, duration, what.strip() or None, {}
    parts = [part.strip() for part in what.split(",")]
    condition = None if "=" in parts[0] else parts.pop(0)
    settings: dict[str, Rate] = {}
    for name, _, value in (map(str.strip, part.partition("=")) for part in parts):
        if not name or not value or name in settings:
            raise QueryError(f"{place} is {given!r}; {_SHAPE}, with each name once.")
        settings[name] = value
    return place, duration, condition, settings


def _scheduled(model: Model, schedule: TableSource) -> list[_Row]:
    """An empty cell keeps the model's value."""
    table = read_table(schedule, TableOptions()).with_header()
    columns: dict[str, list[Any]] = {}
    for column, heading in enumerate(table.names):
        word = heading.partition("(")[0].strip().lower()
        name = f"the {word}" if word in ("duration", "condition") else match_name(heading, model.settings.texts)
        if name in columns:
            raise ModelError(f"{table.place}: two columns are named {heading}; keep one.")
        if name == "the condition":
            cells, codes = table.encoded(column)
            columns[name] = [cells[code] or None for code in codes]
        elif name is not None:
            columns[name] = table.numbers([column], required=name == "the duration").to_pylist()
        elif (
            table.is_row_number(column)
            or word == "phase"
            or not any(is_number(cell) or match_name(cell, model.condition_names) for cell in table.sample(column))
        ):
            notify(f"{table.place}: left out column {heading}, which holds no parameter's values.")
        else:
            known = ["duration", "condition", *model.settings.texts]
            raise ModelError(f"{table.place}, column {column + 1}: {unknown_name('head', heading, known)}")
    if "the duration" not in columns or len(columns) < 2 or not table.height:
        raise ModelError(f"{table.place}: a schedule has a row a phase, under duration, and condition or parameters.")
    durations, conditions = columns.pop("the duration"), columns.pop("the condition", [None] * table.height)
    return [
        (
            f"{table.place}, phase {row + 1}",
            duration,
            condition,
            {k: own[row] for k, own in columns.items() if own[row] is not None},
        )
        for row, (duration, condition) in enumerate(zip(durations, conditions, strict=True))
    ]
