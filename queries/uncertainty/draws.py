"""Draw a model's values from their errors, and solve each draw."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from loopforest.engine.errors import LoopforestError, quietly
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.measurement_errors import Errors, MeasurementError
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.queries.filters import Filter
from loopforest.queries.question import SolverOptions, make_question
from loopforest.queries.sums.sparse_method import sparse_state
from loopforest.queries.sweeps.points import Listed, Points
from loopforest.queries.sweeps.results import OK
from loopforest.queries.sweeps.streaming import SweepOptions, stream_sweep
from loopforest.storage.cluster import run_tasks
from loopforest.storage.progress import track, track_share

# A trait ties with the commonest if it has at least this share of its frequency.
TIE = 1 - 1e-9
_DRAWS_PER_TASK = 8


@dataclass(frozen=True)
class Draws:
    """The solved draws under one condition. Arrays have a row for each draw, with NaN for an invalid one."""

    values: Mapping[str, Doubles]  # as drawn, by the names that the errors have
    mean_fitness: Doubles
    distribution: Doubles
    status: list[str]
    leans_high: bool = False

    @property
    def valid(self) -> Mask:
        return ~np.isnan(self.mean_fitness)

    def chance_commonest(self) -> Doubles:
        """Find the share of the valid draws that each trait leads. Traits that tie share a draw."""
        shares = self.distribution[self.valid]
        leading = shares >= shares.max(axis=1, keepdims=True) * TIE
        return np.asarray((leading / leading.sum(axis=1, keepdims=True)).sum(axis=0) / max(len(shares), 1))


def drawable_errors(errors: Errors) -> dict[str, MeasurementError]:
    """Keep the errors that can be drawn from: those with a standard error, unless measured only once."""
    return {name: error for name, error in errors.items() if error.se and error.n != 1}


def describe_measurement(model: Model, name: str) -> str:
    """Say in words what the error of this name belongs to."""
    if name not in model.settings.texts:
        return f"the growth of {name}"
    # A table's values are parameters such as growth_0101, each the growth rate of one trait.
    growth_texts = model.growth.texts
    if growth_texts.count(name) == 1:
        return f"the growth of {model.traits[growth_texts.index(name)]}"
    return name


def draw_deviations(errors: Errors, draws: int, random: np.random.Generator) -> dict[str, Doubles]:
    """Draw Student's t times each standard error, or a normal variable where the count of replicates is unknown."""
    counts = np.array([error.n or 0 for error in errors.values()])
    deviations = random.standard_normal((len(counts), draws))
    has_count = counts > 0
    deviations[has_count] = random.standard_t(counts[has_count, None] - 1, (int(has_count.sum()), draws))
    deviations *= np.array([error.se for error in errors.values()]).reshape(-1, 1)
    return dict(zip(errors, deviations, strict=True))


class ConditionDeviations:
    """The deviations under each condition. A measurement that conditions share has one value in each draw."""

    def __init__(
        self, model: Model, deviations: Mapping[str, Doubles], draws: int, random: np.random.Generator
    ) -> None:
        """`deviations` are those already drawn for the model at its own values."""
        self._draws = draws
        self._random = random
        self._set_by = {name: settings.texts for name, settings in model.condition_settings}
        self._shared = {self._identity(model, name): deviation for name, deviation in deviations.items()}
        # A growth rate that depends on the condition was measured under each.
        traits_naming = model.growth.texts_by_parameter()
        varied = {parameter for texts in self._set_by.values() for parameter in texts}
        dependent = {model.traits[trait] for parameter in varied for trait in traits_naming.get(parameter, ())}
        self._measured_under_each = dependent - model.settings.texts.keys()

    @staticmethod
    def _identity(model: Model, name: str) -> tuple[str, str | None, MeasurementError]:
        """Two conditions share a measurement if its name, its value and its error are the same."""
        return name, model.settings.texts.get(name), model.errors[name]

    def under(self, condition: str, model: Model) -> dict[str, Doubles]:
        """Draw the deviations under a condition. `model` has the values and errors of that condition."""
        errors = drawable_errors(model.errors)
        separate = self._measured_under_each | self._set_by[condition].keys()
        identities = {name: self._identity(model, name) for name in errors if name not in separate}
        deviations = {name: self._shared[key] for name, key in identities.items() if key in self._shared}
        missing = {name: error for name, error in errors.items() if name not in deviations}
        deviations |= draw_deviations(missing, self._draws, self._random)
        self._shared |= {key: deviations[name] for name, key in identities.items()}
        return dict(sorted(deviations.items()))


def with_parameters_for(model: Model, names: Iterable[str]) -> tuple[Model, dict[str, str]]:
    """Give the model a parameter for each measurement, so that a sweep can vary it. Return their names too.

    A measured parameter serves as it is. A trait gets a new one, which holds the value of its growth rate.
    """
    settings = dict(model.settings.texts)
    growth_texts = list(model.growth.texts)
    growth_rates = model.growth_rates()
    trait_numbers = {trait: number for number, trait in enumerate(model.traits)}
    parameter_of = {}
    for name in names:
        if name in model.settings.texts:
            parameter_of[name] = name
            continue
        trait = trait_numbers[name]
        parameter = f"drawn_{trait}"
        while parameter in settings:
            parameter += "_"
        value = repr(float(growth_rates[trait]))
        text = growth_texts[trait]
        is_number = text.strip("+-.0123456789eE/") == "" and text not in settings
        # A formula stays, as the parameters in it may be drawn too.
        growth_texts[trait] = parameter if is_number else f"({text}) + ({parameter} - ({value}))"
        settings[parameter] = value
        parameter_of[name] = parameter
    if len(settings) == len(model.settings):
        return model, parameter_of
    return Model.of_columns(model.traits, growth_texts, model.edges, settings, time=model.time), parameter_of


def solve_draws(
    model: Model, deviations: Mapping[str, Doubles], draws: int, filter: Filter | None, options: SolverOptions
) -> Draws:
    """Add the deviations to the measured values, and solve the model at each draw."""
    model, parameter_of = with_parameters_for(model, deviations)
    measured = model.parameters
    values = {name: measured[parameter_of[name]] + deviation for name, deviation in deviations.items()}
    columns = {parameter_of[name]: column for name, column in values.items()}
    if len(model.traits) > MAX_TRAITS or options.method == "sparse":
        # A mistake in the options must stop the work, not make each draw invalid.
        make_question(model, filter, options, sparse=True)
        solved = list(_solve_one_by_one(model, columns, draws, options))
        return Draws(
            values,
            mean_fitness=np.array([draw.mean_fitness for draw in solved]),
            distribution=np.stack([draw.distribution for draw in solved]),
            status=[draw.status for draw in solved],
        )

    if not columns:
        # A sweep needs something to vary, so it gets a parameter that no rate names.
        settings: dict[str, Rate] = {**model.settings.texts, "_draw": 0}
        model = Model.of_columns(model.traits, model.growth.texts, model.edges, settings, time=model.time)
        columns = {"_draw": np.zeros(draws)}
    with quietly():
        with track_share("Planning the sweep"):
            question = make_question(model, filter, options, sparse=True)
            rows = stream_sweep(question, Points((Listed(columns),)), SweepOptions(compare_with_exact=False))
        table = rows.read_all()
    # After the varied parameters come mean fitness and then the distribution.
    results = np.stack([table.column(len(columns) + k).to_numpy() for k in range(1 + len(model.traits))], axis=1)
    return Draws(values, mean_fitness=results[:, 0], distribution=results[:, 1:], status=table["status"].to_pylist())


class _SolvedDraw(NamedTuple):
    mean_fitness: float
    distribution: Doubles
    status: str


def _solve_one_by_one(
    model: Model, columns: Mapping[str, Doubles], draws: int, options: SolverOptions
) -> Iterator[_SolvedDraw]:
    rows = np.array(list(columns.values())).reshape(-1, draws).T
    step = _DRAWS_PER_TASK if options.client else 1
    tasks = (rows[start : start + step] for start in range(0, draws, step))
    with track("Solving draws", draws) as advance:
        for solved in run_tasks(options.client, partial(_solve_sparse, model, list(columns), options.tolerance), tasks):
            yield from solved
            advance(len(solved))


def _solve_sparse(model: Model, parameters: list[str], tolerance: float, rows: Doubles) -> list[_SolvedDraw]:
    """Solve by the sparse method. `rows` has a row for each draw and a column for each of the `parameters`."""
    options = SolverOptions(method="sparse", tolerance=tolerance)
    solved = []
    for row in rows:
        try:
            drawn_model = model.at(dict(zip(parameters, row.tolist(), strict=True)))
            state = sparse_state(make_question(drawn_model, options=options, sparse=True))
            status = OK if state.relative_error <= tolerance else "inaccurate: the tolerance is not met."
            solved.append(_SolvedDraw(state.mean_fitness, state.by_trait["distribution"].doubles(), status))
        except LoopforestError as error:
            solved.append(_SolvedDraw(np.nan, np.full(len(model.traits), np.nan), f"invalid: {error}"))
    return solved
