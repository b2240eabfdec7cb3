"""Many rates, held as their texts and parsed only where they are not plain numbers."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Context, Decimal
from functools import cached_property
from typing import Any, overload

import numpy as np
from flint import arb, fmpq
from numpy.typing import NDArray

from loopforest.engine.errors import ModelError, unknown_name
from loopforest.engine.models.arithmetic import Undefined, evaluate
from loopforest.engine.models.expression import Expression, parse
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.precision import ZERO_BITS, Number, to_float, working_precision

Doubles = NDArray[np.float64]
Place = Callable[[int], str]

LARGEST_RATE = 1e300
# What this leaves of a ratio or a logarithm is far below the range of doubles.
DECIMALS = Context(prec=380, Emin=-(10**9), Emax=10**9)
_PLAIN = re.compile(r"-?(?:[0-9]{1,300}\.?[0-9]{0,300}|\.[0-9]{1,300})(?:[eE][+-]?[0-9]{1,3})?")
_RATIO = re.compile(r"(-?[0-9]{1,200})/([1-9][0-9]{0,200})")
_NOT_PLAIN = re.compile(r"[^-+.0-9eE]|[eE][+-]?[0-9]{4}")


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
    """If all are decimals of an allowed size."""
    try:
        if isinstance(texts, FloatTexts) and texts.values.dtype == np.float64:
            found = texts.values
        else:
            found = np.fromiter(map(float, texts), np.float64, len(texts))
            joined = " ".join(texts).encode()
            if (
                joined.translate(None, b"-+.0123456789eE ")
                or joined.count(b" ") >= len(texts)
                or max(map(len, texts)) > 300
            ):
                return None
            if any(_NOT_PLAIN.search(texts[k]) for k in np.flatnonzero(found == 0).tolist()):
                return None
    except ValueError:
        return None
    return found if (np.abs(found) <= LARGEST_RATE).all() else None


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
    """Each is evaluated when it is first needed, at the working precision."""

    def __init__(self, settings: Settings) -> None:
        self._texts = settings.texts
        self._found: dict[str, Number] = {}

    def __getitem__(self, name: str) -> Number:
        if name not in self._found:
            self._found[name] = evaluate(parse(self._texts[name], name).tree, {})
        return self._found[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __len__(self) -> int:
        return len(self._texts)


def parameters_of(rate: Expression, settings: Settings) -> str:
    """As in " at a=1, b=2", for a message."""
    used = [f"{name}={text}" for name, text in settings.texts.items() if name in rate.tree.names]
    return f" at {', '.join(used)}" if used else ""


def checked_value(rate: Expression, place: str, settings: Settings) -> Number:
    if missing := sorted(name for name in rate.tree.names if name not in settings.texts):
        raise ModelError(
            f"{place} is {rate.text!r}: {unknown_name('parameter', missing[0], settings.texts)} "
            "Define it under [parameters]."
        )
    try:
        number = evaluate(rate.tree, SettingValues(settings))
    except Undefined as error:
        raise ModelError(
            f"{place} is {rate.text!r}; it {error}{parameters_of(rate, settings)}. "
            "Change the expression or its parameters."
        ) from None
    if not abs(to_float(number)) <= LARGEST_RATE:
        raise ModelError(
            f"{place} is {rate.text!r}, which is too large{parameters_of(rate, settings)}; it must stay below "
            f"{LARGEST_RATE:g} in size. Use other units."
        )
    return number


class Rates(Sequence[Expression]):
    """Rate k is `texts[codes[k]]`, or without codes `texts[k]`. Two are equal when they parse alike."""

    def __init__(self, texts: Sequence[str], codes: Index | None = None) -> None:
        self.texts, self.codes = texts, codes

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
        own, theirs = (np.arange(len(self)) if each.codes is None else each.codes for each in (self, other))
        pairs = np.divmod(np.unique(own.astype(np.int64) * len(other.texts) + theirs), max(1, len(other.texts)))
        texts = ((self.texts[a], other.texts[b]) for a, b in zip(*(each.tolist() for each in pairs), strict=True))
        return all(a == b or parse(a, "a rate") == parse(b, "a rate") for a, b in texts)

    def __hash__(self) -> int:
        return len(self)

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """From a value for each text to one for each rate."""
        return values if self.codes is None else values[self.codes]

    @cached_property
    def _plain(self) -> Doubles | None:
        return plain_doubles(self.texts)

    def naming(self) -> dict[str, list[int]]:
        """For each parameter, the texts that name it."""
        found: dict[str, list[int]] = {}
        for number, text in enumerate(self.texts if self._plain is None else ()):
            if not _PLAIN.fullmatch(text) and not _RATIO.fullmatch(text):
                parts = text.split(" * ")
                simple = all(part.isidentifier() or _PLAIN.fullmatch(part) for part in parts)
                for name in set(filter(str.isidentifier, parts)) if simple else parse(text, "a rate").tree.names:
                    found.setdefault(name, []).append(number)
        return found

    def doubles(self, settings: Settings, place: Place = str) -> Doubles:
        """The nearest double for each text. `place` names a text by its number, in a message."""
        if self._plain is not None:
            return self._plain
        texts = list(map(settings.texts.get, self.texts, self.texts))
        if (found := plain_doubles(texts)) is not None:
            return found
        found, known = np.empty(len(texts)), {}
        for number, text in enumerate(texts):
            if _PLAIN.fullmatch(text) and abs(value := float(text)) <= LARGEST_RATE:
                found[number] = value
            elif ratio := _RATIO.fullmatch(text):
                found[number] = int(ratio[1]) / int(ratio[2])
            elif (product := _product(text, settings)) is not None and abs(product) <= LARGEST_RATE:
                found[number] = float(product)
            else:
                if text not in known:
                    rate = parse(self.texts[number], place(number))
                    known[text] = to_float(checked_value(rate, place(number), settings))
                found[number] = known[text]
        return found

    def decimals(self, settings: Settings, numbers: Index) -> list[Decimal]:
        """The values of some texts: exact, or rounded to `DECIMALS`."""
        texts = list(map(self.texts.__getitem__, numbers.tolist()))
        if self._plain is not None:
            return list(map(Decimal, texts))
        found = {text: _decimal(settings.texts.get(text, text), settings) for text in set(texts)}
        return list(map(found.__getitem__, texts))


def _product(text: str, settings: Settings) -> Decimal | None:
    """Of two decimals or parameters that hold such. A landscape in discrete time has one for each genotype."""
    parts = [settings.texts.get(part, part) for part in text.split(" * ")]
    return DECIMALS.multiply(*map(Decimal, parts)) if len(parts) == 2 and all(map(_PLAIN.fullmatch, parts)) else None


def _decimal(text: str, settings: Settings) -> Decimal:
    if (product := _product(text, settings)) is not None:
        return product
    if _PLAIN.fullmatch(text):
        return Decimal(text)
    if ratio := _RATIO.fullmatch(text):
        return DECIMALS.divide(Decimal(ratio[1]), Decimal(ratio[2]))
    with working_precision(ZERO_BITS + 64):
        number = evaluate(parse(text, "a rate").tree, SettingValues(settings))
        if isinstance(number, fmpq):
            return DECIMALS.divide(Decimal(int(number.p)), Decimal(int(number.q)))
        return DECIMALS.create_decimal(arb(number).mid().str(DECIMALS.prec + 10, radius=False))
