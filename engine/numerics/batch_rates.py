"""Evaluate expressions at many parameter points at once."""

from collections.abc import Mapping, Sequence
from typing import Generic

import numpy as np
from flint import fmpq

from loopforest.engine.models.arithmetic import difference, evaluate
from loopforest.engine.models.expression import Node
from loopforest.engine.numbers.balls import BallsT, Doubles
from loopforest.engine.numbers.precision import Number

_MOST_MULTIPLICATIONS = 64


class FixedValues:
    """Exact values of the expressions that a sweep does not vary, each worked out once."""

    def __init__(self, parameters: Mapping[str, Number]) -> None:
        self._parameters = parameters
        self._found: dict[Node, Number] = {}

    def __call__(self, node: Node) -> Number:
        if node not in self._found:
            self._found[node] = evaluate(node, self._parameters)
        return self._found[node]


class BatchRates(Generic[BallsT]):
    """Where an expression is undefined, or too near to that, its ball is not finite."""

    def __init__(self, kind: type[BallsT], fixed: FixedValues, varied: Mapping[str, Doubles]) -> None:
        self.kind, self.fixed, self.varied = kind, fixed, varied
        self.points = max(map(len, varied.values()), default=1)
        self._found: dict[Node, BallsT] = {}

    def at(self, chosen: np.ndarray) -> "BatchRates[BallsT]":
        """The same for some of the points."""
        if len(chosen) == self.points:
            return self
        return BatchRates(self.kind, self.fixed, {name: values[chosen] for name, values in self.varied.items()})

    def varies(self, node: Node) -> bool:
        return not node.names.isdisjoint(self.varied)

    def rows(self, nodes: Sequence[Node]) -> BallsT:
        """A row for each expression, and a column for each point."""
        fixed, varying = (
            [node for node in dict.fromkeys(nodes) if self.varies(node) == flag] for flag in (False, True)
        )
        place = {node: row for row, node in enumerate(fixed + varying)}
        parts = [
            self.kind.zeros(0, self.points),
            self.kind.of(list(map(self.fixed, fixed))),
            *map(self._value, varying),
        ]
        return self.kind.joined(parts)[[place[node] for node in nodes]]

    def gaps(self, nodes: Sequence[Node], base: Node) -> BallsT:
        """Each expression less the base. Rates that tie give an exact zero, not a rounded difference."""
        gaps = self.rows(nodes) - self._value(base)
        known = [row for row, node in enumerate(nodes) if node == base or not (self.varies(node) or self.varies(base))]
        exact = [
            fmpq(0) if nodes[row] == base else difference(self.fixed(nodes[row]), self.fixed(base)) for row in known
        ]
        gaps[known] = self.kind.of(exact)
        return gaps

    def _value(self, node: Node) -> BallsT:
        if node not in self._found:
            self._found[node] = self._compute(node) if self.varies(node) else self.kind.of([self.fixed(node)])
        return self._found[node]

    def _compute(self, node: Node) -> BallsT:
        if node.op == "name":
            return self.kind.typed(self.varied[node.name][None])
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
        whole = None if self.varies(exponent) else self.fixed(exponent)
        if not (isinstance(whole, fmpq) and whole.q == 1 and abs(whole) <= _MOST_MULTIPLICATIONS):
            return (base.apply("log") * self._value(exponent)).apply("exp")
        # Starting from the base keeps an undefined one undefined under the power 0.
        power = base * self.kind.zeros(1, 1) + self.kind.ones(1, 1)
        for _ in range(abs(int(whole.p))):
            power = power * base
        return power if whole >= 0 else self.kind.ones(1, 1) / power
