"""Evaluate expressions at many parameter points at once."""

from collections.abc import Mapping, Sequence
from typing import Generic

import numpy as np
from flint import fmpq

from loopforest.engine.models.arithmetic import difference, evaluate
from loopforest.engine.models.expression import Node
from loopforest.engine.numbers.balls import BallsT, Doubles
from loopforest.engine.numbers.precision import Number

# A whole power up to this is multiplied out, which unlike a logarithm also works for a base of zero or less.
_MAX_MULTIPLICATIONS = 64


class FixedValues:
    """Exact values of the expressions that a sweep does not vary, each worked out once."""

    def __init__(self, parameters: Mapping[str, Number]) -> None:
        self._parameters = parameters
        self._cache: dict[Node, Number] = {}

    def __call__(self, node: Node) -> Number:
        if node not in self._cache:
            self._cache[node] = evaluate(node, self._parameters)
        return self._cache[node]


class BatchRates(Generic[BallsT]):
    """Evaluates expressions in one kind of balls, at the points that `varied` lists for each varied parameter.

    Where an expression is undefined, or too near to that, its ball is not finite.
    """

    def __init__(self, kind: type[BallsT], fixed: FixedValues, varied: Mapping[str, Doubles]) -> None:
        self.kind = kind
        self.fixed = fixed
        self.varied = varied
        self.points = max(map(len, varied.values()), default=1)
        self._cache: dict[Node, BallsT] = {}

    def at(self, chosen: np.ndarray) -> "BatchRates[BallsT]":
        """Keep only the points with these numbers, which are in rising order."""
        if len(chosen) == self.points:
            return self
        return BatchRates(self.kind, self.fixed, {name: values[chosen] for name, values in self.varied.items()})

    def varies(self, node: Node) -> bool:
        return not node.names.isdisjoint(self.varied)

    def rows(self, nodes: Sequence[Node]) -> BallsT:
        """Evaluate the expressions, with a row for each of them and a column for each point."""
        distinct = dict.fromkeys(nodes)
        fixed_nodes = [node for node in distinct if not self.varies(node)]
        varying_nodes = [node for node in distinct if self.varies(node)]
        row_of = {node: row for row, node in enumerate(fixed_nodes + varying_nodes)}
        parts = [
            self.kind.zeros(0, self.points),  # This sets the number of columns even if nothing varies.
            self.kind.of([self.fixed(node) for node in fixed_nodes]),
            *map(self._value, varying_nodes),
        ]
        return self.kind.concatenate(parts)[[row_of[node] for node in nodes]]

    def gaps(self, nodes: Sequence[Node], base: Node) -> BallsT:
        """Subtract the base from each expression. Rates that tie give an exact zero, not a rounded difference."""
        gaps = self.rows(nodes) - self._value(base)
        exact_gaps: dict[int, Number] = {}
        for row, node in enumerate(nodes):
            if node == base:
                exact_gaps[row] = fmpq(0)
            elif not self.varies(node) and not self.varies(base):
                exact_gaps[row] = difference(self.fixed(node), self.fixed(base))
        gaps[list(exact_gaps)] = self.kind.of(list(exact_gaps.values()))
        return gaps

    def _value(self, node: Node) -> BallsT:
        if node not in self._cache:
            self._cache[node] = self._compute(node) if self.varies(node) else self.kind.of([self.fixed(node)])
        return self._cache[node]

    def _compute(self, node: Node) -> BallsT:
        if node.op == "name":
            return self.kind.of_shortest_decimals(self.varied[node.name][None])
        first, last = self._value(node.args[0]), self._value(node.args[-1])
        match node.op:
            case "+":
                return first + last
            case "-":
                return first - last
            case "*":
                return first * last
            case "/":
                return first / last
            case "neg":
                return -first
            case "^":
                return self._power(first, node.args[1])
            case "log10":
                return first.apply("log") / self.kind.of([fmpq(10)]).apply("log")
        return first.apply(node.op)

    def _power(self, base: BallsT, exponent: Node) -> BallsT:
        fixed_exponent = None if self.varies(exponent) else self.fixed(exponent)
        if not (
            isinstance(fixed_exponent, fmpq) and fixed_exponent.q == 1 and abs(fixed_exponent) <= _MAX_MULTIPLICATIONS
        ):
            return (base.apply("log") * self._value(exponent)).apply("exp")
        # Starting from the base keeps an undefined one undefined under the power 0.
        power = base * self.kind.zeros(1, 1) + self.kind.ones(1, 1)
        for _ in range(abs(int(fixed_exponent.p))):
            power = power * base
        return power if fixed_exponent >= 0 else self.kind.ones(1, 1) / power
