"""The start of a population, as `simulate`, `walk` and `steer` take it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from flint import fmpq

from loopforest.engine.errors import QueryError
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.wide import Wide
from loopforest.queries.treatments.phases import read_amount

Start = str | Mapping[str, Rate] | Iterable[Rate] | None


def start_numbers(model: Model, start: Start) -> list[fmpq]:
    """Give the number of each trait at time 0. By default, one individual is shared equally."""
    n = len(model.traits)
    if start is None:
        return [fmpq(1, n)] * n
    numbers = [fmpq(0)] * n
    for trait, number in _numbers_above_zero(model, start).items():
        numbers[trait] = number
    return numbers


def start_shares(model: Model, start: Start) -> Wide:
    """Give each trait's share of the start. Each is its exact value, rounded once."""
    n = len(model.traits)
    if start is None:
        return Wide.of(np.full(n, 1 / n))
    numbers = _numbers_above_zero(model, start)
    total = sum(numbers.values(), fmpq(0))
    mantissas = np.zeros(n)
    exponents = np.zeros(n, dtype=np.int64)
    for trait, number in numbers.items():
        mantissas[trait], exponents[trait] = _mantissa_and_exponent(number / total)
    return Wide.of(mantissas, exponents)


def _mantissa_and_exponent(share: fmpq) -> tuple[float, int]:
    """Split a number from 0 to 1 into a double near 1 and a power of two, as it may be too small for a double."""
    numerator, denominator = int(share.p), int(share.q)
    shift = denominator.bit_length() - numerator.bit_length()
    return (numerator << shift) / denominator, -shift


def _numbers_above_zero(model: Model, start: Start) -> dict[int, fmpq]:
    n = len(model.traits)
    by_trait: Any = {start: 1} if isinstance(start, str | int) else start
    if not hasattr(by_trait, "items"):
        if np.shape(by_trait) != (n,):
            raise QueryError(f"start is {start!r:.60}; give one trait, {n} numbers, or a mapping of traits to numbers.")
        by_trait = dict(zip(model.traits, by_trait, strict=True))
    amounts = [read_amount(value, f"the start of {trait}") for trait, value in by_trait.items()]
    indices = trait_numbers(model, [trait for trait, _ in by_trait.items()], "start")
    numbers: dict[int, fmpq] = {}
    for index, amount in zip(indices, amounts, strict=True):
        if amount:
            numbers[index] = numbers.get(index, fmpq(0)) + amount  # WT may name a trait a second time
    if not numbers:
        raise QueryError("The start holds no individuals; give some trait a number above zero.")
    return numbers


def trait_numbers(model: Model, traits: Sequence[object], place: str) -> list[int]:
    """Find the numbers of traits, of which there may be a million. `place` names the argument in a message."""
    wanted = set(map(str, traits))
    indices = {trait: index for index, trait in enumerate(model.traits) if trait in wanted}
    return [indices[str(trait)] if str(trait) in indices else model.trait_number(trait, place) for trait in traits]
