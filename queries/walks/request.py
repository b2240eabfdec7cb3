"""The options of `walk`, checked against one another and against the model."""

import numbers
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
from flint import fmpq

from loopforest.engine.errors import LoopforestError, QueryError, unknown_name
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.numbers.wide import Wide
from loopforest.engine.options import Option
from loopforest.queries.treatments.phases import read_amount

Rule = Literal["proportional", "equal", "greedy", "neutral"]
RULES = ("proportional", "equal", "greedy", "neutral")


@dataclass(frozen=True, kw_only=True)
class WalkRequest:
    """What is asked. `model` is under the first condition, and `rule` is None if there is a population."""

    model: Model
    rule: Rule | None
    population: int | None
    generation_time: fmpq
    start: Wide
    targets: tuple[int, ...]
    steps: int | None
    top: int
    tolerance: float

    @property
    def is_target(self) -> Mask | None:
        if not self.targets:
            return None
        is_target = np.zeros(len(self.model.traits), dtype=bool)
        is_target[list(self.targets)] = True
        return is_target

    def names(self, traits: Iterable[int]) -> list[str]:
        return [self.model.traits[trait] for trait in traits]


def listed_names(names: str | Iterable[str] | None, place: str) -> list[str]:
    """Read an argument that is one name or several. Repeats are kept."""
    if names is None:
        return []
    if isinstance(names, str | numbers.Integral):
        return [str(names)]
    if not isinstance(names, Iterable) or isinstance(names, Mapping):
        raise QueryError(f"{Option(place)} is {names!r:.60}; give one name, or a list of names.")
    return [str(name) for name in names]


def checked_rule(rule: Rule | None, population: object) -> Rule | None:
    if population is not None:
        if rule is not None:
            raise QueryError(
                f"{Option('population')} sets the rates of the steps itself, so it takes no {Option('rule')}; "
                "leave out one of the two."
            )
        return None
    if rule is None:
        return "proportional"
    if rule not in RULES:
        raise QueryError(f"{Option('rule')}: {unknown_name('rule', rule, RULES)}")
    return rule


def checked_population(population: int | float | str | None) -> int | None:
    """Read a number of individuals, which may be written as 1e9."""
    if population is None:
        return None
    with suppress(LoopforestError):
        size = read_amount(population, "population")
        if size.q == 1 and size >= 1:
            return int(size.p)
    raise QueryError(
        f"{Option('population')} is {population!r}; it must be a whole number of individuals, from 1 to 1e308."
    )


def checked_generation_time(generation_time: Rate, population: int | None) -> fmpq:
    option = Option("generation_time")
    time = read_amount(generation_time, str(option))
    if time == 0:
        raise QueryError(f"{option} is {generation_time}; give a time above zero.")
    if population is None and time != 1:
        raise QueryError(
            f"{option} matters only for drift; add {Option('population', placeholder='N')}, or leave it out."
        )
    return time


def check_uphill_only(option: Option, rule: Rule | None, has_targets: bool) -> None:
    """Refuse what does not go with `then` or `steps`."""
    if rule is None or rule == "neutral":
        other = Option("population") if rule is None else Option("rule", choice="neutral")
        raise QueryError(
            f"{option} is for the uphill rules (proportional, equal and greedy), so it does not go with {other}; "
            "leave out one of the two."
        )
    if has_targets:
        raise QueryError(
            f"{option} does not go with {Option('to')}; leave out {Option('to')}, "
            "and read the trait's chance from the ends."
        )
