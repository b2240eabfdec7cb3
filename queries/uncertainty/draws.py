"""Draw a model's values from their errors, and solve each draw."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from loopforest.engine.errors import LoopforestError, quietly
from loopforest.engine.models.measured import Errors, Measured
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.queries.filters import Filter
from loopforest.queries.question import SolverOptions, make_question
from loopforest.queries.sums.sparse_method import sparse_state
from loopforest.queries.sweeps.point_solver import OK
from loopforest.queries.sweeps.points import Listed, Points
from loopforest.queries.sweeps.sweep import sweep_batches
from loopforest.storage.cluster import run_tasks
from loopforest.storage.progress import track

_DRAWS_A_TASK = 8


@dataclass(frozen=True)
class Draws:
    """Arrays have a row a draw, with NaN for an invalid one. `values` are by the names that the errors have."""

    values: Mapping[str, Doubles]
    mean_fitness: Doubles
    distribution: Doubles
    status: list[str]
    leans_high: bool = False

    @property
    def valid(self) -> Any:
        return ~np.isnan(self.mean_fitness)

    def chance_commonest(self) -> Doubles:
        """Traits that tie share a draw."""
        shares = self.distribution[self.valid]
        leading = shares >= shares.max(axis=1, keepdims=True) * (1 - 1e-9)
        return np.asarray((leading / leading.sum(axis=1, keepdims=True)).sum(axis=0) / max(len(shares), 1))


def uncertain(errors: Errors) -> dict[str, Any]:
    return {name: own for name, own in errors.items() if own.se and own.n != 1}


def measurement(model: Model, name: str) -> str:
    """What the error of this name belongs to, in words. A table's values are parameters such as growth_0101."""
    texts = model.growth.texts
    if name in model.settings.texts and texts.count(name) != 1:
        return name
    return f"the growth of {model.traits[texts.index(name)] if name in model.settings.texts else name}"


def deviations(errors: Errors, draws: int, random: np.random.Generator) -> dict[str, Doubles]:
    """Student's t times the standard error, or a normal variable where the count is unknown."""
    counts = np.array([own.n or 0 for own in errors.values()])
    found = random.standard_normal((len(counts), draws))
    known = counts > 0
    found[known] = random.standard_t(counts[known, None] - 1, (int(known.sum()), draws))
    found *= np.array([own.se for own in errors.values()]).reshape(-1, 1)
    return dict(zip(errors, found, strict=True))


class ConditionDeviations:
    """The deviations under each condition. A measurement that conditions share has one value in each draw."""

    def __init__(self, model: Model, moves: Mapping[str, Doubles], draws: int, random: np.random.Generator) -> None:
        """`moves` are those already drawn for the model at its own values."""
        self._draws, self._random = draws, random
        self._set_by = {name: settings.texts for name, settings in model.condition_settings}
        self._shared = {self._identity(model, name): deviation for name, deviation in moves.items()}
        # A growth rate that depends on the condition was measured under each.
        traits_naming = model.growth.naming()
        varied = {parameter for texts in self._set_by.values() for parameter in texts}
        dependent = {model.traits[trait] for parameter in varied for trait in traits_naming.get(parameter, ())}
        self._measured_under_each = dependent - model.settings.texts.keys()

    @staticmethod
    def _identity(model: Model, name: str) -> tuple[str, str | None, Measured]:
        return name, model.settings.texts.get(name), model.errors[name]

    def under(self, condition: str, model: Model) -> dict[str, Doubles]:
        """`model` has the values and errors of that condition."""
        errors = uncertain(model.errors)
        separate = self._measured_under_each | self._set_by[condition].keys()
        identities = {name: self._identity(model, name) for name in errors if name not in separate}
        moves = {name: self._shared[key] for name, key in identities.items() if key in self._shared}
        missing = {name: error for name, error in errors.items() if name not in moves}
        moves |= deviations(missing, self._draws, self._random)
        self._shared |= {key: moves[name] for name, key in identities.items()}
        return dict(sorted(moves.items()))


def with_handles(model: Model, names: Iterable[str]) -> tuple[Model, dict[str, str]]:
    """The model with a parameter for each of these names. That of a trait stands in for its growth rate's value."""
    settings, growth = dict(model.settings.texts), list(model.growth.texts)
    handles, places, rates = {}, {trait: number for number, trait in enumerate(model.traits)}, model.growth_rates()
    for name in names:
        handles[name] = handle = name
        if name not in model.settings.texts:
            trait, handle = places[name], f"drawn_{places[name]}"
            while handle in settings:
                handle += "_"
            value = repr(float(rates[trait]))
            plain = growth[trait].strip("+-.0123456789eE/") == "" and growth[trait] not in settings
            handles[name], settings[handle] = handle, value
            growth[trait] = handle if plain else f"({growth[trait]}) + ({handle} - ({value}))"
    if len(settings) == len(model.settings):
        return model, handles
    return Model.of_columns(model.traits, growth, model.edges, settings, time=model.time), handles


def solved(
    model: Model, moves: Mapping[str, Doubles], draws: int, filter: Filter | None, options: SolverOptions
) -> Draws:
    handled, handles = with_handles(model, moves)
    centre = handled.parameters
    values = {name: centre[handles[name]] + own for name, own in moves.items()}
    columns = {handles[name]: own for name, own in values.items()}
    if len(model.traits) > MAX_TRAITS or options.method == "sparse":
        make_question(handled, filter, options, sparse=True)
        rows = list(_one_by_one(handled, columns, draws, options))
        return Draws(
            values, np.array([row[0] for row in rows]), np.stack([row[1] for row in rows]), [row[2] for row in rows]
        )
    if not columns:
        # A sweep needs something to vary, so it gets a parameter that no rate names.
        handled = Model.of_columns(
            model.traits, model.growth.texts, model.edges, {**model.settings.texts, "_draw": 0}, time=model.time
        )
        columns = {"_draw": np.zeros(draws)}
    with quietly():
        table = sweep_batches(handled, None, filter, points=Points((Listed(columns),)), **vars(options)).read_all()
    found = np.stack([table.column(len(columns) + k).to_numpy() for k in range(1 + len(model.traits))], axis=1)
    return Draws(values, found[:, 0], found[:, 1:], table["status"].to_pylist())


def _one_by_one(model: Model, columns: Mapping[str, Doubles], draws: int, options: SolverOptions) -> Iterator[Any]:
    table, step = np.array(list(columns.values())).reshape(-1, draws).T, _DRAWS_A_TASK if options.client else 1
    parts = (table[start : start + step] for start in range(0, draws, step))
    with track("Solving draws", draws) as advance:
        for rows in run_tasks(options.client, partial(_sparse_rows, model, list(columns), options.tolerance), parts):
            yield from rows
            advance(len(rows))


def _sparse_rows(model: Model, names: list[str], tolerance: float, table: Doubles) -> list[tuple[float, Doubles, str]]:
    rows = []
    for values in table:
        try:
            drawn = model.at(dict(zip(names, values.tolist(), strict=True)))
            state = sparse_state(
                make_question(drawn, options=SolverOptions(method="sparse", tolerance=tolerance), sparse=True)
            )
            status = OK if state.relative_error <= tolerance else "inaccurate: the tolerance is not met."
            rows.append((state.mean_fitness, state.by_trait["distribution"].doubles(), status))
        except LoopforestError as error:
            rows.append((np.nan, np.full(len(model.traits), np.nan), f"invalid: {error}"))
    return rows
