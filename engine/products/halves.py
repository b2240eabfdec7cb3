"""A landscape with two alleles at each locus, split into the genotypes with an even and an odd number of changes.

Every mutation leads from one half to the other. Within a half, the other loci determine the last one, so a half is a
tensor with one locus fewer. A change at one of those is a product with their blocks, and one at the last locus keeps
its place.
"""

from collections.abc import Callable

import numpy as np

from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.products.blocks import Blocks, locus_groups
from loopforest.engine.products.landscape import LandscapeProduct
from loopforest.engine.products.tensor import Tensor

EVEN, ODD = 0, 1


class Halves:
    """A split vector has a row for each half, with zeros for the genotypes that are missing."""

    def __init__(self, product: LandscapeProduct, tensor: Tensor) -> None:
        self._product = product
        self._length = tensor.size // 2
        self._places = (np.bitwise_count(tensor.cells) % 2).astype(np.int64) * self._length + tensor.cells // 2
        matrices = product.locus_matrices()
        self._blocks = Blocks(matrices[:-1], locus_groups(tensor.shape[:-1]))
        self._last_rates = matrices[-1].sum(axis=1)

    @classmethod
    def of(cls, product: LandscapeProduct) -> "Halves | None":
        layout = product.layout
        if isinstance(layout, Tensor) and len(layout.shape) > 1 and set(layout.shape) == {2}:
            return cls(product, layout)
        return None

    def split(self, vector: Doubles) -> Doubles:
        both = np.zeros(2 * self._length)
        both[self._places] = vector
        return both.reshape(2, -1)

    def join(self, even: Doubles, odd: Doubles) -> Doubles:
        return np.append(even, odd).take(self._places)

    def multipliers(self, row_weights: Doubles, column_weights: Doubles) -> list[Callable[[Doubles], Doubles]]:
        """Make the products that lead into each half from the other, with the matrix's rows and columns weighted."""
        factors = self._product.factors
        if factors is not None and self._product.transposed:
            row_weights = row_weights * factors
        elif factors is not None:
            column_weights = column_weights * factors
        rows, columns = self.split(row_weights), self.split(column_weights)
        return [self._multiplier(half, rows[half], columns[1 - half]) for half in (EVEN, ODD)]

    def _multiplier(self, half: int, row_weights: Doubles, column_weights: Doubles) -> Callable[[Doubles], Doubles]:
        last_rates = self._last_rates[0]
        if last_rates != self._last_rates[1]:
            last_rates = self._last_rates[(np.bitwise_count(np.arange(self._length)) + half) % 2]
        weighted = np.empty(self._length)

        def multiply(vector: Doubles) -> Doubles:
            result = self._blocks @ np.multiply(vector, column_weights, out=weighted)
            result += np.multiply(weighted, last_rates, out=weighted)
            result *= row_weights
            return result

        return multiply
