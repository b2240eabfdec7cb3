"""The model: parsed and checked once, and immutable from then on."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from loopforest.engine.display import Displayable
from loopforest.engine.errors import ModelError, match_name, unknown_name
from loopforest.engine.models.arithmetic import difference, evaluate
from loopforest.engine.models.checks import (
    check_listed,
    checked_settings,
    label,
    listed_edges,
    mapping,
    rate_texts,
    trait_labels,
)
from loopforest.engine.models.edges import Edges, ListedEdges, Mutation, Mutations, check_model_size
from loopforest.engine.models.expression import Rate, parse
from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.models.matrices import edges_of_arrays, edges_of_births
from loopforest.engine.models.measured import Errors, checked_errors
from loopforest.engine.models.rates import (
    NO_SETTINGS,
    Doubles,
    Rates,
    Settings,
    SettingValues,
    checked_value,
    parameters_of,
)
from loopforest.engine.numbers.precision import Number, to_float

_MOST_IN_A_TUPLE = 1 << 17

Time = Literal["continuous", "discrete"]


@dataclass(frozen=True, init=False, repr=False)
class Model(Displayable):
    """Traits with growth rates, mutations between them, and the parameters that their rates name.

    `traits` maps names to growth rates, in order. A mutation is a `Mutation` or a tuple
    `(source, target, rate)` with an optional tag. A rate is a number or an expression in a string.
    Each condition overrides some parameters. In discrete `time`, R + M is the matrix of one step.
    """

    name: str
    traits: tuple[str, ...]
    growth: Rates
    edges: Edges
    settings: Settings
    condition_settings: tuple[tuple[str, Settings], ...]
    time: Time
    errors: Errors = field(compare=False)
    condition_errors: Mapping[str, Errors] = field(compare=False)
    _doubles: tuple[Doubles, Doubles] = field(compare=False)

    def __init__(
        self,
        traits: Mapping[str, Rate],
        mutations: Iterable[Mutation | Sequence[Any]] = (),
        parameters: Mapping[str, Rate] | None = None,
        conditions: Mapping[str, Mapping[str, Rate]] | None = None,
        name: str = "",
        *,
        time: Time = "continuous",
    ) -> None:
        traits = mapping(traits, "traits")
        check_model_size(len(traits))
        names = trait_labels(list(traits))
        growth = rate_texts(traits, "traits.", False)
        vars(self)["time"] = time
        self._fill(names, growth, listed_edges(mutations, names), parameters, conditions, name)

    @classmethod
    def of_columns(
        cls,
        traits: Sequence[str],
        growth: Sequence[str],
        edges: Edges,
        parameters: Mapping[str, Rate] | None = None,
        conditions: Mapping[str, Mapping[str, Rate]] | None = None,
        name: str = "",
        time: Time = "continuous",
    ) -> "Model":
        """For readers, which have the growth rates as texts and the edges in arrays."""
        model = cls.__new__(cls)
        vars(model)["time"] = time
        model._fill(trait_labels(traits), growth, edges, parameters, conditions, name)
        return model

    def _fill(
        self, traits: tuple[str, ...], growth: Sequence[str], edges: Edges, parameters: Any, conditions: Any, name: str
    ) -> None:
        if self.time not in ("continuous", "discrete"):
            raise ModelError(unknown_name("time", self.time, ("continuous", "discrete")))
        if not traits:
            raise ModelError("traits is empty; give each trait's name with its growth rate.")
        check_model_size(len(traits), len(edges))
        if isinstance(edges, ListedEdges):
            check_listed(edges, traits)
        settings = checked_settings(parameters, "parameters.", None)
        vars(self).update(
            name=label(name, "name") if name != "" else "",
            traits=traits,
            growth=Rates(growth),
            edges=edges,
            errors={},
            condition_errors={},
            settings=settings,
            condition_settings=tuple(
                (label(condition, "a condition's name"), checked_settings(own, f"conditions.{condition}.", settings))
                for condition, own in mapping(conditions, "conditions").items()
            ),
        )
        self._check_rates()

    def _check_rates(self) -> None:
        def first_edge(kind: int) -> int:
            return kind if self.rates.codes is None else int(np.argmax(self.rates.codes == kind))

        kinds = self.edges.kinds
        growth = self.growth.doubles(self.settings, lambda trait: f"traits.{self.traits[trait]}")
        listed = isinstance(self.edges, ListedEdges)
        rates = kinds.doubles(
            self.settings, lambda kind: f"mutations[{first_edge(kind)}].rate" if listed else "a rate of the landscape"
        )
        vars(self)["_doubles"] = growth, rates
        for kind in np.flatnonzero(np.signbit(rates)).tolist():
            typed = parse(kinds.texts[kind], "a rate")
            if (rate := checked_value(typed, "a rate", self.settings)) < 0:
                edge = self.mutations[number := first_edge(kind)]
                worth = (
                    f", which is {to_float(rate):.6g}{parameters_of(typed, self.settings)}" if typed.tree.names else ""
                )
                raise ModelError(
                    f"mutations[{number}].rate is {typed}{worth}; a mutation rate cannot be negative. "
                    f"Give {edge.source} -> {edge.target} a rate of 0 or more."
                )
        if self.time == "discrete":
            self._check_step()

    def _check_step(self) -> None:
        growth, outflow = self._doubles[0], np.bincount(self.graph.sources, self.mutation_rates(), len(self.traits))
        for trait in np.flatnonzero((growth < outflow * (1 + 1e-9)) | np.signbit(growth)).tolist():
            if (entry := self.diagonal_entry(trait)) < 0:
                raise ModelError(
                    f"traits.{self.traits[trait]} is {growth[trait]:.10g} and its mutations take "
                    f"{outflow[trait]:.10g}, which leaves {to_float(entry):.3g}; in discrete time no entry of a step "
                    "can be negative. A trait's value is all that one individual becomes, mutants included."
                )

    def diagonal_entry(self, trait: int) -> Number:
        """Of R + M, at the working precision."""
        values = SettingValues(self.settings)
        entry = evaluate(self.growth[trait].tree, values)
        for edge in np.flatnonzero(self.graph.sources == trait).tolist():
            entry = difference(entry, evaluate(self.rates[edge].tree, values))
        return entry

    @classmethod
    def from_arrays(
        cls,
        growth: ArrayLike,
        rates: ArrayLike,
        *,
        source: Literal["rows", "columns"],
        traits: Sequence[str] | None = None,
        name: str = "",
        time: Time = "continuous",
    ) -> "Model":
        """Make a model from growth rates and a square matrix of mutation rates, dense or SciPy's sparse.

        `source` says whether mutations start from the rows or from the columns (as in the paper's M).
        The diagonal is zero or minus the outflow. Traits are named by `traits`, by pandas labels, or 1, 2, ...
        """
        return cls.of_columns(*edges_of_arrays(growth, rates, source, traits), name=name, time=time)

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
        return cls(dict(zip(trait_labels(names), values, strict=True)), edges, name=name)

    @property
    def graph(self) -> BasicGraph:
        return self.edges.graph

    @property
    def rates(self) -> Rates:
        return self.edges.rates

    @cached_property
    def mutations(self) -> Sequence[Mutation]:
        lazy = Mutations(self.traits, self.edges)
        return tuple(lazy) if len(lazy) <= _MOST_IN_A_TUPLE else lazy

    @property
    def parameters(self) -> dict[str, float]:
        return self.settings.floats()

    @property
    def conditions(self) -> dict[str, dict[str, float]]:
        return {name: settings.floats() for name, settings in self.condition_settings}

    @property
    def condition_names(self) -> list[str]:
        return [name for name, _ in self.condition_settings]

    @property
    def current_condition(self) -> str | None:
        """Of those whose values the model has now, the one that sets most."""
        now = self.settings.texts.items()
        sizes = {name: len(own) for name, own in self.condition_settings if own and own.texts.items() <= now}
        return max(sizes, key=sizes.__getitem__, default=None)

    @property
    def tags(self) -> dict[str, frozenset[int]]:
        """The numbers of the mutations that carry each tag."""
        return self.edges.tagged()

    def at(self, parameters: Mapping[str, Rate] | None = None, condition: str | None = None) -> "Model":
        """The model under a condition, with these parameter values on top."""
        if not mapping(parameters, "parameters") and condition is None:
            return self
        changed = copy.copy(self)
        vars(changed)["settings"] = self.settings_at(parameters, condition)
        changed._check_rates()
        if self.errors or self.condition_errors:
            vars(changed)["errors"] = self.errors_at(parameters, condition)
        return changed

    def with_errors(self, errors: Mapping[str, Any] | None, condition: str | None = None) -> "Model":
        """The model with these errors too, for its own values or for those under a condition.

        A parameter or a trait maps to a standard error, or to a mapping with `se` or `sd`, and perhaps `n`.
        """
        changed, names = copy.copy(self), dict.fromkeys([*self.settings.texts, *self.traits])
        if condition is None:
            vars(changed)["errors"] = {**self.errors, **checked_errors(errors, "errors", names, names)}
        else:
            name = self.condition_named(condition)
            own = {
                **self.condition_errors.get(name, {}),
                **checked_errors(errors, f"condition_errors.{name}", names, names),
            }
            vars(changed)["condition_errors"] = {**self.condition_errors, name: own}
        return changed

    def errors_at(self, parameters: Mapping[str, Rate] | None, condition: str | None) -> Errors:
        """Those of `at`. An error belongs to a value, so a parameter that is set anew loses it."""
        found = self.errors
        if condition is not None:
            preset = dict(self.condition_settings)[name := self.condition_named(condition)].texts
            found = {key: own for key, own in found.items() if key not in preset} | dict(
                self.condition_errors.get(name, {})
            )
        given = mapping(parameters, "parameters")
        return {key: own for key, own in found.items() if key not in given}

    def settings_at(self, parameters: Mapping[str, Rate] | None, condition: str | None) -> Settings:
        """The parameter values of `at`, without a check of the rates that they give."""
        known = dict(self.condition_settings)
        preset = NO_SETTINGS if condition is None else known[self.condition_named(condition)]
        return self.settings | preset | checked_settings(parameters, "", self.settings)

    def condition_named(self, name: str) -> str:
        known = self.condition_names
        if (found := match_name(str(name), known)) is None:
            raise ModelError(unknown_name("condition", name, known))
        return found

    def growth_rates(self) -> Doubles:
        """The growth rates, in the order of `traits`."""
        return self._doubles[0] + 0.0

    def kind_rates(self) -> Doubles:
        """The value of each of the texts in `rates`."""
        return self._doubles[1] + 0.0

    def mutation_rates(self) -> Doubles:
        """The mutation rates, in the order of `mutations`."""
        return self.rates.spread(self.kind_rates())

    def trait_number(self, trait: object, place: str) -> int:
        if str(trait) not in self.traits:
            raise ModelError(f"{place}: {unknown_name('trait', str(trait), self.traits)}")
        return self.traits.index(str(trait))

    def evaluated(self) -> tuple[list[Number], list[Number]]:
        """Growth and mutation rates at the working precision."""
        values = SettingValues(self.settings)
        found = {tree: evaluate(tree, values) for tree in {rate.tree for rate in (*self.growth, *self.rates)}}
        return [found[rate.tree] for rate in self.growth], [found[rate.tree] for rate in self.rates]

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {len(self.traits)} traits, {len(self.edges)} mutations>"
