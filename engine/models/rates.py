"""Many rates, held as their texts and parsed only where they are not plain numbers."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from decimal import Context, Decimal
from functools import cached_property
from typing import Any, Self, overload

import numpy as np
from flint import arb, fmpq
from numpy.typing import NDArray

from loopforest.engine.errors import ModelError, unknown_name
from loopforest.engine.models.arithmetic import Undefined, evaluate
from loopforest.engine.models.expression import Expression, parse
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.precision import ZERO_BITS, Number, to_float, working_precision

Place = Callable[[int], str]  # names a text by its number, in a message

LARGEST_RATE = 1e300
# What this leaves of a ratio or a logarithm is far below the range of doubles.
DECIMALS = Context(prec=380, Emin=-(10**9), Emax=10**9)
_PLAIN = re.compile(r"-?(?:[0-9]{1,300}\.?[0-9]{0,300}|\.[0-9]{1,300})(?:[eE][+-]?[0-9]{1,3})?")
_RATIO = re.compile(r"(-?[0-9]{1,200})/([1-9][0-9]{0,200})")
_NOT_PLAIN = re.compile(r"[^-+.0-9eE]|[eE][+-]?[0-9]{4}")
# A longer number is left to the parser, which limits its digits.
_LONGEST_PLAIN = 300
# With these bits, a ball's midpoint has more digits than `DECIMALS` keeps.
_DECIMAL_BITS = ZERO_BITS + 64


class FloatTexts(Sequence[str]):
    """Floats, each standing for the shortest decimal that prints it."""

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Any:
        return FloatTexts(self.values[index]) if isinstance(index, slice) else str(self.values[index])

    def __iter__(self) -> Iterator[str]:
        return map(str, self.values.tolist() if self.values.dtype == np.float64 else self.values)


def plain_doubles(texts: Sequence[str]) -> Doubles | None:
    """Convert all texts at once if they are all decimals of an allowed size, and else return None."""
    if isinstance(texts, FloatTexts) and texts.values.dtype == np.float64:
        values = texts.values
    else:
        try:
            values = np.fromiter(map(float, texts), np.float64, len(texts))
            if not _spelled_plainly(texts, values):
                return None
        except ValueError:
            return None
    return values if (np.abs(values) <= LARGEST_RATE).all() else None


def _spelled_plainly(texts: Sequence[str], values: Doubles) -> bool:
    """Whether the parser too would read these texts, as `float` also takes spaces, underscores and "nan"."""
    joined = " ".join(texts).encode()
    other_characters = joined.translate(None, b"-+.0123456789eE ")
    if other_characters or joined.count(b" ") >= len(texts) or max(map(len, texts)) > _LONGEST_PLAIN:
        return False
    # A zero may stand for a number with an enormous negative exponent.
    return not any(_NOT_PLAIN.search(texts[number]) for number in np.flatnonzero(values == 0).tolist())


class Settings:
    """Parameters with their values, which are constants. It iterates as pairs."""

    def __init__(self, texts: dict[str, str]) -> None:
        self.texts = texts

    def __len__(self) -> int:
        return len(self.texts)

    def __iter__(self) -> Iterator[tuple[str, Expression]]:
        return ((name, parse(text, name)) for name, text in self.texts.items())

    def __or__(self, other: "Settings") -> "Settings":
        return Settings(self.texts | other.texts) if other.texts else self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Settings) or list(self.texts) != list(other.texts):
            return False
        return Rates(list(self.texts.values())) == Rates(list(other.texts.values()))

    def __hash__(self) -> int:
        return hash(tuple(self.texts))

    def floats(self) -> dict[str, float]:
        values = Rates(list(self.texts.values())).doubles(NO_SETTINGS)
        return dict(zip(self.texts, values.tolist(), strict=True))


NO_SETTINGS = Settings({})


class SettingValues(Mapping[str, Number]):
    """The values of parameters. Each is evaluated when it is first needed, at the working precision."""

    def __init__(self, settings: Settings) -> None:
        self._texts = settings.texts
        self._cache: dict[str, Number] = {}

    def __getitem__(self, name: str) -> Number:
        if name not in self._cache:
            self._cache[name] = evaluate(parse(self._texts[name], name).tree, {})
        return self._cache[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __len__(self) -> int:
        return len(self._texts)


def at_parameters(rate: Expression, settings: Settings) -> str:
    """Give the values of a rate's parameters for a message, as in " at a=1, b=2"."""
    used = [f"{name}={text}" for name, text in settings.texts.items() if name in rate.tree.names]
    return f" at {', '.join(used)}" if used else ""


def checked_value(rate: Expression, place: str, settings: Settings) -> Number:
    """Evaluate a rate, and refuse one that names an unknown parameter, is undefined or is too large."""
    missing = sorted(name for name in rate.tree.names if name not in settings.texts)
    if missing:
        raise ModelError(
            f"{place} is {rate.text!r}: {unknown_name('parameter', missing[0], settings.texts)} "
            "Define it under [parameters]."
        )
    try:
        number = evaluate(rate.tree, SettingValues(settings))
    except Undefined as error:
        raise ModelError(
            f"{place} is {rate.text!r}; it {error}{at_parameters(rate, settings)}. "
            "Change the expression or its parameters."
        ) from None
    if not abs(to_float(number)) <= LARGEST_RATE:
        raise ModelError(
            f"{place} is {rate.text!r}, which is too large{at_parameters(rate, settings)}; it must stay below "
            f"{LARGEST_RATE:g} in size. Use other units."
        )
    return number


class Rates(Sequence[Expression]):
    """Rate k is `texts[codes[k]]`, or without codes `texts[k]`. Two are equal when they parse alike."""

    def __init__(self, texts: Sequence[str], codes: Index | None = None) -> None:
        self.texts = texts
        self.codes = codes

    def __len__(self) -> int:
        return len(self.texts if self.codes is None else self.codes)

    @overload
    def __getitem__(self, index: int) -> Expression: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Expression]: ...
    def __getitem__(self, index: int | slice) -> Expression | Sequence[Expression]:
        if isinstance(index, slice):
            return tuple(self[k] for k in range(*index.indices(len(self))))
        return parse(self.texts[index if self.codes is None else int(self.codes[index])], "a rate")

    @cached_property
    def _parsed(self) -> list[Expression]:
        return [parse(text, "a rate") for text in self.texts]

    def __iter__(self) -> Iterator[Expression]:
        return iter(self._parsed) if self.codes is None else map(self._parsed.__getitem__, self.codes.tolist())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rates) or len(self) != len(other):
            return False
        # Millions of rates may share a few texts, so each pair of texts is compared only once.
        pairs = np.unique(self._text_numbers().astype(np.int64) * len(other.texts) + other._text_numbers())
        numbers, other_numbers = np.divmod(pairs, max(1, len(other.texts)))
        for number, other_number in zip(numbers.tolist(), other_numbers.tolist(), strict=True):
            text, other_text = self.texts[number], other.texts[other_number]
            if text != other_text and parse(text, "a rate") != parse(other_text, "a rate"):
                return False
        return True

    def _text_numbers(self) -> Index:
        return np.arange(len(self)) if self.codes is None else self.codes

    def __hash__(self) -> int:
        return len(self)

    def with_codes(self, codes: Index) -> Self:
        """Make the rates that have these of the texts."""
        return type(self)(self.texts, codes)

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Turn a value for each text into one for each rate."""
        return values if self.codes is None else values[self.codes]

    @cached_property
    def _plain_doubles(self) -> Doubles | None:
        return plain_doubles(self.texts)

    def texts_by_parameter(self) -> dict[str, list[int]]:
        """List, for each parameter, the numbers of the texts that name it."""
        if self._plain_doubles is not None:
            return {}
        by_parameter: dict[str, list[int]] = {}
        for number, text in enumerate(self.texts):
            if _PLAIN.fullmatch(text) or _RATIO.fullmatch(text):
                continue
            for name in _parameter_names(text):
                by_parameter.setdefault(name, []).append(number)
        return by_parameter

    def doubles(self, settings: Settings, place: Place = str) -> Doubles:
        """Give the nearest double for each text. `place` names a text by its number, in a message."""
        if self._plain_doubles is not None:
            return self._plain_doubles
        # A text that is just a parameter's name is replaced by that parameter's text.
        texts = list(map(settings.texts.get, self.texts, self.texts))
        values = plain_doubles(texts)
        if values is not None:
            return values
        values = np.empty(len(texts))
        evaluated: dict[str, float] = {}
        for number, text in enumerate(texts):
            value = _double_without_parsing(text, settings)
            if value is None:
                if text not in evaluated:
                    rate = parse(self.texts[number], place(number))
                    evaluated[text] = to_float(checked_value(rate, place(number), settings))
                value = evaluated[text]
            values[number] = value
        return values

    def decimal_texts(self, settings: Settings) -> Sequence[str]:
        """Write the value of each text as a decimal, exactly or rounded to `DECIMALS`."""
        if self._plain_doubles is not None:
            return self.texts
        return list(map(str, self.decimals(settings, np.arange(len(self.texts)))))

    def decimals(self, settings: Settings, numbers: Index) -> list[Decimal]:
        """Give the values of the texts with these numbers, exactly or rounded to `DECIMALS`."""
        texts = list(map(self.texts.__getitem__, numbers.tolist()))
        if self._plain_doubles is not None:
            return list(map(Decimal, texts))
        values = {text: _decimal_value(settings.texts.get(text, text), settings) for text in set(texts)}
        return list(map(values.__getitem__, texts))


def _parameter_names(text: str) -> Set[str]:
    """Find the parameters that a text names. A product of names and decimals needs no parsing."""
    factors = text.split(" * ")
    if all(factor.isidentifier() or _PLAIN.fullmatch(factor) for factor in factors):
        return set(filter(str.isidentifier, factors))
    return parse(text, "a rate").tree.names


def _double_without_parsing(text: str, settings: Settings) -> float | None:
    """Convert a decimal, a fraction or a plain product of an allowed size, and else return None."""
    if _PLAIN.fullmatch(text):
        value = float(text)
        return value if abs(value) <= LARGEST_RATE else None
    if ratio := _RATIO.fullmatch(text):
        return int(ratio[1]) / int(ratio[2])
    product = _plain_product(text, settings)
    if product is not None and abs(product) <= LARGEST_RATE:
        return float(product)
    return None


def _plain_product(text: str, settings: Settings) -> Decimal | None:
    """Multiply out a product of two decimals, or of parameters that hold such, and else return None.

    A list of edges in discrete time may have such a product for each trait.
    """
    factors = [settings.texts.get(factor, factor) for factor in text.split(" * ")]
    if len(factors) == 2 and all(map(_PLAIN.fullmatch, factors)):
        return DECIMALS.multiply(*map(Decimal, factors))
    return None


def _decimal_value(text: str, settings: Settings) -> Decimal:
    product = _plain_product(text, settings)
    if product is not None:
        return product
    if _PLAIN.fullmatch(text):
        return Decimal(text)
    if ratio := _RATIO.fullmatch(text):
        return DECIMALS.divide(Decimal(ratio[1]), Decimal(ratio[2]))
    with working_precision(_DECIMAL_BITS):
        number = evaluate(parse(text, "a rate").tree, SettingValues(settings))
        if isinstance(number, fmpq):
            return DECIMALS.divide(Decimal(int(number.p)), Decimal(int(number.q)))
        return DECIMALS.create_decimal(arb(number).mid().str(DECIMALS.prec + 10, radius=False))
