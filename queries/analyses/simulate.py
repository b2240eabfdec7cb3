"""`simulate`: the way from a start to the steady state.

The matrix exponential is taken in ball arithmetic, whose exponents cannot overflow and whose
bounds show when a rare trait needs more precision.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import arb, arb_mat, fmpq

from loopforest.engine.errors import QueryError, notify
from loopforest.engine.models.arithmetic import difference
from loopforest.engine.models.checks import constant_value
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.balls import Arbs, Doubles
from loopforest.engine.numerics.spectrum import flow_matrix, live_graph
from loopforest.engine.precision import is_zero, to_float
from loopforest.queries.filters import whole_number
from loopforest.queries.keys import json_number, labels
from loopforest.queries.question import TOLERANCE, Options, ask
from loopforest.queries.sums.precision_ladder import refine
from loopforest.queries.sums.ratios import Values
from loopforest.storage.models.model_files import ModelLike

if TYPE_CHECKING:
    import pyarrow as pa

_MOST_VALUES = 2_000_000


@dataclass(frozen=True, eq=False)
class TimeCourse:
    """A row of `distribution` for each time. `log_population` is the natural logarithm of the total."""

    traits: tuple[str, ...]
    times: Doubles
    distribution: Doubles
    mean_fitness: Doubles
    log_population: Doubles
    relative_error: float
    notices: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {
            "times": self.times.tolist(),
            "distribution": dict(zip(self.traits, self.distribution.T.tolist(), strict=True)),
            "mean_fitness": self.mean_fitness.tolist(),
            "log_population": list(map(json_number, self.log_population)),
            "relative_error": self.relative_error,
            "notices": list(self.notices),
        }

    def to_arrow(self) -> "pa.Table":
        import pyarrow as pa

        shares = zip(labels(self.traits), self.distribution.T, strict=True)
        totals = {"time": self.times, "mean_fitness": self.mean_fitness, "log_population": self.log_population}
        return pa.table(totals | {f"distribution_{label}": column for label, column in shares})


def simulate(
    model: ModelLike,
    start: str | Mapping[str, Rate] | Iterable[Rate] | None = None,
    *,
    until: Rate | None = None,
    steps: int = 20,
    times: Iterable[Rate] | None = None,
    tolerance: float = TOLERANCE,
) -> TimeCourse:
    """Follow the population from time 0, in equal `steps` `until` a time, or at the given `times`.

    `start` is one trait, or the number of each, by name or in order. By default one individual is shared equally.
    """
    question = ask(model, options=Options(tolerance=tolerance))
    loaded = question.model
    numbers, moments = _start(loaded, start), _times(until, steps, times, len(loaded.traits))
    rounded = refine(question, lambda: _course(loaded, numbers, moments), never_zero=["distribution"])
    notices = tuple(rounded.notices(tolerance, has_log10=False))
    notify(*notices)
    values = rounded.values
    return TimeCourse(
        loaded.traits,
        np.array([to_float(moment) for moment in moments]),
        values["distribution"],
        values["mean_fitness"],
        values["log_population"],
        rounded.relative_error,
        notices,
    )


def _amount(value: Rate, place: str) -> fmpq:
    if (number := constant_value(value, place)) < 0:
        raise QueryError(f"{place} is {value}; it cannot be negative.")
    return number if isinstance(number, fmpq) else number.mid().fmpq()


def _start(model: Model, start: str | Mapping[str, Rate] | Iterable[Rate] | None) -> list[fmpq]:
    n = len(model.traits)
    if start is None:
        return [fmpq(1, n)] * n
    given: Any = {start: 1} if isinstance(start, str | int) else start
    if not hasattr(given, "items"):
        if np.shape(given) != (n,):
            raise QueryError(f"start is {start!r:.60}; give one trait, {n} numbers, or a mapping of traits to numbers.")
        given = dict(zip(model.traits, given, strict=True))
    numbers = [fmpq(0)] * n
    for trait, number in given.items():
        numbers[model.trait_number(trait, "start")] = _amount(number, f"the start of {trait}")
    if not any(numbers):
        raise QueryError("The start holds no individuals; give some trait a number above zero.")
    return numbers


def _times(until: Rate | None, steps: int, times: Iterable[Rate] | None, n: int) -> list[fmpq]:
    if (until is None) == (times is None):
        raise QueryError("Give either --until, for equal steps from time 0, or --times.")
    given = [] if times is None else list(times)
    count = len(given) if until is None else whole_number(steps, "steps", 1) + 1
    if not 0 < count * n <= _MOST_VALUES:
        raise QueryError(f"{count:,} times were asked for; give from 1 to {_MOST_VALUES // n:,}.")
    if until is None:
        return [_amount(time, f"times[{number}]") for number, time in enumerate(given)]
    end = _amount(until, "until")
    return [end * step / steps for step in range(count)]


def _course(model: Model, start: list[fmpq], times: list[fmpq]) -> Values[Arbs]:
    graph = model.graph
    growth, rates = model.evaluated()
    flow = flow_matrix(graph, growth, rates, range(graph.n))
    steps = live_graph(graph, rates).steps
    unreached = steps[:, [bool(number) for number in start]].min(axis=1) > graph.n
    state, now, last = arb_mat(graph.n, 1, start), fmpq(0), (fmpq(0), flow)
    states = {now: state}
    for time in sorted(set(times) - {now}):
        if time - now != last[0]:
            last = time - now, (flow * arb(time - now)).exp()
        state, now = last[1] * state, time
        states[time] = state
    numbers = Arbs.joined([Arbs.of_matrix(states[time])[None] for time in times]).zeroed(unreached[None])
    totals = numbers.sum(1)
    shares = numbers / totals[:, None]
    logarithms = totals.apply("log")
    if all(is_zero(difference(rate, growth[0])) for rate in growth):
        # A Markov chain's total is known, and often exactly 1.
        logarithms = Arbs.of([arb(sum(start, fmpq(0))).log() + arb(growth[0] * time) for time in times])
    fitness = (shares * Arbs.of(growth)[None]).sum(1)
    return Values({"distribution": shares, "mean_fitness": fitness, "log_population": logarithms})
