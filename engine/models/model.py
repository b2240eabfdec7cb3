"""The model: parsed and checked once, and immutable from then on."""

import copy
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopforest.engine.display import Displayable
from loopforest.engine.errors import ModelError, match_name, unknown
from loopforest.engine.models.arithmetic import Undefined, evaluate
from loopforest.engine.models.expression import NAME, Expression, Node, Rate, parse
from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.models.matrices import edges_of_arrays, edges_of_births
from loopforest.engine.precision import Number, to_float

_LARGEST_RATE = 1e300

Settings = tuple[tuple[str, Expression], ...]


@dataclass(frozen=True)
class Mutation:
    """An edge: individuals of `source` become `target` at `rate`."""

    source: str
    target: str
    rate: Rate
    tag: str | None = None


@dataclass(frozen=True, init=False, repr=False)
class Model(Displayable):
    """Traits with growth rates, mutations between them, and the parameters that their rates name.

    `traits` maps names to growth rates, in order. A mutation is a `Mutation` or a tuple
    `(source, target, rate)` with an optional tag. A rate is a number or an expression in a string.
    Each condition overrides some parameters.
    """

    name: str
    traits: tuple[str, ...]
    growth: tuple[Expression, ...]
    mutations: tuple[Mutation, ...]
    settings: Settings
    condition_settings: tuple[tuple[str, Settings], ...]
    rates: tuple[Expression, ...] = field(compare=False)
    graph: BasicGraph = field(compare=False)

    def __init__(
        self,
        traits: Mapping[str, Rate],
        mutations: Iterable[Mutation | Sequence[Any]] = (),
        parameters: Mapping[str, Rate] | None = None,
        conditions: Mapping[str, Mapping[str, Rate]] | None = None,
        name: str = "",
    ) -> None:
        if not (traits := mapping(traits, "traits")):
            raise ModelError("traits is empty; give each trait's name with its growth rate.")
        names = _distinct([_label(trait, "a trait's name") for trait in traits])
        settings = _settings(parameters, "parameters.", None)
        edges = _checked_mutations(mutations, names)
        numbers = {trait: number for number, trait in enumerate(names)}
        vars(self).update(
            name=_label(name, "name") if name != "" else "",
            traits=names,
            growth=tuple(parse(rate, f"traits.{trait}") for trait, rate in traits.items()),
            mutations=edges,
            settings=settings,
            condition_settings=tuple(
                (_label(condition, "a condition's name"), _settings(values, f"conditions.{condition}.", settings))
                for condition, values in mapping(conditions, "conditions").items()
            ),
            rates=tuple(edge.rate for edge in edges),
            graph=BasicGraph(len(names), tuple((numbers[edge.source], numbers[edge.target]) for edge in edges)),
        )
        self.evaluated()

    @classmethod
    def from_arrays(
        cls,
        growth: ArrayLike,
        rates: ArrayLike,
        *,
        source: Literal["rows", "columns"],
        traits: Sequence[str] | None = None,
        name: str = "",
    ) -> "Model":
        """Make a model from growth rates and a square matrix of mutation rates.

        `source` says whether mutations start from the rows or from the columns (as in the paper's M).
        The diagonal is zero or minus the outflow. Traits are named by `traits`, by pandas labels, or 1, 2, ...
        """
        names, values, edges = edges_of_arrays(growth, rates, source, traits)
        return cls(dict(zip(_distinct(names), values, strict=True)), edges, name=name)

    @classmethod
    def from_birth_death(
        cls,
        birth: ArrayLike,
        death: ArrayLike,
        offspring: ArrayLike,
        *,
        source: Literal["rows", "columns"],
        traits: Sequence[str] | None = None,
        name: str = "",
    ) -> "Model":
        """Make a model from birth rates, death rates, and the probabilities of an offspring's trait.

        `source` says whether parents are the rows or the columns of `offspring`. A growth rate is birth
        minus death, and a mutation rate is the parent's birth rate times the probability.
        """
        names, values, edges = edges_of_births(birth, death, offspring, source, traits)
        return cls(dict(zip(_distinct(names), values, strict=True)), edges, name=name)

    @property
    def parameters(self) -> dict[str, float]:
        return _floats(self.settings)

    @property
    def conditions(self) -> dict[str, dict[str, float]]:
        return {name: _floats(settings) for name, settings in self.condition_settings}

    @property
    def tags(self) -> dict[str, frozenset[int]]:
        """The numbers of the mutations that carry each tag."""
        tags = [edge.tag for edge in self.mutations]
        return {
            tag: frozenset(number for number, own in enumerate(tags) if own == tag)
            for tag in dict.fromkeys(tags)
            if tag is not None
        }

    def at(self, parameters: Mapping[str, Rate] | None = None, condition: str | None = None) -> "Model":
        """The model under a condition, with these parameter values on top."""
        if not mapping(parameters, "parameters") and condition is None:
            return self
        changed = copy.copy(self)
        vars(changed)["settings"] = self.settings_at(parameters, condition)
        changed.evaluated()
        return changed

    def settings_at(self, parameters: Mapping[str, Rate] | None, condition: str | None) -> Settings:
        """The parameter values of `at`, without a check of the rates that they give."""
        known = dict(self.condition_settings)
        preset = () if condition is None else known[self.condition_named(condition)]
        return tuple(dict(self.settings + preset + _settings(parameters, "", self.settings)).items())

    def condition_named(self, name: str) -> str:
        known = [condition for condition, _ in self.condition_settings]
        if (found := match_name(str(name), known)) is None:
            raise ModelError(unknown("condition", name, known))
        return found

    def growth_rates(self) -> NDArray[np.float64]:
        """The growth rates, in the order of `traits`."""
        return np.array([to_float(rate) for rate in self.evaluated()[0]])

    def mutation_rates(self) -> NDArray[np.float64]:
        """The mutation rates, in the order of `mutations`."""
        return np.array([to_float(rate) for rate in self.evaluated()[1]])

    def trait_number(self, trait: object, place: str) -> int:
        if str(trait) not in self.traits:
            raise ModelError(f"{place}: {unknown('trait', str(trait), self.traits)}")
        return self.traits.index(str(trait))

    def evaluated(self) -> tuple[list[Number], list[Number]]:
        """Growth and mutation rates at the working precision."""
        values = setting_values(self.settings)
        found: dict[Node, Number] = {}

        def value(rate: Expression, place: str) -> Number:
            if (number := found.get(rate.tree)) is None:
                number = found[rate.tree] = _checked_value(rate, place, values, self.settings)
            return number

        growth = [value(rate, f"traits.{trait}") for trait, rate in zip(self.traits, self.growth, strict=True)]
        rates = [value(rate, f"mutations[{number}].rate") for number, rate in enumerate(self.rates)]
        for number, rate in enumerate(rates):
            if rate < 0:
                edge, typed = self.mutations[number], self.rates[number]
                worth = f", which is {to_float(rate):.6g}{_given(typed, self.settings)}" if typed.tree.names else ""
                raise ModelError(
                    f"mutations[{number}].rate is {typed}{worth}; a mutation rate cannot be negative. "
                    f"Give {edge.source} -> {edge.target} a rate of 0 or more."
                )
        return growth, rates

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {len(self.traits)} traits, {len(self.mutations)} mutations>"


def mapping(given: Any, place: str) -> dict[Any, Any]:
    """A mapping, a pandas series or None as a dict."""
    if given is not None and not hasattr(given, "items"):
        raise ModelError(f"{place} is {given!r:.60}; it must map names to values.")
    return {} if given is None else dict(given.items())


def setting_values(settings: Settings) -> dict[str, Number]:
    return {name: evaluate(value.tree, {}) for name, value in settings}


def constant(value: object, place: str) -> Expression:
    """Read a number, which may be written as an expression without parameters, such as 2/3."""
    return _checked_constant(value, place)[0]


def constant_value(value: object, place: str) -> Number:
    """The value of such a number, at the working precision."""
    return _checked_constant(value, place)[1]


def _checked_constant(value: object, place: str) -> tuple[Expression, Number]:
    expression = parse(value, place)
    if expression.tree.names:
        raise ModelError(f"{place} is {expression.text!r}; it must be a number, such as 0.5, 1e-8 or 2/3.")
    return expression, _checked_value(expression, place, {}, ())


def _floats(settings: Settings) -> dict[str, float]:
    return {name: to_float(value) for name, value in setting_values(settings).items()}


def _given(rate: Expression, settings: Settings) -> str:
    used = [f"{name}={value}" for name, value in settings if name in rate.tree.names]
    return f" at {', '.join(used)}" if used else ""


def _checked_value(rate: Expression, place: str, values: Mapping[str, Number], settings: Settings) -> Number:
    if missing := sorted(name for name in rate.tree.names if name not in values):
        raise ModelError(
            f"{place} is {rate.text!r}: {unknown('parameter', missing[0], values)} Define it under [parameters]."
        )
    try:
        number = evaluate(rate.tree, values)
    except Undefined as error:
        raise ModelError(
            f"{place} is {rate.text!r}; it {error}{_given(rate, settings)}. Change the expression or its parameters."
        ) from None
    if not abs(to_float(number)) <= _LARGEST_RATE:
        raise ModelError(
            f"{place} is {rate.text!r}, which is too large{_given(rate, settings)}; it must stay below "
            f"{_LARGEST_RATE:g} in size. Use other units."
        )
    return number


def _label(value: object, place: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer):
        raise ModelError(f"{place} is {value!r}; it must be text.")
    text = str(value)
    if not text.strip() or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text):
        raise ModelError(f"{place} is {text!r}; it cannot be empty or hold control characters.")
    return text


def _distinct(names: Sequence[str]) -> tuple[str, ...]:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise ModelError(f"the trait {name!r} is named twice; give each trait its own name.")
        seen.add(name)
    return tuple(names)


def _settings(given: Mapping[str, Rate] | None, place: str, defaults: Settings | None) -> Settings:
    values = mapping(given, place.rstrip(".") or "parameters")
    known = dict(defaults or ())
    for name in values:
        if defaults is not None and name not in known:
            raise ModelError((place and f"{place[:-1]}: ") + unknown("parameter", name, known))
        if not isinstance(name, str) or not NAME.fullmatch(name):
            raise ModelError(
                f"{place}{name}: a parameter's name is a letter or _ and then letters, digits or _. Rename it."
            )
    return tuple((name, constant(value, f"{place or 'parameter '}{name}")) for name, value in values.items())


def _checked_mutations(mutations: Iterable[Mutation | Sequence[Any]], traits: tuple[str, ...]) -> tuple[Mutation, ...]:
    checked: list[Mutation] = []
    first: dict[tuple[str, str], int] = {}
    tags: dict[str, str] = {}
    known = set(traits)
    for number, given in enumerate(mutations):
        place = f"mutations[{number}]"
        if not isinstance(given, Mutation):
            if not isinstance(given, tuple | list) or len(given) not in (3, 4):
                raise ModelError(f"{place} is {given!r}; give (source, target, rate) and, if you like, a tag.")
            given = Mutation(*given)
        source, target = _label(given.source, f"{place}.from"), _label(given.target, f"{place}.to")
        for key, trait in (("from", source), ("to", target)):
            if trait not in known:
                raise ModelError(f"{place}.{key}: {unknown('trait', trait, traits)}")
        if source == target:
            raise ModelError(f"{place} leads from {source!r} to itself; such a mutation changes nothing, so remove it.")
        if first.setdefault((source, target), number) != number:
            raise ModelError(
                f"{place} is a duplicate of mutations[{first[source, target]}], {source} -> {target}; "
                "list each edge once, with the sum of its rates."
            )
        tag = None if given.tag is None else _label(given.tag, f"{place}.tag")
        if tag is not None and tags.setdefault(tag.lower(), tag) != tag:
            raise ModelError(
                f"{place}.tag is {tag!r}, which SQL cannot tell from {tags[tag.lower()]!r}; spell them alike or apart."
            )
        if tag is not None and tag.lower() in ("loops", "edges"):
            raise ModelError(f"{place}.tag is {tag!r}; the column n_{tag} is taken, so choose another tag.")
        checked.append(Mutation(source, target, parse(given.rate, f"{place}.rate"), tag))
    return tuple(checked)
