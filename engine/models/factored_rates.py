"""The rates of a landscape in discrete time, each a genotype's factor times one of a few plain rates.

There is such a product for each genotype. So values come from the two operands, and a text is written only on demand.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from loopforest.engine.models.graph import Index
from loopforest.engine.models.rates import DECIMALS, LARGEST_RATE, Place, Rates, Settings
from loopforest.engine.numbers.balls import Doubles

# A decimal takes far more memory than a double, so only this many are held at a time.
_DECIMALS_PER_CHUNK = 1 << 14


@dataclass(frozen=True, eq=False)
class ProductTexts(Sequence[str]):
    """Text k is the product of the factor with the number `sources[k]` and the plain rate `plain_codes[k]`."""

    factors: Rates
    sources: Index
    plain_rates: Rates
    plain_codes: Index

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return ProductTexts(self.factors, self.sources[index], self.plain_rates, self.plain_codes[index])
        return self._text(int(self.sources[index]), int(self.plain_codes[index]))

    def __iter__(self) -> Iterator[str]:
        return map(self._text, self.sources.tolist(), self.plain_codes.tolist())

    def _text(self, source: int, code: int) -> str:
        return f"{_operand(self.factors.texts[source])} * {_operand(self.plain_rates.texts[code])}"


def _operand(text: str) -> str:
    """Put parentheses around anything but a plain number or name."""
    return text if text.replace(".", "").replace("_", "").isalnum() else f"({text})"


class FactoredRates(Rates):
    """Rates whose texts are products."""

    texts: ProductTexts

    def texts_by_parameter(self) -> dict[str, list[int]]:
        texts = self.texts
        by_parameter = {
            name: np.flatnonzero(np.isin(texts.plain_codes, codes)).tolist()
            for name, codes in texts.plain_rates.texts_by_parameter().items()
        }
        if sources_by_parameter := texts.factors.texts_by_parameter():
            starts = np.searchsorted(texts.sources, np.arange(len(texts.factors) + 1)).tolist()
            for name, sources in sources_by_parameter.items():
                numbers = [number for source in sources for number in range(starts[source], starts[source + 1])]
                by_parameter[name] = sorted({*numbers, *by_parameter[name]}) if name in by_parameter else numbers
        return {name: numbers for name, numbers in by_parameter.items() if numbers}

    def doubles(self, settings: Settings, place: Place = str) -> Doubles:
        # These refuse an operand that has no value.
        self.texts.factors.doubles(settings, place)
        self.texts.plain_rates.doubles(settings, place)
        values = np.empty(len(self.texts))
        for first in range(0, len(values), _DECIMALS_PER_CHUNK):
            numbers = np.arange(first, min(first + _DECIMALS_PER_CHUNK, len(values)))
            values[numbers] = list(map(float, self.decimals(settings, numbers)))
        if (np.abs(values) > LARGEST_RATE).any():
            # This names the rate that is too large.
            return super().doubles(settings, place)
        return values

    def decimals(self, settings: Settings, numbers: Index) -> list[Decimal]:
        factors = _decimals_with_repeats(self.texts.factors, settings, self.texts.sources[numbers])
        plain_rates = _decimals_with_repeats(self.texts.plain_rates, settings, self.texts.plain_codes[numbers])
        return list(map(DECIMALS.multiply, factors, plain_rates))


def _decimals_with_repeats(rates: Rates, settings: Settings, numbers: Index) -> Iterator[Decimal]:
    distinct, places = np.unique(numbers, return_inverse=True)
    return map(rates.decimals(settings, distinct).__getitem__, places.tolist())
