"""The product with a landscape's matrix of mutation in long doubles, put together from products in doubles.

Method
------
F x is taken as F z + F (x − z), for a z that is nearly x, and whose product is known. That is the last such z if it is
near enough, and otherwise x without its last digits. A new z is cut into slices, each of whole multiples of one power
of two. These are so short that doubles add them up over a trait's neighbours without rounding, for one rate at a time.

Why the bound holds
-------------------
Each entry of x − z is so small a share of x that all its roundings in doubles come to one rounding in long doubles.
For x ≥ 0 no slice is negative. Their sums are added from the lowest up, and one that is not zero dwarfs all but the
next below it, so these additions come to less than three roundings.
"""

import numpy as np

from loopforest.engine.numbers.balls import ROUNDING, Doubles
from loopforest.engine.numbers.floating import DOUBLE, LONG_DOUBLE, Array
from loopforest.engine.products.landscape import LandscapeProduct

# The slices come to three roundings, a rate and a factor to two each, and F (x − z) and its addition to two.
_FIXED_ROUNDINGS = 9


class LongProduct:
    """A `LandscapeProduct` with its `rates` and `factors` in long doubles.

    If x ≥ 0 is within the range of doubles, each entry of the result is within `roundings` roundings of its own size.
    """

    def __init__(self, product: LandscapeProduct, rates: Array, factors: Array | None) -> None:
        self._product = product.with_rates(product.rates, None)
        self._rates = rates
        self._factors = factors
        self._bits_per_slice = DOUBLE.bits - sum(product.layout.shape).bit_length()
        self._largest_change = 2.0**-LONG_DOUBLE.bits / (ROUNDING * (product.roundings + 2))
        self._near_vector: Array | None = None  # z
        self._near_product: Array = np.zeros(0)
        self.roundings = _FIXED_ROUNDINGS + len(rates) - 1

    def __matmul__(self, vector: Array) -> Array:
        if self._factors is None:
            return self._multiply(vector)
        if self._product.transposed:
            return np.asarray(self._multiply(vector) * self._factors)
        return self._multiply(vector * self._factors)

    def _multiply(self, vector: Array) -> Array:
        allowed_changes = self._largest_change * vector.astype(np.float64)
        if not np.isfinite(allowed_changes).all():
            return np.full_like(vector, np.nan)
        changes = None if self._near_vector is None else (vector - self._near_vector).astype(np.float64)
        if changes is None or (np.abs(changes) > allowed_changes).any():
            slices, rest = self._slices(vector, allowed_changes)
            self._near_vector, self._near_product = vector - rest, self._product_of_slices(slices)
            changes = rest.astype(np.float64)
        return np.asarray(self._near_product + self._product @ changes)

    def _slices(self, vector: Array, allowed_rest: Doubles) -> tuple[list[Doubles], Array]:
        """Cut off slices, the highest first, until the rest is small enough. None of this rounds."""
        slices = []
        rest, rounded_rest = vector, vector.astype(np.float64)
        while (rounded_rest > allowed_rest).any():
            power = int(np.frexp(rounded_rest.max())[1]) - self._bits_per_slice
            multiples = (rest * np.ldexp(np.longdouble(1), -power)).astype(np.int64)
            slices.append(np.ldexp(multiples.astype(np.float64), power))
            rest = rest - slices[-1]
            rounded_rest = rest.astype(np.float64)
        return slices, rest

    def _product_of_slices(self, slices: list[Doubles]) -> Array:
        total = np.zeros(self._product.n, dtype=np.longdouble)
        for code in np.flatnonzero(self._rates).tolist() if slices else ():
            neighbours = self._product.with_rates(np.eye(1, len(self._rates), code)[0], None)
            sums = (neighbours @ slices[-1]).astype(np.longdouble)
            for higher_slice in reversed(slices[:-1]):
                sums += neighbours @ higher_slice
            sums *= self._rates[code]
            total += sums
        return total
