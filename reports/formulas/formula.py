"""`formula`: a result as a ratio of sums of forests, in symbols."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import sympy

from loopforest.engine.errors import QueryError, notify, unknown_name
from loopforest.engine.forests.counts import count_forests, count_joined
from loopforest.engine.forests.forest import Forest
from loopforest.engine.forests.limits import Limits
from loopforest.engine.models.calculus import derivative
from loopforest.importers.loading import ModelLike
from loopforest.queries.catalogs.select_forests import heaviest
from loopforest.queries.filters import Filter, resolve_filter, whole_number
from loopforest.queries.keys import BY_TRAIT
from loopforest.queries.question import Form, Question, SolverOptions, check_choice, make_question
from loopforest.queries.sums.forest_matrix import has_denominator, limited
from loopforest.queries.sums.parameter_slopes import moved_rates, rate_trees
from loopforest.queries.sums.steady_state import SteadyState
from loopforest.reports.formulas import latex
from loopforest.reports.formulas.lines import equation
from loopforest.reports.formulas.symbols import Symbols, as_text, to_sympy
from loopforest.storage.catalogs.planning import MAX_FORESTS, filters_that_fit
from loopforest.storage.progress import track_share
from loopforest.storage.text import PathLike

MAX_TERMS = 1000
QUANTITIES = (
    "distribution",
    "ratio",
    "reproductive_value",
    "response_growth",
    "response_mutation",
    "response_parameter",
    "Z",
)


@dataclass(frozen=True)
class Formula:
    """`expression` is SymPy's, and `terms` counts its forests.

    `meanings` and `values` are by its symbols. The values have as many digits as it needs.
    """

    name: str
    expression: Any
    latex: str = field(repr=False)
    terms: int
    form: str
    anchor: str
    meanings: dict[Any, str] = field(repr=False)
    values: dict[Any, Any] = field(repr=False)

    @property
    def text(self) -> str:
        return as_text(self.expression)

    def to_dict(self) -> dict[str, Any]:
        symbols = {
            str(symbol): {"meaning": meaning, "value": float(self.values[symbol]), "digits": str(self.values[symbol])}
            for symbol, meaning in self.meanings.items()
        }
        shown = ("name", "text", "latex", "terms", "form", "anchor")
        return {**{key: getattr(self, key) for key in shown}, "sympy": sympy.srepr(self.expression), "symbols": symbols}

    def _repr_latex_(self) -> str:
        return f"$$ {self.latex} $$"


@track_share("Writing the formula")
def formula(
    model: ModelLike,
    quantity: str = "distribution",
    filter: Filter | None = None,
    *,
    trait: str | None = None,
    to: str | None = None,
    parameter: str | None = None,
    symbols: Literal["generic", "parameters"] = "generic",
    anchor: str | None = None,
    form: Form = "anchored",
    max_terms: int = MAX_TERMS,
    catalog: PathLike | None = None,
    max_forests: int = MAX_FORESTS,
) -> Formula:
    """Write a result of `solve` in symbols, with mean fitness as λ.

    `quantity` is one of solve's, "Z" for the weight of all forests, or "ratio"
    for the trait's frequency over the anchor's. "response_mutation"
    is for the edge from `trait` `to` another, and "response_parameter" for a `parameter`.
    """
    quantity = "Z" if quantity == "z" else quantity.replace("-", "_")
    if quantity == "mean_fitness":
        raise QueryError("Mean fitness is the root of a polynomial, not a ratio; formulas hold it as the symbol λ.")
    check_choice(quantity, "quantity", QUANTITIES)
    check_choice(symbols, "symbols", ("generic", "parameters"))
    question = make_question(
        model,
        filter,
        SolverOptions(method="catalog", catalog=catalog, anchor=anchor, form=form, max_forests=max_forests),
    )
    loaded = question.model
    given = {"--trait": trait, "--to": to, "--parameter": parameter}
    needed = {"response_mutation": ["--trait", "--to"], "response_parameter": ["--parameter"], "Z": []}.get(
        quantity, ["--trait"]
    )
    if [flag for flag, value in given.items() if value is not None] != needed or (to is not None and to == trait):
        takes = " and a different ".join(needed) or "no --trait"
        raise QueryError(f"A formula for {quantity} takes {takes}, and no other of the three.")
    if parameter is not None and parameter not in loaded.parameters:
        raise QueryError(unknown_name("parameter", parameter, loaded.parameters))
    own = 0 if trait is None else loaded.trait_number(trait, "trait")
    target = 0 if to is None else loaded.trait_number(to, "to")
    exact = question.exact().varied(anchor=question.anchor if question.whole else None)
    base = SteadyState(exact, None, []).anchor if question.anchor is None or question.whole else question.anchor

    # The one trait that leads to the root in every forest of the formula, if there is one.
    joined = base if form == "anchored" or quantity == "ratio" else own if quantity == "distribution" else None
    joined = None if quantity == "Z" else joined
    roots = [own, base] if quantity == "ratio" else None
    answers = partial(_gives_an_answer, question.varied(anchor=base), quantity, own, target, parameter)
    forests = _needed_forests(question, joined, roots, whole_number(max_terms, "max_terms", 1), answers)
    table = Symbols(question, symbols == "generic" and parameter is None)
    numerator, denominator = _Ratios(question, table, forests, base).of(quantity, own, target, parameter)
    if denominator == 0:
        raise QueryError("A denominator is zero: the filter keeps none of its forests. Loosen the filter.")
    notify(*question.selection.notices, *question.weight_notices())
    if numerator == 0 and not question.keeps_all:
        notify("The formula is 0 under this filter. It may keep too few edges to reach the trait.")
    expression = numerator / denominator
    values = table.values(expression)
    used = sorted(expression.free_symbols, key=list(table.meanings).index)
    name, left = _name(quantity, loaded.traits[own], loaded.traits[base if quantity == "ratio" else target], parameter)
    return Formula(
        name,
        expression,
        equation(left, expression, table.latex),
        len(forests),
        form,
        loaded.traits[base],
        {symbol: table.meanings[symbol] for symbol in used},
        {symbol: values[symbol] for symbol in used},
    )


def _gives_an_answer(
    question: Question, quantity: str, trait: int, target: int, parameter: str | None, limits: Limits
) -> bool:
    """Whether the formula under these count filters is neither 0 nor 0/0."""
    if quantity == "Z":
        return has_denominator(question, limits)
    pairs = question.model.graph.edges if parameter else [(trait, target)] * (quantity == "response_mutation")
    try:
        state = SteadyState(limited(question, limits), None, pairs, [parameter] if parameter else [])
    except QueryError:
        return False
    logs = state.answer.rounded.log10["distribution" if quantity == "ratio" else quantity]
    return bool(len(logs) and logs[trait if quantity in ("ratio", *BY_TRAIT) else 0] > -math.inf)


def _needed_forests(
    question: Question, joined: int | None, roots: list[int] | None, most: int, answers: Callable[[Limits], bool]
) -> list[Forest]:
    model, selection, given = question.model, question.selection, question.filter

    def size(limits: Limits) -> int:
        limits = replace(limits, roots=tuple(root for root in limits.roots if roots is None or root in roots))
        return count_forests(model.graph, limits) if joined is None else count_joined(model.graph, limits, joined)

    forests = None
    if selection.needs_rows or size(selection.limits) <= most:
        if joined is not None:
            given = replace(given, connected=[*given.connected, model.traits[joined]])
        if roots is not None:
            given = replace(given, roots=[model.traits[root] for root in roots if root in selection.limits.roots])
        forests = heaviest(question.varied(selection=resolve_filter(model, given)), most + 1)
    if forests is None or len(forests) > most:
        fitting = filters_that_fit(model, selection.limits, most, size, answers)
        counted = f"more than {most:,}" if selection.needs_rows else f"{size(selection.limits):,}"
        remedy = (
            f"Add a filter, such as {fitting}, or raise"
            if fitting
            else "No count filter leaves so few and gives an answer; raise"
        )
        raise QueryError(f"The formula would sum {counted} forests, and --max-terms is {most:,}. {remedy} --max-terms.")
    return forests


class _Ratios:
    """Numerators and denominators. Each form's responses share one denominator."""

    def __init__(self, question: Question, table: Symbols, forests: list[Forest], anchor: int) -> None:
        self.model, self.theorem, self.anchor = question.model, question.form == "theorem", anchor
        self.traits = range(len(self.model.traits))
        number = {name: trait for trait, name in enumerate(self.model.traits)}
        self.terms: dict[tuple[int, int], list[Any]] = defaultdict(list)
        for forest in forests:
            weight = table.weight(forest)
            for name in forest.root_component:
                self.terms[number[forest.root], number[name]].append(weight)

    def w(self, root: int, trait: int) -> Any:
        return sympy.Add(*self.terms[root, trait])

    def column(self, trait: int) -> Any:
        return sympy.Add(*(self.w(root, trait) for root in self.traits))

    def growth(self, trait: int) -> Any:
        return self.w(trait, trait) if self.theorem else self.w(self.anchor, trait) * self.w(trait, self.anchor)

    def mutation(self, source: int, target: int) -> Any:
        if self.theorem:
            return self.w(source, target) - self.w(source, source)
        return (self.w(self.anchor, target) - self.w(self.anchor, source)) * self.w(source, self.anchor)

    def of(self, quantity: str, trait: int, target: int, parameter: str | None) -> tuple[Any, Any]:
        if quantity == "Z":
            return sympy.Add(*(self.w(root, root) for root in self.traits)), sympy.Integer(1)
        if quantity == "ratio":
            return self.w(trait, self.anchor), self.w(self.anchor, self.anchor)
        if quantity == "distribution":
            column = trait if self.theorem else self.anchor
            return self.w(trait, column), self.column(column)
        total = sympy.Add(*map(self.growth, self.traits))
        if quantity == "reproductive_value":
            return self.column(trait) if self.theorem else self.w(self.anchor, trait) * self.column(self.anchor), total
        if parameter is None:
            return self.growth(trait) if quantity == "response_growth" else self.mutation(trait, target), total
        trees, graph = rate_trees(self.model), self.model.graph
        terms = (
            to_sympy(derivative(trees[rate], parameter))
            * (self.growth(rate) if rate < graph.n else self.mutation(*graph.edges[rate - graph.n]))
            for rate in moved_rates(self.model, [parameter])[parameter]
        )
        return sympy.Add(*terms), total


def _name(quantity: str, trait: str, other: str, parameter: str | None) -> tuple[str, str]:
    """The left side, as text and as LaTeX."""
    own, second = latex.text(trait), latex.text(other)
    if parameter is not None:
        return f"{quantity}[{parameter}]", rf"\frac{{\partial \lambda}}{{\partial {latex.parameter(parameter)}}}"
    return {
        "Z": ("Z", "Z"),
        "distribution": (f"{quantity}[{trait}]", rf"\pi_{{{own}}}"),
        "ratio": (f"distribution[{trait}] / distribution[{other}]", rf"\frac{{\pi_{{{own}}}}}{{\pi_{{{second}}}}}"),
        "reproductive_value": (f"{quantity}[{trait}]", rf"\zeta_{{{own}}}"),
        "response_growth": (f"{quantity}[{trait}]", rf"\frac{{\partial \lambda}}{{\partial R_{{{own}}}}}"),
        "response_mutation": (
            f"{quantity}[{trait} -> {other}]",
            rf"\frac{{\partial \lambda}}{{\partial M_{{{second} \leftarrow {own}}}}}",
        ),
    }[quantity]
