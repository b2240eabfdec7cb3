"""The model: parsed and checked once, and immutable from then on."""

from __future__ import annotations

import copy
import re
from collections import Counter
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
    checked_label,
    checked_mapping,
    checked_settings,
    listed_edges,
    rate_texts,
    trait_labels,
)
from loopforest.engine.models.edges import Edges, ListedEdges, Mutation, Mutations, SomeEdges, check_model_size
from loopforest.engine.models.expression import Rate, parse
from loopforest.engine.models.graph import BasicGraph, Index
from loopforest.engine.models.matrices import edges_of_arrays, edges_of_births
from loopforest.engine.models.measurement_errors import Errors, checked_errors
from loopforest.engine.models.rates import (
    NO_SETTINGS,
    Rates,
    Settings,
    SettingValues,
    at_parameters,
    checked_value,
)
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.precision import Number, to_float

# Beyond this many mutations, an object for each would take too much memory, and they are made on demand.
_MAX_IN_A_TUPLE = 1 << 17
# Where a trait's value and its outflow agree to this share, doubles are not trusted to say which is larger.
_STEP_MARGIN = 1e-9
# A variant that changes nothing, as a scan names its wild type: A2A, Ala2Ala, p.Ala2=, p.= or c.[4=;5=].
_SYNONYMOUS = re.compile(r"(p\.)?([A-Z*]|[A-Z][a-z]{2})\d+(\2|=)|(\S+:)?[pcngr]\.[\[(]*(\w*=;?)+[\])]*")

Time = Literal["continuous", "discrete"]


@dataclass(frozen=True, init=False, repr=False)
class Model(Displayable):
    """A population's traits, their growth rates, and the mutations between them.

    A trait is any type that individuals can have: a genotype, a phenotype or a life stage. The numbers n of individuals
    follow dn/dt = (R + M) n, where R has the growth rates on its diagonal and M is the matrix of mutation rates.

    A rate is a number, or a string with an expression such as "1 / (1 + dose^2)". An expression may use `+ - * / ** ^`,
    parentheses, `exp`, `log`, `log10`, `sqrt` and the names of parameters. Numbers are read as exact decimals.

    A model cannot be changed. `at` makes another with other parameter values, and `with_errors` one with measurement
    errors. `growth_rates` and `mutation_rates` give the rates as numbers. Members not named here are internal.

    Parameters
    ----------
    traits : mapping of str to number or str
        Each trait's name and growth rate, which may be negative. Results follow this order.
    mutations : iterable of Mutation or tuple, optional
        The mutations. A tuple is `(source, target, rate)` or `(source, target, rate, tag)`.
    parameters : mapping of str to number or str, optional
        The value of each parameter that the rates name. A string holds a constant, such as "2/3".
    conditions : mapping of str to mapping, optional
        Named sets of other values for some of the parameters, such as one set for each drug.
    name : str, optional
        A title for figures and reports.
    time : {"continuous", "discrete"}, default "continuous"
        In discrete time, R + M is the matrix of one step. A trait's growth rate is then the number of individuals that
        one individual becomes in a step, mutants included.

    Attributes
    ----------
    name : str
        The title, which may be empty.
    traits : tuple of str
        The names of the traits, in order.
    mutations : sequence of Mutation
        The mutations, in order.
    parameters : dict of str to float
        The present value of each parameter.
    conditions : dict of str to dict
        The parameter values that each condition sets.
    time : str
        "continuous" or "discrete".
    errors : mapping
        The measurement errors, by the name of a parameter or trait. Each has the standard error `se` and the number of
        replicates `n`. It has the standard deviation `sd` only where no `n` is known. What is unknown is None.

    Raises
    ------
    ModelError
        If a name is unknown, a mutation is listed twice, a mutation rate is negative, or a rate cannot be evaluated.

    See Also
    --------
    load_model, read_landscape, read_edges, read_matrix : Read a model from a file or a table.
    Model.from_arrays, Model.from_birth_death, from_networkx, from_igraph : Make one from arrays or a graph.

    Examples
    --------
    Resistance has a cost, so it is rare without the drug and takes over with it:

    >>> import loopforest as lf
    >>> model = lf.Model(
    ...     traits={"sensitive": "1 / (1 + dose^2)", "resistant": 0.9},
    ...     mutations=[("sensitive", "resistant", "mu"), ("resistant", "sensitive", "mu / 10")],
    ...     parameters={"mu": 1e-4, "dose": 0},
    ...     conditions={"treated": {"dose": 2}},
    ... )
    >>> lf.solve(model).distribution.round(5).tolist()
    [0.999, 0.001]
    >>> lf.solve(model.at(condition="treated")).distribution.round(5).tolist()
    [1e-05, 0.99999]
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
    was_given_condition: bool = field(compare=False)  # by `at`, and did not just start with the values of its first
    _growth_doubles: Doubles = field(compare=False)
    _kind_doubles: Doubles = field(compare=False)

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
        traits = checked_mapping(traits, "traits")
        check_model_size(len(traits))
        names = trait_labels(list(traits))
        growth = rate_texts(traits, "traits.", constants=False)
        edges = listed_edges(mutations, names)
        self._fill(names, growth, edges, parameters=parameters, conditions=conditions, name=name, time=time)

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
    ) -> Model:
        """Make a model from growth rates as texts and edges in arrays, which is how readers have them."""
        model = cls.__new__(cls)
        model._fill(
            trait_labels(traits), growth, edges, parameters=parameters, conditions=conditions, name=name, time=time
        )
        return model

    def _fill(
        self,
        traits: tuple[str, ...],
        growth: Sequence[str],
        edges: Edges,
        *,
        parameters: Mapping[str, Rate] | None,
        conditions: Mapping[str, Mapping[str, Rate]] | None,
        name: str,
        time: Time,
    ) -> None:
        """Check the parts, and set every field."""
        if time not in ("continuous", "discrete"):
            raise ModelError(unknown_name("time", time, ("continuous", "discrete")))
        if not traits:
            raise ModelError("traits is empty; give each trait's name with its growth rate.")
        check_model_size(len(traits), len(edges))
        if isinstance(edges, ListedEdges):
            check_listed(edges, traits)
        settings = checked_settings(parameters, "parameters.", None)
        if name != "":
            name = checked_label(name, "name")
        condition_settings = tuple(
            (
                checked_label(condition, "a condition's name"),
                checked_settings(values, f"conditions.{condition}.", settings),
            )
            for condition, values in checked_mapping(conditions, "conditions").items()
        )
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "traits", traits)
        object.__setattr__(self, "growth", Rates(growth))
        object.__setattr__(self, "edges", edges)
        object.__setattr__(self, "settings", settings)
        object.__setattr__(self, "condition_settings", condition_settings)
        object.__setattr__(self, "time", time)
        object.__setattr__(self, "errors", {})
        object.__setattr__(self, "condition_errors", {})
        object.__setattr__(self, "was_given_condition", False)
        self._evaluate_rates()

    def _evaluate_rates(self) -> None:
        """Work out every rate in doubles at the current settings, and refuse one that is not valid."""
        growth = self.growth.doubles(self.settings, lambda trait: f"traits.{self.traits[trait]}")
        kind_rates = self.edges.kinds.doubles(self.settings, self._place_of_kind)
        object.__setattr__(self, "_growth_doubles", growth)
        object.__setattr__(self, "_kind_doubles", kind_rates)
        # The sign bit also catches a negative rate so small that it rounds to -0.0.
        for kind in np.flatnonzero(np.signbit(kind_rates)).tolist():
            self._check_not_negative(kind)
        if self.time == "discrete":
            self._check_step()

    def _first_edge_of_kind(self, kind: int) -> int:
        return kind if self.rates.codes is None else int(np.argmax(self.rates.codes == kind))

    def _place_of_kind(self, kind: int) -> str:
        if isinstance(self.edges, ListedEdges):
            return f"mutations[{self._first_edge_of_kind(kind)}].rate"
        return "a rate of the landscape"

    def _check_not_negative(self, kind: int) -> None:
        expression = parse(self.edges.kinds.texts[kind], "a rate")
        rate = checked_value(expression, "a rate", self.settings)
        if rate < 0:
            number = self._first_edge_of_kind(kind)
            mutation = self.mutations[number]
            shown = expression.text
            if expression.tree.names:
                shown += f", which is {to_float(rate):.6g}{at_parameters(expression, self.settings)}"
            raise ModelError(
                f"mutations[{number}].rate is {shown}; a mutation rate cannot be negative. "
                f"Give {mutation.source} -> {mutation.target} a rate of 0 or more."
            )

    def _check_step(self) -> None:
        """Refuse a negative entry on the diagonal of R + M, which in discrete time is the matrix of one step."""
        growth = self._growth_doubles
        with np.errstate(all="ignore"):
            has_room = growth >= self.edges.outflow_bound(self.settings) * (1 + _STEP_MARGIN)
        if has_room.all() and not np.signbit(growth).any():
            return
        outflow = self.outflows()
        may_be_negative = (growth < outflow * (1 + _STEP_MARGIN)) | np.signbit(growth)
        for trait in np.flatnonzero(may_be_negative).tolist():
            entry = self.diagonal_entry(trait)
            if entry < 0:
                raise ModelError(
                    f"traits.{self.traits[trait]} is {growth[trait]:.10g} and its mutations take "
                    f"{outflow[trait]:.10g}, which leaves {to_float(entry):.3g}; in discrete time no entry of a step "
                    "can be negative. A trait's value is all that one individual becomes, mutants included."
                )

    def diagonal_entry(self, trait: int) -> Number:
        """Compute the trait's entry on the diagonal of R + M, at the working precision."""
        values = SettingValues(self.settings)
        entry = evaluate(self.growth[trait].tree, values)
        for kind, count in Counter(self.edges.kinds_leaving(trait).tolist()).items():
            entry = difference(entry, evaluate(parse(self.rates.texts[kind], "a rate").tree, values) * count)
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
    ) -> Model:
        """Make a model from a vector of growth rates and a matrix of mutation rates.

        pandas objects are matched by their labels, so they need not be in the same order.

        Parameters
        ----------
        growth : array_like
            The growth rate of each trait, as a vector or as the diagonal matrix R.
        rates : array_like or SciPy sparse matrix
            The square matrix of mutation rates. Each entry off the diagonal that is not zero becomes a mutation.
            An entry on the diagonal must be zero, or minus the sum of the rates that leave the trait.
        source : {"rows", "columns"}
            Where mutations start. With "rows", `rates[i, j]` is the rate from i to j. With "columns" it is the rate
            from j to i, as in the paper's M. There is no default, because the wrong one gives a plausible wrong answer.
        traits : sequence of str, optional
            The names of the traits. By default they are the pandas labels, or else "1", "2" and so on.
        name : str, optional
            A title for figures and reports.
        time : {"continuous", "discrete"}, default "continuous"
            In discrete time, R + M is the matrix of one step.

        Returns
        -------
        Model
            The model, which has no parameters.

        Raises
        ------
        ModelError
            If the shapes or labels do not match, a mutation rate is negative, or the diagonal is neither of the above.

        See Also
        --------
        read_matrix : Read a matrix from a file, or a projection matrix such as a Leslie matrix.

        Examples
        --------
        Cells become dormant persisters at the rate 0.001, and wake at the rate 0.1:

        >>> import loopforest as lf
        >>> rates = [[0, 0.001], [0.1, 0]]
        >>> model = lf.Model.from_arrays([1, 0], rates, source="rows", traits=["growing", "persister"])
        >>> lf.solve(model).distribution.round(5).tolist()
        [0.99909, 0.00091]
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
    ) -> Model:
        """Make a model in which mutations happen at birth.

        A trait's growth rate is its birth rate minus its death rate. A mutation's rate is the parent's birth rate times
        the probability that an offspring has the other trait. Time is continuous.

        Parameters
        ----------
        birth : array_like
            The birth rate of each trait.
        death : array_like
            The death rate of each trait.
        offspring : array_like
            A square matrix of the probabilities that an offspring has each trait. They add up to 1 for each parent.
        source : {"rows", "columns"}
            Whether the parents are the rows or the columns of `offspring`.
        traits : sequence of str, optional
            The names of the traits. By default they are the pandas labels, or else "1", "2" and so on.
        name : str, optional
            A title for figures and reports.

        Returns
        -------
        Model
            The model, which has no parameters.

        Raises
        ------
        ModelError
            If the shapes or labels do not match, a number is negative, or a parent's probabilities do not add up to 1.

        Examples
        --------
        Eigen's quasispecies, with a master sequence that replicates twice as fast as its mutants. The master persists
        when 90% of its copies are exact. With 40% it is past the error threshold, and is lost:

        >>> import loopforest as lf
        >>> for exact in (0.9, 0.4):
        ...     offspring = [[exact, 1 - exact], [0, 1]]
        ...     model = lf.Model.from_birth_death([2, 1], [0, 0], offspring, source="rows")
        ...     print(exact, lf.solve(model).distribution.round(6).tolist())
        0.9 [0.8, 0.2]
        0.4 [0.0, 1.0]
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
        """The mutations, in the order that results follow."""
        lazy = Mutations(self.traits, self.edges)
        return tuple(lazy) if len(lazy) <= _MAX_IN_A_TUPLE else lazy

    @property
    def parameters(self) -> dict[str, float]:
        """The present value of each parameter."""
        return self.settings.floats()

    @property
    def conditions(self) -> dict[str, dict[str, float]]:
        """The parameter values that each condition sets."""
        return {name: settings.floats() for name, settings in self.condition_settings}

    @property
    def condition_names(self) -> list[str]:
        return [name for name, _ in self.condition_settings]

    @property
    def current_condition(self) -> str | None:
        """The condition whose values the model has. If there are several, it is the one that sets most parameters."""
        current_values = self.settings.texts.items()
        sizes = {
            name: len(settings)
            for name, settings in self.condition_settings
            if settings and settings.texts.items() <= current_values
        }
        return max(sizes, key=sizes.__getitem__, default=None)

    @property
    def tags(self) -> dict[str, frozenset[int]]:
        """The numbers of the mutations that carry each tag."""
        return self.edges.edges_by_tag()

    def at(self, parameters: Mapping[str, Rate] | None = None, condition: str | None = None) -> Model:
        """Make a copy of the model with other parameter values, or under a condition.

        Parameters that neither argument sets keep their present values, also those from an earlier call of `at`.
        A measurement error belongs to a value, so a parameter that you set loses its error.

        Parameters
        ----------
        parameters : mapping of str to number or str, optional
            New values for some parameters. They take precedence over those of the condition.
        condition : str, optional
            The name of one of the model's `conditions`.

        Returns
        -------
        Model
            The model at those values. The original is unchanged.

        Raises
        ------
        ModelError
            If a name is unknown, or the values make a rate invalid, such as a negative mutation rate.

        Examples
        --------
        More of drug `a` slows the two traits that are sensitive to it:

        >>> import loopforest as lf
        >>> model = lf.load_model(lf.examples()["therapy"])
        >>> model.growth_rates().round(2).tolist()
        [3.33, 4.0, 3.5, 5.0]
        >>> model.at({"a": 3}).growth_rates().round(2).tolist()
        [2.0, 2.0, 3.5, 5.0]
        """
        if not checked_mapping(parameters, "parameters") and condition is None:
            return self
        changed = copy.copy(self)
        object.__setattr__(changed, "settings", self.settings_at(parameters, condition))
        object.__setattr__(changed, "was_given_condition", self.was_given_condition or condition is not None)
        changed._evaluate_rates()
        if self.errors or self.condition_errors:
            object.__setattr__(changed, "errors", self.errors_at(parameters, condition))
        return changed

    def with_errors(self, errors: Mapping[str, Any] | None, condition: str | None = None) -> Model:
        """Make a copy of the model that also knows how well its values were measured.

        Only `uncertainty` uses the errors. They do not count when two models are compared.

        Parameters
        ----------
        errors : mapping
            The errors, by the name of a parameter, or of a trait for its growth rate. Each is a standard error, or a
            mapping with the standard error `se` or the standard deviation `sd`, and perhaps the number of replicates
            `n`. Errors that the model has for other names are kept.
        condition : str, optional
            The condition whose values these errors belong to. By default they belong to the present values.

        Returns
        -------
        Model
            The model with these errors. The original is unchanged.

        Raises
        ------
        ModelError
            If a name is unknown, an error is negative, or both `se` and `sd` are given.

        See Also
        --------
        uncertainty : How far the errors carry over to the steady state.

        Examples
        --------
        A standard deviation of 0.04 among four replicates is a standard error of 0.02:

        >>> import loopforest as lf
        >>> model = lf.Model({"wild": 1.0, "mutant": 0.9}, [("wild", "mutant", 1e-6)])
        >>> measured = model.with_errors({"wild": 0.01, "mutant": {"sd": 0.04, "n": 4}})
        >>> measured.errors["mutant"].se
        0.02
        """
        changed = copy.copy(self)
        known_names = dict.fromkeys([*self.settings.texts, *self.traits])
        if condition is None:
            added = checked_errors(errors, "errors", known_names)
            object.__setattr__(changed, "errors", {**self.errors, **added})
        else:
            name = self.condition_named(condition)
            added = checked_errors(errors, f"condition_errors.{name}", known_names)
            merged = {**self.condition_errors.get(name, {}), **added}
            object.__setattr__(changed, "condition_errors", {**self.condition_errors, name: merged})
        return changed

    def errors_at(self, parameters: Mapping[str, Rate] | None, condition: str | None) -> Errors:
        """Give the errors that `at` would. An error belongs to a value, so a parameter that is set anew loses it."""
        errors = self.errors
        if condition is not None:
            name = self.condition_named(condition)
            set_by_condition = dict(self.condition_settings)[name].texts
            errors = {key: error for key, error in errors.items() if key not in set_by_condition}
            errors.update(self.condition_errors.get(name, {}))
        set_by_caller = checked_mapping(parameters, "parameters")
        return {key: error for key, error in errors.items() if key not in set_by_caller}

    def settings_at(self, parameters: Mapping[str, Rate] | None, condition: str | None) -> Settings:
        """Give the parameter values that `at` would, without a check of the rates that follow from them."""
        known = dict(self.condition_settings)
        preset = NO_SETTINGS if condition is None else known[self.condition_named(condition)]
        return self.settings | preset | checked_settings(parameters, "", self.settings)

    def condition_named(self, name: str) -> str:
        """Find the model's own spelling of a condition's name."""
        match = match_name(str(name), self.condition_names)
        if match is None:
            raise ModelError(unknown_name("condition", name, self.condition_names))
        return match

    def growth_rates(self) -> Doubles:
        """Give the growth rates as numbers, at the present parameter values.

        Returns
        -------
        numpy.ndarray
            A new array, in the order of `traits`.

        Examples
        --------
        The fittest genotype of TEM β-lactamase in ampicillin:

        >>> import loopforest as lf
        >>> model = lf.load_model(lf.examples()["tem-4-loci"])
        >>> rates = model.growth_rates()
        >>> model.traits[rates.argmax()], float(rates.max())
        ('1111', 2.821)
        """
        # Adding zero makes a copy, and turns -0.0 into 0.0.
        return self._growth_doubles + 0.0

    def kind_rates(self) -> Doubles:
        """The value of each of the texts in `rates`."""
        return self._kind_doubles + 0.0

    def mutation_rates(self) -> Doubles:
        """Give the mutation rates as numbers, at the present parameter values.

        Returns
        -------
        numpy.ndarray
            A new array, in the order of `mutations`.

        Examples
        --------
        >>> import loopforest as lf
        >>> mutations = [("wild", "mutant", "mu"), ("mutant", "wild", "mu / 10")]
        >>> model = lf.Model({"wild": 1.0, "mutant": 0.9}, mutations, {"mu": 1e-8})
        >>> model.at({"mu": 1e-6}).mutation_rates().tolist()
        [1e-06, 1e-07]
        """
        return self.rates.spread(self.kind_rates())

    def outflows(self) -> Doubles:
        """The total rate of the mutations out of each trait."""
        return np.asarray(np.bincount(self.graph.sources, self.mutation_rates(), len(self.traits)))

    def some_edges(self, numbers: Index) -> SomeEdges:
        """Give the mutations with these numbers."""
        kinds = numbers if self.rates.codes is None else self.rates.codes[numbers]
        return SomeEdges(self.graph.sources[numbers], self.graph.targets[numbers], self.kind_rates()[kinds])

    def trait_number(self, trait: object, place: str) -> int:
        """Find a trait by its name. Where no trait is called WT, that stands for the only synonymous variant."""
        name = str(trait)
        if name in self.traits:
            return self.traits.index(name)
        if name == "WT":
            synonymous = [number for number, known in enumerate(self.traits) if _SYNONYMOUS.fullmatch(known)]
            if len(synonymous) == 1:
                return synonymous[0]
        raise ModelError(f"{place}: {unknown_name('trait', name, self.traits)}")

    def precise_rates(self) -> tuple[list[Number], list[Number]]:
        """Evaluate the growth rates and the mutation rates at the working precision."""
        parameters = SettingValues(self.settings)
        distinct_trees = {rate.tree for rate in (*self.growth, *self.rates)}
        values = {tree: evaluate(tree, parameters) for tree in distinct_trees}
        return [values[rate.tree] for rate in self.growth], [values[rate.tree] for rate in self.rates]

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {len(self.traits)} traits, {len(self.edges)} mutations>"
