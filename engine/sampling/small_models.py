"""The weights and the guiding vectors of a model of up to 256 traits, from ball arithmetic."""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
from flint import arb, arb_mat

from loopforest.engine.errors import QueryError, join_names
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.precision import (
    LADDER,
    ZERO_BITS,
    NeedsPrecision,
    Number,
    current_bits,
    is_zero,
    with_rising_precision,
)
from loopforest.engine.numerics.spectrum import Spectrum, live_graph, loop_matrix, solve_by_elimination
from loopforest.engine.options import Option
from loopforest.engine.sampling.weights import LogExits

# The weights of the loops and of the edges, at the working precision.
PreciseWeights = Callable[[], tuple[list[Number], list[Number]]]

T = TypeVar("T")

_MIN_SURE_BITS = 53


class SmallModel:
    """A `SolvedModel`. `spectrum` solves it at the working precision, and is None with a measured mean fitness."""

    def __init__(
        self, model: Model, anchor: int, weights: PreciseWeights, spectrum: Callable[[], Spectrum] | None
    ) -> None:
        self.anchor = anchor
        self._model = model
        self._weights = weights
        self._spectrum = spectrum
        self.exits = _precisely(self._round_exits)
        self._live_graph = _precisely(lambda: live_graph(model.graph, weights()[1]))
        self._leads_to = np.isfinite(self._live_graph.path_lengths).T
        self.is_reached = self._leads_to[anchor]
        if spectrum is None:
            self._check_all_can_end()

    def log_right(self, *, absolute: bool) -> Doubles:
        spectrum = self._spectrum
        if absolute or spectrum is None:
            return _precisely(lambda: self._solve(self.anchor, absolute=absolute, transposed=False))
        logs = _precisely(lambda: _logs(spectrum().right))
        return np.asarray(logs - logs[self.anchor])

    def log_left(self, root: int, *, absolute: bool) -> Doubles | None:
        spectrum = self._spectrum
        if spectrum is None or not self._leads_to[root, self.anchor]:
            return None
        if absolute:
            return _precisely(lambda: self._solve(root, absolute=True, transposed=True))
        return _precisely(lambda: _logs(spectrum().left))

    def _round_exits(self) -> LogExits:
        graph = self._model.graph
        loops, rates = self._weights()
        loops = list(map(_zero_if_unresolved, loops))
        log_rates = _logs(map(_zero_if_unresolved, rates))
        log_outflows = np.full(graph.n, -np.inf)
        np.logaddexp.at(log_outflows, graph.sources, log_rates)
        has_negative_loop = np.array([loop < 0 for loop in loops])
        return LogExits(graph, log_rates, None, log_outflows, _logs(_absolute(loops)), has_negative_loop)

    def _check_all_can_end(self) -> None:
        """Refuse traits that lead neither to the anchor nor to a loop with a weight, as no vector is defined there."""
        is_end = np.isfinite(self.exits.log_loops)
        is_end[self.anchor] = True
        trapped = np.flatnonzero(~self._leads_to[:, is_end].any(axis=1))
        if len(trapped):
            names = join_names(self._model.traits[trait] for trait in trapped)
            raise QueryError(
                f"The given mean fitness equals the growth rate of {names}, from which no mutation leads on, so the "
                f"anchor's own forests all weigh 0. Change {Option('mean_fitness')}, or leave it out."
            )

    def _solve(self, end: int, *, absolute: bool, transposed: bool) -> Doubles:
        """Find the vector that is 1 at `end`, over the traits that it feeds or, if `transposed`, that feed it."""
        graph = self._model.graph
        is_linked = self._leads_to[:, end] if transposed else self._leads_to[end]
        traits = [trait for trait in np.flatnonzero(is_linked).tolist() if trait != end]
        logs = np.full(graph.n, -np.inf)
        logs[end] = 0
        if not traits:
            return logs
        loops, rates = self._weights()
        matrix = loop_matrix(graph, _absolute(loops) if absolute else loops, rates, traits)
        links = [(trait, end) if transposed else (end, trait) for trait in traits]
        flows = [rates[graph.edge_numbers[link]] if link in graph.edge_numbers else 0 for link in links]
        try:
            solution = solve_by_elimination(matrix.transpose() if transposed else matrix, arb_mat(len(flows), 1, flows))
        except NeedsPrecision:
            if not absolute and current_bits() >= ZERO_BITS:
                raise _low_mean_fitness_error() from None
            raise
        if any(entry <= 0 for entry in solution.entries()):
            raise _low_mean_fitness_error()
        logs[traits] = _logs(solution.entries())
        return logs


def _low_mean_fitness_error() -> QueryError:
    return QueryError(
        "The given mean fitness is so low that the traits other than the anchor would outgrow it by themselves. Shares "
        f"of pathways can then be negative, and cannot be drawn. Raise {Option('mean_fitness')}, or leave it out."
    )


def _precisely(attempt: Callable[[], T]) -> T:
    result = with_rising_precision(attempt)
    if result is None:
        raise QueryError(
            f"Even {LADDER[-1]:,} bits of precision cannot weigh this model's forests. "
            "Raise the smallest mutation rates."
        )
    return result


def _absolute(loops: list[Number]) -> list[Number]:
    return [abs(arb(loop)) for loop in loops]


def _zero_if_unresolved(weight: Number) -> Number:
    """Take a weight for zero if the highest useful precision cannot tell it from that."""
    if current_bits() >= ZERO_BITS and arb(weight).contains(0):
        return arb(0)
    return weight


def _logs(numbers: Iterable[Number]) -> Doubles:
    """Take the logarithms of numbers that are not negative, or ask for more precision."""
    balls = list(map(arb, numbers))
    if not all(is_zero(ball) or ball.rel_accuracy_bits() >= _MIN_SURE_BITS for ball in balls):
        raise NeedsPrecision
    return np.array([-math.inf if is_zero(ball) else float(ball.log()) for ball in balls])
