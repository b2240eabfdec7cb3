"""The product with a landscape's matrix of mutation in long doubles, for which there is no BLAS.

It goes locus by locus, and adds up all terms with one rate before it multiplies by that. No sum has a negative term.
"""

import math
from collections.abc import Iterator

import numpy as np

from loopforest.engine.numbers.balls import ROUNDING
from loopforest.engine.numbers.floating import Array
from loopforest.engine.products.landscape import LandscapeProduct
from loopforest.engine.products.tensor import Tensor


class LongProduct:
    """A `LandscapeProduct` on a `Tensor`, with its `rates` and `factors` in long doubles.

    If x ≥ 0, an entry of the result with k terms is within k + `EXTRA_ROUNDINGS` roundings of its own size.

    A vector x near the last one, z, is multiplied as F z + F (x − z), the second part in doubles. That is done only
    if each entry of x − z is so small a share of z that all its roundings in doubles come to one in long doubles.
    """

    # Beside k − 1 additions, a term rounds its rate, its factor and both products. F (x − z) and its addition are two.
    EXTRA_ROUNDINGS = 5

    def __init__(self, product: LandscapeProduct, rates: Array, factors: Array | None) -> None:
        self._product = product
        self._rates = rates
        self._factors = factors
        self._largest_change = float(np.finfo(np.longdouble).eps) / 2 / (ROUNDING * (product.roundings + 2))
        self._last: tuple[Array, Array, Array] | None = None

    def __matmul__(self, vector: Array) -> Array:
        if self._last is not None:
            last_vector, allowed_changes, last_result = self._last
            changes = (vector - last_vector).astype(np.float64)
            if (np.abs(changes) <= allowed_changes).all():
                return np.asarray(last_result + self._product @ changes)
        result = self._multiply(vector)
        self._last = vector.copy(), self._largest_change * vector.astype(np.float64), result
        return result.copy()

    def _multiply(self, vector: Array) -> Array:
        product, tensor = self._product, self._product.layout
        assert isinstance(tensor, Tensor)
        if self._factors is not None and not product.transposed:
            vector = vector * self._factors
        placed = np.zeros(tensor.size, dtype=np.longdouble)
        placed[tensor.cells] = vector
        total = np.zeros_like(placed)
        for code in np.flatnonzero(self._rates).tolist():
            sums = np.zeros_like(placed)
            for locus, (forward, back) in enumerate(product.edges.code_by_kind.reshape(-1, 2).tolist()):
                if code in (forward, back):
                    shape = (-1, tensor.shape[locus], math.prod(tensor.shape[locus + 1 :]))
                    from_reference, to_reference = (back, forward) if product.transposed else (forward, back)
                    for alleles, terms in _terms(
                        placed.reshape(shape), from_reference == code, to_reference == code, forward == code
                    ):
                        sums.reshape(shape)[:, alleles] += terms
            sums *= self._rates[code]
            total += sums
        result = total[tensor.cells]
        if self._factors is not None and product.transposed:
            result *= self._factors
        return np.asarray(result)


def _terms(
    values: Array, from_reference: bool, to_reference: bool, among_others: bool
) -> Iterator[tuple[slice, Array]]:
    """Yield some alleles at a time, with what these kinds of change bring them. The locus is the middle axis."""
    reference, others = values[:, :1], values[:, 1:]
    has_several_others = others.shape[1] > 1
    if from_reference:
        yield slice(1, None), reference
    if to_reference:
        yield slice(0, 1), others.sum(axis=1, keepdims=True) if has_several_others else others
    if among_others and has_several_others:
        # An allele gets the sum of those before it, and the sum of those after it.
        yield slice(2, None), others[:, :-1].cumsum(axis=1)
        yield slice(1, -1), others[:, :0:-1].cumsum(axis=1)[:, ::-1]
