"""How far a vector is from solving (δ + gaps) x = flows @ x, in any kind of number, with a bound on the rounding.

The inflow of a trait with k edges is a sum of k terms that are not negative, so it is within k + 1 roundings of its own
size, in whatever order they are added. That holds for a landscape's product in doubles too, as adding the zeros of its
blocks rounds nothing. Its product in long doubles counts its own roundings.
"""

from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from flint import arb
from scipy import sparse

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import ROUNDING, Doubles
from loopforest.engine.numbers.floating import DOUBLE, Array, FloatKind
from loopforest.engine.numbers.precision import working_precision
from loopforest.engine.numbers.wide import times_power_of_two
from loopforest.engine.products.landscape import LandscapeProduct
from loopforest.engine.products.long_doubles import LongProduct
from loopforest.engine.sparse.system import COST_OF_A_TRAIT, SUBNORMAL_ERROR, Matrix, Side, System, row_sums

# Rates in more than doubles are laid out for about this many edges at a time, to save memory.
_EDGES_PER_BLOCK = 1 << 19
# These are the costs of a product, in units of one in doubles.
_COST_OF_A_LONG_DOUBLE, _COST_OF_A_MIDPOINT = 8, 150
# Beside its sum over edges, a residual rounds its inputs, a sum, a product and a quotient. That leaves room for the two
# roundings by a landscape's factors.
_OTHER_ROUNDINGS = 8


class _Block(NamedTuple):
    """Consecutive rows of the flows, their edges, and where each row starts among those edges."""

    rows: slice
    edges: slice
    indptr: Index


def _blocks(side: Side) -> Iterator[_Block]:
    indptr = side.flows.indptr
    first_rows = np.searchsorted(indptr, range(0, indptr[-1], _EDGES_PER_BLOCK)).tolist()
    for start, stop in pairwise(sorted({0, *first_rows, len(indptr) - 1})):
        yield _Block(slice(start, stop), slice(indptr[start], indptr[stop]), indptr[start : stop + 1] - indptr[start])


def _unit_roundoff(kind: FloatKind) -> float:
    """Bound the relative error of one operation, with room for the rounding of the bounds themselves."""
    if kind is DOUBLE:
        return ROUNDING
    if kind.is_native:
        return 0.55 * float(np.finfo(kind.dtype).eps)
    return 2.0 ** (2 - kind.bits)


def _as_text(numbers: list[Decimal]) -> Iterator[str]:
    """Write out each distinct number only once, as many edges may have the same rate."""
    texts = {number: str(number) for number in set(numbers)}
    return (texts[number] for number in numbers)


class Arithmetic:
    """The gaps and rates of a system in one kind of floating-point number, and the residuals that they give.

    `unit` bounds the relative error of one operation. A vector may be scaled: with `exponents`, entry i of its `values`
    stands for x[i] / 2^exponents[i].
    """

    def __init__(self, system: System, kind: FloatKind = DOUBLE) -> None:
        self.system = system
        self.kind = kind
        self.unit = _unit_roundoff(kind)
        self._gaps: Array = system.gaps
        self._gap_errors: Doubles | None = system.gap_errors
        self._long_products: dict[Side, LongProduct] = {}
        if kind is DOUBLE:
            return
        if kind.is_native and system.left.product is not None:
            sides = {system.right, system.left}
            self._long_products = {side: self._long_product(side.product) for side in sides if side.product}
            self._gaps, self._gap_errors = self._gaps_by_subtraction()
        else:
            self._gaps, self._gap_errors = kind.from_text(map(str, system.all_exact_gaps)), None

    @cached_property
    def _rates(self) -> Array:
        return self.kind.from_text(_as_text(self.system.decimal_rates(np.arange(len(self.system.rates)))))

    def _long_product(self, product: LandscapeProduct) -> LongProduct:
        edges, settings = product.edges, self.system.model.settings
        rates = self.kind.from_text(edges.plain_rates.decimal_texts(settings))
        factors = (
            None if edges.factor_rates is None else self.kind.from_text(edges.factor_rates.decimal_texts(settings))
        )
        return LongProduct(product, rates, factors)

    def _gaps_by_subtraction(self) -> tuple[Array, Doubles]:
        """Compute a landscape's gaps in long doubles and bound their errors. Those near the top come from decimals."""
        system, model = self.system, self.system.model
        growth = self.kind.from_text(model.growth.decimal_texts(model.settings))
        exact_gaps = self.kind.from_text(map(str, system.gaps_near_top))
        top = system.near_top[exact_gaps.argmin()]
        gaps = growth[top] - growth
        # The inputs are rounded, and so is each difference. That of two growth rates is at most the gap and outflows.
        sizes = np.abs(model.growth_rates())
        if not system.has_even_outflow:
            product = self._long_products[system.left]
            outflow = product @ np.ones_like(growth)
            gaps += outflow - outflow[top]
            sizes += (product.roundings + 2) * system.outflow
        errors = self.unit * (sizes + sizes[top] + 2 * (system.gaps + system.gap_errors)) + SUBNORMAL_ERROR
        gaps[system.near_top], errors[system.near_top] = exact_gaps, 0
        return gaps, errors

    def convert(self, values: Array) -> Array:
        """Bring an estimate from this kind of number, or a less precise one, to this kind."""
        if self.kind.is_native or values.dtype == object:
            return values.astype(self.kind.dtype, copy=False)
        return np.fromiter(map(arb, values.astype(np.float64).tolist()), dtype=object)

    def apply_changes(self, values: Array, changes: Doubles) -> Array:
        """Compute values × (1 + changes), without rounding away a small change."""
        if self.kind.is_native:
            return np.asarray(values + values * changes)
        with working_precision(self.kind.bits):
            return np.fromiter(map(arb.mid, values + values * changes.astype(object)), dtype=object)

    def residuals(
        self, side: Side, scaled_flows: Matrix | Side, exponents: Index | None, values: Array, excess: arb
    ) -> Doubles:
        """Compute inflow / ((δ + gap) x) − 1 for each trait. Where x is zero, the result means nothing.

        `scaled_flows` are those of the `side`, in doubles, and scaled as the `values` are.
        """
        if self.kind is DOUBLE:
            self.system.work.spend(side.product_cost if exponents is None else side.cost)
            return np.asarray(scaled_flows @ values / ((float(excess) + self._gaps) * values) - 1)
        if self.kind.is_native:
            return self._residuals_in_long_doubles(side, exponents, values, excess)
        with working_precision(self.kind.bits):
            return self._residuals_in_midpoints(side, exponents, values, excess)

    def rounding_bounds(self, side: Side, diagonal: Doubles) -> Doubles:
        """Bound the error of each residual, provided that it is small. The `diagonal` is δ + gaps."""
        roundings = side.terms
        if side in self._long_products:
            # A scaled vector is still summed edge by edge.
            roundings = np.maximum(roundings, self._long_products[side].roundings)
        bounds = (roundings + _OTHER_ROUNDINGS) * (1.01 * self.unit)
        if self._gap_errors is not None:
            # These gaps come from a subtraction. The others are exact ones, rounded once.
            bounds += self._gap_errors / diagonal
        return np.asarray(bounds)

    def _residuals_in_long_doubles(self, side: Side, exponents: Index | None, values: Array, excess: arb) -> Doubles:
        self.system.work.spend(_COST_OF_A_LONG_DOUBLE * side.cost)
        if exponents is None and side in self._long_products:
            inflow = self._long_products[side] @ values
        else:
            inflow = self._inflow_in_long_doubles(side, exponents, values)
        [rounded_excess] = self.kind.from_numbers([excess])
        outflow = rounded_excess + self._gaps
        outflow *= values
        inflow -= outflow
        return np.asarray((inflow / outflow).astype(np.float64))

    def _inflow_in_long_doubles(self, side: Side, exponents: Index | None, values: Array) -> Array:
        inflow = np.empty_like(values)
        for rows, edges, indptr in _blocks(side):
            sources = side.flows.indices[edges]
            rates = self._rates[side.kinds[edges]]
            if exponents is not None:
                rates = times_power_of_two(rates, exponents[sources] - np.repeat(exponents[rows], side.terms[rows]))
            inflow[rows] = sparse.csr_array((rates, sources, indptr), (len(indptr) - 1, len(values))) @ values
        return inflow

    def _residuals_in_midpoints(self, side: Side, exponents: Index | None, values: Array, excess: arb) -> Doubles:
        if exponents is not None:
            # FLINT's numbers cannot underflow, so they need no scaling.
            values = values * np.fromiter((arb(2) ** exponent for exponent in exponents.tolist()), dtype=object)
        inflow = np.zeros(len(values), dtype=object)
        for rows, edges, indptr in _blocks(side):
            self.system.work.spend(_COST_OF_A_MIDPOINT * (indptr[-1] + COST_OF_A_TRAIT * len(indptr)))
            at_sources = values[side.flows.indices[edges]]
            if len(self._rates) == 1:
                inflow[rows] = row_sums(at_sources, indptr) * self._rates[0]
            else:
                inflow[rows] = row_sums(at_sources * self._rates[side.kinds[edges]], indptr)
        return np.asarray((inflow / ((self._gaps + excess) * values) - 1).astype(np.float64))
