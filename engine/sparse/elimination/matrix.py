"""The flows and the gaps of a system, as doubles or as balls, and the work that arithmetic with them takes."""

from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from flint import arb, fmpq

from loopforest.engine.models.arithmetic import evaluate
from loopforest.engine.models.expression import parse
from loopforest.engine.models.rates import Rates, Settings, SettingValues, plain_doubles
from loopforest.engine.numbers.floating import Array
from loopforest.engine.numbers.precision import ZERO_BITS, Number, current_bits, working_precision
from loopforest.engine.sparse.system import System, Work, row_sums

_COST_OF_A_FRACTION, _COST_OF_PARSING = 1500, 30_000


@dataclass(frozen=True)
class Costs:
    """The work of an operation on one entry of an array, and of one term in a product of matrices."""

    entry: float
    term: float

    @classmethod
    def of_balls(cls, bits: int) -> "Costs":
        multiplication = (bits / 40) ** 1.6
        return cls(entry=250 + multiplication, term=25 + multiplication)


COSTS_OF_DOUBLES = Costs(entry=5, term=0.1)


@dataclass(frozen=True)
class Entries:
    """The `flows` in the order of the system's right side, and the `gaps`, in one kind of number."""

    flows: Array
    gaps: Array
    zero: arb | float
    costs: Costs
    work: Work

    def spend(self, operations: float, terms: float = 0) -> None:
        self.work.spend(operations * self.costs.entry + terms * self.costs.term)


class _Numbers(NamedTuple):
    rates: Array
    gaps: Array
    growth_excesses: Array  # how far each growth rate lies above the largest diagonal entry


class ExactEntries:
    """The rates of a model as it states them. The system's decimals have too few digits for the closest ties."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._fractions: _Numbers | None = None

    def balls(self) -> tuple[Entries, arb, arb]:
        """Enclose the entries at the working precision, and bound δ from below and from above.

        Mean fitness is a mean of the growth rates, and is no less than any diagonal entry.
        """
        system = self._system
        rates, gaps, growth_excesses = self._fractions or self._evaluate()
        costs = Costs.of_balls(current_bits())
        system.work.spend(2 * costs.entry * (len(rates) + 3 * len(gaps)))
        entries = Entries(_rounded(rates)[system.right.kinds], _rounded(gaps), arb(0), costs, system.work)
        excesses = _rounded(growth_excesses)
        lower = max(min(map(arb.lower, excesses)), (-entries.gaps[system.gaps.argmin()]).lower())
        return entries, lower, max(map(arb.upper, excesses))

    def _evaluate(self) -> _Numbers:
        system, model = self._system, self._system.model
        # A gap is a difference, which may cancel as many digits as doubles span.
        with working_precision(current_bits() + ZERO_BITS):
            rates = _values(model.rates, model.settings, system.work)
            growth = _values(model.growth, model.settings, system.work)
            system.work.spend(_COST_OF_A_FRACTION * (system.n + len(system.left.kinds) / 4))
            outflows = row_sums(rates[system.left.kinds], system.left.flows.indptr)
            growth_excesses = growth - _fraction(system.largest_diagonal)
            numbers = _Numbers(rates, outflows - growth_excesses, growth_excesses)
        if all(isinstance(gap, fmpq) for gap in numbers.gaps):
            self._fractions = numbers
        return numbers


def _fraction(decimal: Decimal) -> fmpq:
    return fmpq(*decimal.as_integer_ratio())


def _values(rates: Rates, settings: Settings, work: Work) -> Array:
    """Evaluate each text, exactly if it is rational, and otherwise at the working precision."""
    texts = list(rates.texts)
    distinct = list(dict.fromkeys(texts))
    numbers: dict[str, Number] = {}
    if plain_doubles(distinct) is not None:
        work.spend(_COST_OF_A_FRACTION * len(distinct))
        numbers = {text: _fraction(Decimal(text)) for text in distinct}
    else:
        values = SettingValues(settings)
        for start in range(0, len(distinct), 1000):
            batch = distinct[start : start + 1000]
            work.spend(_COST_OF_PARSING * len(batch))
            numbers |= {text: evaluate(parse(text, "a rate").tree, values) for text in batch}
    return np.fromiter(map(numbers.__getitem__, texts), dtype=object, count=len(texts))


def _rounded(numbers: Array) -> Array:
    return np.fromiter((+arb(number) for number in numbers), dtype=object, count=len(numbers))
