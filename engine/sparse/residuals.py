"""How far a vector is from x = inflow / (δ + gap), in one of several arithmetics, with a bound on the rounding."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from decimal import Decimal, localcontext
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray
from scipy import sparse

from loopforest.engine.models.graph import Index
from loopforest.engine.models.rates import DECIMALS
from loopforest.engine.numbers.balls import ROUNDING, Doubles
from loopforest.engine.numbers.precision import working_precision
from loopforest.engine.sparse.system import Matrix, Side, System, row_sums

Vector = NDArray[Any]
_EDGES_A_STEP = 1 << 19
_BALL_BITS = (128, 256, 512, 960)
_COST_OF_A_BALL = 150


class Arithmetic(ABC):
    """`unit` is the relative error of one operation. Vectors are scaled: entry i stands for x[i] / 2^exponents[i]."""

    unit: float
    bits: int

    def __init__(self, system: System) -> None:
        self.system = system

    @abstractmethod
    def lifted(self, values: Vector) -> Vector:
        """From this arithmetic or a less precise one."""

    @abstractmethod
    def corrected(self, values: Vector, changes: Doubles) -> Vector:
        """values × (1 + changes)."""

    @abstractmethod
    def residual(self, side: Side, flows: Matrix, exponents: Index | None, values: Vector, excess: arb) -> Doubles:
        """inflow / ((δ + gap) x) − 1, or anything where x is zero. `flows` are scaled, in doubles."""

    def slack(self, side: Side, diagonal: Doubles) -> Doubles:
        """The most that a small residual can be off."""
        return np.asarray(1.01 * (side.terms + 8) * self.unit)


class Double(Arithmetic):
    unit, bits = ROUNDING, 53

    def lifted(self, values: Vector) -> Vector:
        return values

    def corrected(self, values: Vector, changes: Doubles) -> Vector:
        return np.asarray(values + values * changes)

    def residual(self, side: Side, flows: Matrix, exponents: Index | None, values: Vector, excess: arb) -> Doubles:
        self.system.work.spend(side.cost)
        return np.asarray(flows @ values / ((float(excess) + self.system.gaps) * values) - 1)

    def slack(self, side: Side, diagonal: Doubles) -> Doubles:
        return np.asarray(super().slack(side, diagonal) + self.system.gap_errors / diagonal)


def _blocks(side: Side) -> Iterator[tuple[slice, slice, Index]]:
    """Some rows, their edges, and where each row starts among those."""
    indptr = side.flows.indptr
    cuts = sorted({0, *np.searchsorted(indptr, range(0, indptr[-1], _EDGES_A_STEP)).tolist(), len(indptr) - 1})
    for start, stop in pairwise(cuts):
        yield slice(start, stop), slice(indptr[start], indptr[stop]), indptr[start : stop + 1] - indptr[start]


def _extended(numbers: list[Decimal]) -> Vector:
    distinct = {number: str(number) for number in set(numbers)}
    return np.array(list(map(distinct.__getitem__, numbers)), dtype=np.longdouble)


class Extended(Double):
    """The platform's long double, where that is wider."""

    unit, bits = 0.55 * float(np.finfo(np.longdouble).eps), np.finfo(np.longdouble).nmant + 1

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.gaps = np.array(list(map(str, system.all_exact_gaps)), dtype=np.longdouble)
        self.rates = _extended(system.model.rates.decimals(system.model.settings, np.arange(len(system.rates))))

    def lifted(self, values: Vector) -> Vector:
        return values.astype(np.longdouble)

    def residual(self, side: Side, flows: Matrix, exponents: Index | None, values: Vector, excess: arb) -> Doubles:
        self.system.work.spend(8 * side.cost)
        inflow, indices = np.empty_like(values), side.flows.indices
        for rows, edges, starts in _blocks(side):
            rates = self.rates[side.kinds[edges]]
            if exponents is not None:
                shifts = exponents[indices[edges]] - np.repeat(exponents[rows], side.terms[rows])
                rates = np.ldexp(rates, shifts.clip(-5000, 5000).astype(np.int32))
            inflow[rows] = sparse.csr_array((rates, indices[edges], starts), (len(starts) - 1, len(values))) @ values
        own = np.longdouble(excess.mid().str(40, radius=False))
        return np.asarray((inflow / ((own + self.gaps) * values) - 1).astype(np.float64))

    def slack(self, side: Side, diagonal: Doubles) -> Doubles:
        return Arithmetic.slack(self, side, diagonal)


def _objects(numbers: Any) -> Vector:
    return np.fromiter(numbers, dtype=object)


def ball_of(value: Any) -> arb:
    """Exactly, from any of the arithmetics."""
    if isinstance(value, np.longdouble):
        top, bottom = value.as_integer_ratio()
        return arb(top) / bottom
    return arb(float(value)) if not isinstance(value, arb) else value


class Balls(Arithmetic):
    """FLINT's numbers, of which only the middles are used."""

    def __init__(self, system: System, bits: int) -> None:
        super().__init__(system)
        self.unit, self.bits = 2.0 ** (2 - bits), bits
        with working_precision(bits), localcontext(DECIMALS):
            self.gaps = _objects(arb(str(gap)).mid() for gap in system.all_exact_gaps)
            self.rates = _objects(rate.mid() for rate in system.exact_rates(np.arange(len(system.rates))))

    def lifted(self, values: Vector) -> Vector:
        return values if values.dtype == object else _objects(map(arb, values.astype(np.float64).tolist()))

    def corrected(self, values: Vector, changes: Doubles) -> Vector:
        with working_precision(self.bits):
            return _objects(map(arb.mid, values + values * changes.astype(object)))

    def residual(self, side: Side, flows: Matrix, exponents: Index | None, values: Vector, excess: arb) -> Doubles:
        indices, inflow = side.flows.indices, np.zeros(len(values), dtype=object)
        with working_precision(self.bits):
            whole = values if exponents is None else values * _objects(arb(2) ** own for own in exponents.tolist())
            for rows, edges, starts in _blocks(side):
                self.system.work.spend(_COST_OF_A_BALL * (starts[-1] + 8 * len(starts)))
                if len(self.rates) == 1:
                    inflow[rows] = row_sums(whole[indices[edges]], starts) * self.rates[0]
                else:
                    inflow[rows] = row_sums(whole[indices[edges]] * self.rates[side.kinds[edges]], starts)
            return np.asarray((inflow / ((self.gaps + excess) * whole) - 1).astype(np.float64))


def ladder(system: System) -> Iterator[Arithmetic]:
    yield Double(system)
    if Extended.bits > Double.bits:
        yield Extended(system)
    for bits in _BALL_BITS:
        yield Balls(system, bits)
