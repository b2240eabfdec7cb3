"""A model with everything that shapes an answer, checked once."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal

from flint import arb

from loopforest.engine.errors import QueryError, unknown_name
from loopforest.engine.forests.counts import count_forests
from loopforest.engine.forests.limits import Limits
from loopforest.engine.models.arithmetic import difference, evaluate
from loopforest.engine.models.checks import constant
from loopforest.engine.models.expression import Expression, Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.precision import LADDER, NeedsPrecision, Number, current_bits, working_precision
from loopforest.engine.numerics.spectrum import MAX_TRAITS, Spectrum, check_size, spectrum
from loopforest.importers.loading import ModelLike, as_model
from loopforest.queries.filters import Filter, Selection, resolve_filter, whole_number
from loopforest.queries.weights import ExitWeights, out_of_range
from loopforest.storage.catalogs.planning import MAX_FORESTS
from loopforest.storage.cluster import Client
from loopforest.storage.text import PathLike

Method = Literal["auto", "catalog", "determinant", "sparse"]
Form = Literal["anchored", "theorem"]
TOLERANCE = 1e-10


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """The keywords that the public functions share, as they were given."""

    method: Method = "auto"
    catalog: PathLike | None = None
    anchor: str | None = None
    form: Form = "anchored"
    mean_fitness: Rate | None = None
    tolerance: float = TOLERANCE
    max_forests: int = MAX_FORESTS
    client: Client | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "SolverOptions":
        """From a public function's `locals()`, so that only its signature has to list them."""
        return cls(**{each.name: arguments[each.name] for each in fields(cls) if each.name in arguments})


@dataclass(frozen=True)
class Question:
    model: Model
    filter: Filter
    selection: Selection
    method: Method
    catalog: PathLike | None
    anchor: int | None
    form: Form
    measured: Expression | None
    tolerance: float
    max_forests: int
    client: Client | None = None
    _spectra: dict[int, Spectrum] = field(default_factory=dict, init=False, compare=False, repr=False)

    @cached_property
    def keeps_all(self) -> bool:
        if self.method == "sparse":
            return True
        graph = self.model.graph
        return not self.selection.needs_rows and Limits.none(graph).within(self.selection.limits, graph)

    @property
    def whole(self) -> bool:
        """Whether the answer is the model's own steady state, for which W has rank one."""
        return self.keeps_all and self.measured is None

    @property
    def total_forests(self) -> int:
        return count_forests(self.model.graph, Limits.none(self.model.graph))

    def exact(self) -> "Question":
        """The same model with no filter, by determinants."""
        unfiltered = Selection(Limits.none(self.model.graph))
        return self.varied(
            filter=Filter(), selection=unfiltered, method="determinant", catalog=None, measured=None, anchor=None
        )

    def varied(self, **changes: Any) -> "Question":
        """A question about the same model, which shares the eigenproblem."""
        other = replace(self, **changes)
        vars(other)["_spectra"] = self._spectra
        return other

    def spectrum(self) -> Spectrum:
        """At the working precision."""
        if current_bits() not in self._spectra:
            self._spectra[current_bits()] = spectrum(self.model)
        return self._spectra[current_bits()]

    def mean_fitness(self) -> Number:
        return self.spectrum().mean_fitness if self.measured is None else evaluate(self.measured.tree, {})

    def weights(self) -> tuple[list[Number], list[Number]]:
        """The weights of the loops and of the edges, at the working precision."""
        if self.measured is None:
            return self.spectrum().loops, self.spectrum().rates
        growth, rates = self.model.evaluated()
        measured = self.mean_fitness()
        return [difference(measured, rate) for rate in growth], rates

    def exit_weights(self) -> ExitWeights:
        """Each weight rounded once. A loop weight that no precision tells from zero is zero."""
        for bits in LADDER:
            with working_precision(bits):
                try:
                    loops, rates = self.weights()
                except NeedsPrecision:
                    continue
                if all(map(_resolved, loops)):
                    return ExitWeights.of(loops, rates)
        raise beyond_precision()

    def weights_may_leave_doubles(self) -> bool:
        graph = self.model.graph
        return self.exit_weights().may_leave_doubles(graph, graph.n - 1 - self.selection.limits.min_loops)

    def weight_notices(self) -> tuple[str, ...]:
        """On a condition that reads weights which doubles cannot hold."""
        reads = re.search(r"\b(weight|columns)\b", self.selection.where or "", re.IGNORECASE)
        return (out_of_range("The filter"),) if reads and self.weights_may_leave_doubles() else ()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_spectra": {}, "client": None}


def _resolved(number: Number) -> bool:
    return arb(number).rel_accuracy_bits() > 60 or arb(number).abs_upper() < 1e-308


def beyond_precision() -> QueryError:
    return QueryError(
        f"Even {LADDER[-1]:,} bits of precision cannot separate this model's leading eigenvalue from the next. "
        "Raise the smallest mutation rates."
    )


def check_choice(value: object, kind: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise QueryError(unknown_name(kind, value, choices))


def make_question(
    model: ModelLike, filter: Filter | None = None, options: SolverOptions | None = None, *, sparse: bool = False
) -> Question:
    """Only a caller that knows the `sparse` method gets a question about a large model."""
    given = options or SolverOptions()
    method, catalog, tolerance = given.method, given.catalog, given.tolerance
    loaded = as_model(model)
    check_choice(method, "method", ("auto", "catalog", "determinant", "sparse"))
    check_choice(given.form, "form", ("anchored", "theorem"))
    if not isinstance(tolerance, numbers.Real) or not 1e-15 <= float(tolerance) < 1:
        raise QueryError(f"tolerance is {tolerance!r}; it must be at least 1e-15, as results are doubles, and below 1.")
    plain = not (isinstance(filter, Filter) and filter.to_dict()) and catalog is None and given.mean_fitness is None
    if len(loaded.traits) > MAX_TRAITS:
        if not (sparse and plain and method in ("auto", "sparse")):
            check_size(len(loaded.traits))
        method = "sparse"
    if method == "sparse" and not plain:
        raise QueryError(
            "--method sparse takes no filter, catalog or measured mean fitness; leave them out, or use another."
        )
    selection = (
        Selection(Limits(0, len(loaded.traits) - 1, ())) if method == "sparse" else resolve_filter(loaded, filter)
    )
    if method == "determinant" and catalog is not None:
        raise QueryError("--method determinant reads no catalog; leave out --catalog, or use --method catalog.")
    if method == "determinant" and selection.needs_rows:
        raise QueryError(
            "Determinants take count filters only (--max-loops, --max-edges, --max-tagged, --root); "
            "for --where and the like, use --method catalog."
        )
    return Question(
        loaded,
        filter or Filter(),
        selection,
        method,
        catalog,
        None if given.anchor is None else loaded.trait_number(given.anchor, "anchor"),
        given.form,
        None if given.mean_fitness is None else constant(given.mean_fitness, "mean_fitness"),
        float(tolerance),
        whole_number(given.max_forests, "max_forests"),
        given.client,
    )
