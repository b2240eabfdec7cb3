"""A model with everything that shapes an answer, checked once."""

import numbers
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

from flint import arb

from loopforest.engine.errors import QueryError, unknown_name
from loopforest.engine.forests.counts import count_forests
from loopforest.engine.forests.limits import Limits
from loopforest.engine.models.arithmetic import difference, evaluate
from loopforest.engine.models.checks import checked_constant
from loopforest.engine.models.expression import Expression, Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.precision import LADDER, NeedsPrecision, Number, current_bits, with_rising_precision
from loopforest.engine.numerics.spectrum import MAX_TRAITS, Spectrum, check_size, spectrum
from loopforest.engine.options import Option
from loopforest.importers.loading import ModelLike, as_model
from loopforest.queries.filters import Filter, Selection, resolve_filter, whole_number
from loopforest.queries.weights import ExitWeights, out_of_range
from loopforest.storage.catalogs.planning import MAX_FORESTS
from loopforest.storage.cluster import Client
from loopforest.storage.text import PathLike

Method = Literal["auto", "catalog", "determinant", "sparse"]
Form = Literal["anchored", "theorem"]
TOLERANCE = 1e-10
# Results are doubles, which hold no more digits than this.
MIN_TOLERANCE = 1e-15
# A weight is ready to round if it has a few bits more than a double, or is smaller than any normal double.
_BITS_TO_ROUND = 60
_BELOW_DOUBLES = 1e-308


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


@dataclass(frozen=True)
class Question:
    """A model, a filter and checked options. `make_question` makes one.

    `selection` is the filter applied to the model, and `anchor` is a trait's number. `measured_mean_fitness` is a
    value that the user supplied, which takes the place of the model's own mean fitness in the weights of loops.
    """

    model: Model
    filter: Filter
    selection: Selection
    method: Method
    catalog: PathLike | None
    anchor: int | None
    form: Form
    measured_mean_fitness: Expression | None
    tolerance: float
    max_forests: int
    client: Client | None = None
    _spectra: dict[int, Spectrum] = field(default_factory=dict, init=False, compare=False, repr=False)

    @cached_property
    def keeps_all_forests(self) -> bool:
        """Whether the filter is sure to keep every forest."""
        if self.method == "sparse":
            return True
        graph = self.model.graph
        return not self.selection.needs_rows and Limits.none(graph).within(self.selection.limits, graph)

    @property
    def is_exact(self) -> bool:
        """Whether the answer is the model's own steady state, for which W has rank one."""
        return self.keeps_all_forests and self.measured_mean_fitness is None

    @property
    def total_forests(self) -> int:
        return count_forests(self.model.graph, Limits.none(self.model.graph))

    def unfiltered(self) -> "Question":
        """Ask about the same model with no filter and no measured mean fitness, by determinants."""
        unfiltered = Selection(Limits.none(self.model.graph))
        return self.with_changes(
            filter=Filter(),
            selection=unfiltered,
            method="determinant",
            catalog=None,
            measured_mean_fitness=None,
            anchor=None,
        )

    def with_changes(self, **changes: Any) -> "Question":
        """Change some fields. The model must stay the same, as the two questions share its solved eigenproblem."""
        other = replace(self, **changes)
        object.__setattr__(other, "_spectra", self._spectra)
        return other

    def spectrum(self) -> Spectrum:
        """Solve the model's eigenproblem at the working precision, once for each precision."""
        bits = current_bits()
        if bits not in self._spectra:
            self._spectra[bits] = spectrum(self.model)
        return self._spectra[bits]

    def mean_fitness(self) -> Number:
        """Give the measured mean fitness if there is one, and otherwise the model's, at the working precision."""
        if self.measured_mean_fitness is None:
            return self.spectrum().mean_fitness
        return evaluate(self.measured_mean_fitness.tree, {})

    def weights(self) -> tuple[list[Number], list[Number]]:
        """Give the weights of the loops and of the edges, at the working precision."""
        if self.measured_mean_fitness is None:
            return self.spectrum().loops, self.spectrum().rates
        growth, rates = self.model.precise_rates()
        measured = self.mean_fitness()
        return [difference(measured, rate) for rate in growth], rates

    def exit_weights(self) -> ExitWeights:
        """Round each weight to a double, once. A loop weight that no precision tells from zero is zero."""

        def attempt() -> ExitWeights:
            loops, rates = self.weights()
            if not all(map(_is_ready_to_round, loops)):
                raise NeedsPrecision
            return ExitWeights.of(loops, rates)

        weights = with_rising_precision(attempt)
        if weights is None:
            raise beyond_precision_error()
        return weights

    def weights_may_leave_doubles(self) -> bool:
        """Say whether the weight of a kept forest could underflow or overflow a double."""
        graph = self.model.graph
        max_edges = graph.n - 1 - self.selection.limits.min_loops
        return self.exit_weights().may_leave_doubles(graph, max_edges)

    def weight_notices(self) -> tuple[str, ...]:
        """Warn if the filter's `where` reads weights that doubles cannot hold."""
        reads_weight = re.search(r"\b(weight|columns)\b", self.selection.where or "", re.IGNORECASE)
        if reads_weight and self.weights_may_leave_doubles():
            return (out_of_range("The filter"),)
        return ()

    def __getstate__(self) -> dict[str, Any]:
        # Neither FLINT's balls nor a cluster's client can be pickled.
        return {**vars(self), "_spectra": {}, "client": None}


def _is_ready_to_round(weight: Number) -> bool:
    ball = arb(weight)
    return ball.rel_accuracy_bits() > _BITS_TO_ROUND or ball.abs_upper() < _BELOW_DOUBLES


def beyond_precision_error() -> QueryError:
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
    """Load the model, and check the filter and the options against it.

    `sparse` says that the caller can use the sparse method. Without that, a model too large for forests is refused.
    """
    options = options or SolverOptions()
    loaded_model = as_model(model)
    check_choice(options.method, "method", ("auto", "catalog", "determinant", "sparse"))
    check_choice(options.form, "form", ("anchored", "theorem"))
    tolerance = checked_tolerance(options.tolerance)
    method = _choose_method(loaded_model, filter, options, sparse)
    if method == "sparse":
        selection = Selection(Limits(0, len(loaded_model.traits) - 1, ()))
    else:
        selection = resolve_filter(loaded_model, filter)
    if method == "determinant":
        _check_determinants_apply(selection, options)
    return Question(
        model=loaded_model,
        filter=filter or Filter(),
        selection=selection,
        method=method,
        catalog=options.catalog,
        anchor=None if options.anchor is None else loaded_model.trait_number(options.anchor, "anchor"),
        form=options.form,
        measured_mean_fitness=None
        if options.mean_fitness is None
        else checked_constant(options.mean_fitness, "mean_fitness"),
        tolerance=tolerance,
        max_forests=whole_number(options.max_forests, "max_forests"),
        client=options.client,
    )


def checked_tolerance(tolerance: object) -> float:
    if not isinstance(tolerance, numbers.Real) or not MIN_TOLERANCE <= float(tolerance) < 1:
        raise QueryError(
            f"tolerance is {tolerance!r}; it must be at least {MIN_TOLERANCE}, as results are doubles, and below 1."
        )
    return float(tolerance)


def _choose_method(model: Model, filter: Filter | None, options: SolverOptions, can_be_sparse: bool) -> Method:
    """Keep the user's method, unless the model is so large that only the sparse one can answer."""
    has_filter = isinstance(filter, Filter) and bool(filter.to_dict())
    needs_forests = has_filter or options.catalog is not None or options.mean_fitness is not None
    method = options.method
    if len(model.traits) > MAX_TRAITS:
        if not can_be_sparse or needs_forests or method not in ("auto", "sparse"):
            check_size(len(model.traits))
        method = "sparse"
    if method == "sparse" and needs_forests:
        raise QueryError(
            f"{Option('method', choice='sparse')} takes no filter, catalog or measured mean fitness; "
            "leave them out, or use another."
        )
    return method


def _check_determinants_apply(selection: Selection, options: SolverOptions) -> None:
    use_catalog = Option("method", choice="catalog")
    if options.catalog is not None:
        raise QueryError(
            f"{Option('method', choice='determinant')} reads no catalog; leave out {Option('catalog')}, "
            f"or use {use_catalog}."
        )
    if selection.needs_rows:
        count_filters = ", ".join(str(Option(name)) for name in ("max_loops", "max_edges", "max_tagged", "roots"))
        raise QueryError(
            f"Determinants take count filters only ({count_filters}); "
            f"for {Option('where')} and the like, use {use_catalog}."
        )
