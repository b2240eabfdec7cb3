"""`formula`: a result as a ratio of sums of forests, in symbols.

W(r, t) is the weight of the forests with root r in which trait t leads to the root. Every quantity is a ratio of sums
and products of these. So the forests that the quantity needs are listed, each is weighed in symbols, and `_Ratios`
puts them together.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import sympy

from loopforest.engine.errors import QueryError, count_text, notify, unknown_name
from loopforest.engine.forests.counts import count_forests, count_joined
from loopforest.engine.forests.forest import Forest
from loopforest.engine.forests.limits import Limits
from loopforest.engine.models.calculus import derivative
from loopforest.engine.options import Option
from loopforest.engine.serialization import Serializable
from loopforest.importers.loading import ModelLike
from loopforest.queries.catalogs.select_forests import read_heaviest_forests
from loopforest.queries.filters import Filter, resolve_filter, whole_number
from loopforest.queries.keys import BY_TRAIT
from loopforest.queries.question import Form, Question, SolverOptions, check_choice, make_question
from loopforest.queries.sums.forest_matrix import has_denominator, with_limits
from loopforest.queries.sums.parameter_slopes import moved_rates, rate_trees
from loopforest.queries.sums.steady_state import SteadyState
from loopforest.reports.formulas import latex
from loopforest.reports.formulas.lines import equation
from loopforest.reports.formulas.symbols import Symbols, as_text, to_sympy
from loopforest.storage.catalogs.planning import MAX_FORESTS, filters_that_fit
from loopforest.storage.progress import track_share
from loopforest.storage.text import PathLike

MAX_TERMS = 1000
# The arguments that each quantity takes. Any other takes a trait.
_ARGUMENTS = {"response_mutation": ["trait", "to"], "response_parameter": ["parameter"], "Z": []}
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
class Formula(Serializable):
    """A result in symbols, as `formula` gives it. Jupyter shows it typeset.

    Attributes
    ----------
    name : str
        The quantity, such as "distribution[mutant]".
    text : str
        The expression as plain text.
    latex : str
        The whole equation for LaTeX's math mode, with amsmath. A long one is broken into lines.
    expression : sympy.Expr
        The expression, to simplify, differentiate or evaluate.
    meanings : dict of sympy.Symbol to str
        What each symbol stands for.
    values : dict of sympy.Symbol to number
        Each symbol's value in the model, with as many digits as the expression needs. A loop's weight is a small
        difference, so doubles may not do. Substitute them all at once, as `expression.xreplace(values)` does.
    terms : int
        How many forests the expression sums.
    form : str
        "anchored" or "theorem", as asked for.
    anchor : str
        The trait to which the anchored form relates all others.

    Examples
    --------
    >>> import loopforest as lf
    >>> mutations = [("wild", "mutant", 1e-3), ("mutant", "wild", 1e-3)]
    >>> model = lf.Model({"wild": 1.0, "mutant": 0.9}, mutations)
    >>> result = lf.formula(model, "ratio", trait="mutant")
    >>> print(result.text)
    M_2_1/(λ + M_1_2 - R_2)
    >>> for symbol, meaning in result.meanings.items():
    ...     print(f"{symbol}: {meaning}")
    λ: mean fitness
    R_2: growth rate of mutant
    M_2_1: rate from wild to mutant
    M_1_2: rate from mutant to wild
    >>> round(float(result.expression.xreplace(result.values)), 4)
    0.01
    """

    name: str
    expression: Any
    latex: str = field(repr=False)
    terms: int
    form: str
    anchor: str
    meanings: dict[Any, str] = field(repr=False)
    values: dict[Any, Any] = field(repr=False)

    _json_keys = ("name", "text", "latex", "terms", "form", "anchor", "sympy", "symbols")

    @property
    def text(self) -> str:
        """The expression as plain text."""
        return as_text(self.expression)

    def _json_overrides(self) -> Mapping[str, object]:
        symbols = {
            str(symbol): {"meaning": meaning, "value": float(self.values[symbol]), "digits": str(self.values[symbol])}
            for symbol, meaning in self.meanings.items()
        }
        return {"sympy": sympy.srepr(self.expression), "symbols": symbols}

    def _repr_latex_(self) -> str:
        return f"$$ {self.latex} $$"


@dataclass(frozen=True)
class _Quantity:
    """What a formula is for. `target` ends the edge from `trait`. Each is 0 if the quantity takes none."""

    name: str
    trait: int
    target: int
    parameter: str | None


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
    """Write a result of `solve` in symbols, as a ratio of sums over forests.

    Mean fitness stays in the formula as the symbol λ, because it is the root of a polynomial. The number of forests
    grows quickly with the model, so beyond a few traits a readable formula needs a filter.

    Parameters
    ----------
    model : Model or path
        The model, or its file.
    quantity : str, default "distribution"
        "distribution", "reproductive_value" or "response_growth" of a `trait`; "ratio" for its frequency over the
        anchor's; "response_mutation" for the mutation from `trait` `to` another; "response_parameter" for a
        `parameter`; or "Z" for the total weight of the forests.
    filter : Filter, optional
        Sum only the forests that it keeps, which gives an approximation. By default all are kept.
    trait : str, optional
        The trait that the quantity is about. All but "response_parameter" and "Z" need one.
    to : str, optional
        For "response_mutation", the trait that the mutation leads to.
    parameter : str, optional
        For "response_parameter", the parameter.
    symbols : {"generic", "parameters"}, default "generic"
        "generic" writes `R_i` for a growth rate and `M_i_j` for the rate from j to i, as the paper does, with traits
        numbered from 1. "parameters" writes the model's own rates, as a response to a parameter always does.
    anchor : str, optional
        The trait to which the anchored form relates all others, as in `solve`.
    form : {"anchored", "theorem"}, default "anchored"
        Which ratios of forests to take, as in `solve`.
    max_terms : int, default 1000
        Refuse a formula of more forests than this.
    catalog : path, optional
        A catalog of the model's forests, as `build` writes it. By default the cache is used.
    max_forests : int, default 1_000_000_000
        Refuse to build a catalog of more forests than this.

    Returns
    -------
    Formula
        The formula as text, as LaTeX and as a SymPy expression, with the meaning and the value of each symbol.

    Raises
    ------
    QueryError
        If the quantity lacks an argument that it needs, or the formula is too long. The message then suggests filters.
    ModelError
        If a trait is not the model's, or the model is too large.

    See Also
    --------
    approx : The first-order formulas, in numbers.
    draw : A picture of the forests.

    Examples
    --------
    The ratio of mutants to the wild type at mutation–selection balance. Where u is small, λ is near 1, and this is
    the classical u / s:

    >>> import loopforest as lf
    >>> growth = {"wild": 1, "mutant": "1 - s"}
    >>> mutations = [("wild", "mutant", "u")]
    >>> model = lf.Model(growth, mutations, {"s": 0.1, "u": 1e-3})
    >>> print(lf.formula(model, "ratio", trait="mutant", symbols="parameters").text)
    u/(λ + s - 1)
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
    traits = question.model.traits
    asked = _checked_quantity(question, quantity, trait, to, parameter)
    anchor_number = _anchor_of(question)
    forests = _needed_forests(
        question,
        joined=_joined_trait(asked, form, anchor_number),
        roots=[asked.trait, anchor_number] if quantity == "ratio" else None,
        max_terms=whole_number(max_terms, "max_terms", 1),
        gives_an_answer=partial(_gives_an_answer, question.with_changes(anchor=anchor_number), asked),
    )
    symbol_table = Symbols(question, generic=symbols == "generic" and parameter is None)
    numerator, denominator = _Ratios(question, symbol_table, forests, anchor_number).fraction(asked)
    if denominator == 0:
        raise QueryError("A denominator is zero: the filter keeps none of its forests. Loosen the filter.")
    notify(*question.selection.notices, *question.weight_notices())
    if numerator == 0 and not question.keeps_all_forests:
        notify("The formula is 0 under this filter. It may keep too few edges to reach the trait.")

    expression = numerator / denominator
    values = symbol_table.values(expression)
    used_symbols = sorted(expression.free_symbols, key=list(symbol_table.meanings).index)
    other_trait = anchor_number if quantity == "ratio" else asked.target
    name, latex_name = _left_side(quantity, traits[asked.trait], traits[other_trait], parameter)
    return Formula(
        name=name,
        expression=expression,
        latex=equation(latex_name, expression, symbol_table.latex),
        terms=len(forests),
        form=form,
        anchor=traits[anchor_number],
        meanings={symbol: symbol_table.meanings[symbol] for symbol in used_symbols},
        values={symbol: values[symbol] for symbol in used_symbols},
    )


def _checked_quantity(
    question: Question, name: str, trait: str | None, to: str | None, parameter: str | None
) -> _Quantity:
    """Check that the quantity has the arguments that it takes and no others, and look up their names."""
    model = question.model
    arguments = {"trait": trait, "to": to, "parameter": parameter}
    passed = [argument for argument, value in arguments.items() if value is not None]
    needed = _ARGUMENTS.get(name, ["trait"])
    if passed != needed or (to is not None and to == trait):
        takes = " and a different ".join(str(Option(argument)) for argument in needed) or f"no {Option('trait')}"
        raise QueryError(f"A formula for {name} takes {takes}, and no other of the three.")
    if parameter is not None and parameter not in model.parameters:
        raise QueryError(unknown_name("parameter", parameter, model.parameters))
    return _Quantity(
        name,
        trait=0 if trait is None else model.trait_number(trait, "trait"),
        target=0 if to is None else model.trait_number(to, "to"),
        parameter=parameter,
    )


def _anchor_of(question: Question) -> int:
    exact = question.unfiltered().with_changes(anchor=question.anchor if question.is_exact else None)
    if question.anchor is None or question.is_exact:
        return SteadyState(exact, None, []).anchor
    return question.anchor


def _joined_trait(quantity: _Quantity, form: Form, anchor: int) -> int | None:
    """Give the one trait that leads to the root in every forest of the formula, if there is one."""
    if quantity.name == "Z":
        return None
    if form == "anchored" or quantity.name == "ratio":
        return anchor
    if quantity.name == "distribution":
        return quantity.trait
    return None


def _gives_an_answer(question: Question, quantity: _Quantity, limits: Limits) -> bool:
    """Tell whether the formula under these count filters is neither 0 nor 0/0."""
    if quantity.name == "Z":
        return has_denominator(question, limits)
    parameters = [quantity.parameter] if quantity.parameter else []
    edge = [(quantity.trait, quantity.target)] if quantity.name == "response_mutation" else []
    pairs = question.model.graph.edges if parameters else edge
    try:
        state = SteadyState(with_limits(question, limits), None, pairs, parameters)
    except QueryError:
        return False
    logarithms = state.answer.rounded.log10["distribution" if quantity.name == "ratio" else quantity.name]
    index = quantity.trait if quantity.name in ("ratio", *BY_TRAIT) else 0
    return len(logarithms) > 0 and bool(logarithms[index] > -math.inf)


def _needed_forests(
    question: Question,
    joined: int | None,
    roots: list[int] | None,
    max_terms: int,
    gives_an_answer: Callable[[Limits], bool],
) -> list[Forest]:
    """List the forests that have one of the `roots`, with `joined` leading to it. None leaves either open."""
    model = question.model
    selection = question.selection

    def count(limits: Limits) -> int:
        limits = replace(limits, roots=tuple(root for root in limits.roots if roots is None or root in roots))
        return count_forests(model.graph, limits) if joined is None else count_joined(model.graph, limits, joined)

    if selection.needs_rows or count(selection.limits) <= max_terms:
        narrowed = question.filter
        if joined is not None:
            narrowed = replace(narrowed, connected=[*narrowed.connected, model.traits[joined]])
        if roots is not None:
            narrowed = replace(narrowed, roots=[model.traits[root] for root in roots if root in selection.limits.roots])
        forests: list[Forest] = read_heaviest_forests(
            question.with_changes(selection=resolve_filter(model, narrowed)), max_terms + 1
        )
        if len(forests) <= max_terms:
            return forests

    fitting = filters_that_fit(model, selection.limits, max_terms, count, gives_an_answer)
    how_many = f"more than {max_terms:,}" if selection.needs_rows else count_text(count(selection.limits))
    option = Option("max_terms")
    if fitting:
        remedy = f"Add a filter, such as {fitting}, or raise {option}."
    else:
        remedy = f"No count filter leaves so few and gives an answer; raise {option}."
    raise QueryError(f"The formula would sum {how_many} forests, and {option} is {max_terms:,}. {remedy}")


class _Ratios:
    """The numerator and the denominator of each quantity. Each form's responses share one denominator."""

    def __init__(self, question: Question, symbols: Symbols, forests: list[Forest], anchor: int) -> None:
        self.model = question.model
        self.theorem_form = question.form == "theorem"
        self.anchor = anchor
        self.traits = range(len(self.model.traits))
        number = {name: trait for trait, name in enumerate(self.model.traits)}
        self.terms: dict[tuple[int, int], list[Any]] = defaultdict(list)
        for forest in forests:
            weight = symbols.weight(forest)
            for name in forest.root_component:
                self.terms[number[forest.root], number[name]].append(weight)

    def fraction(self, quantity: _Quantity) -> tuple[Any, Any]:
        trait = quantity.trait
        if quantity.name == "Z":
            return sympy.Add(*(self._w(root, root) for root in self.traits)), sympy.Integer(1)
        if quantity.name == "ratio":
            return self._w(trait, self.anchor), self._w(self.anchor, self.anchor)
        if quantity.name == "distribution":
            column = trait if self.theorem_form else self.anchor
            return self._w(trait, column), self._column_sum(column)
        denominator = sympy.Add(*map(self._growth_numerator, self.traits))
        if quantity.name == "reproductive_value":
            return self._reproductive_numerator(trait), denominator
        if quantity.name == "response_growth":
            return self._growth_numerator(trait), denominator
        if quantity.parameter is not None:
            return self._parameter_numerator(quantity.parameter), denominator
        return self._mutation_numerator(trait, quantity.target), denominator

    def _w(self, root: int, trait: int) -> Any:
        return sympy.Add(*self.terms[root, trait])

    def _column_sum(self, trait: int) -> Any:
        return sympy.Add(*(self._w(root, trait) for root in self.traits))

    def _reproductive_numerator(self, trait: int) -> Any:
        if self.theorem_form:
            return self._column_sum(trait)
        return self._w(self.anchor, trait) * self._column_sum(self.anchor)

    def _growth_numerator(self, trait: int) -> Any:
        if self.theorem_form:
            return self._w(trait, trait)
        return self._w(self.anchor, trait) * self._w(trait, self.anchor)

    def _mutation_numerator(self, source: int, target: int) -> Any:
        if self.theorem_form:
            return self._w(source, target) - self._w(source, source)
        return (self._w(self.anchor, target) - self._w(self.anchor, source)) * self._w(source, self.anchor)

    def _parameter_numerator(self, parameter: str) -> Any:
        """Apply the chain rule. Rates are numbered with the growth rates first, and then the edges."""
        trees = rate_trees(self.model)
        graph = self.model.graph
        terms = []
        for rate in moved_rates(self.model, [parameter])[parameter]:
            if rate < graph.n:
                response = self._growth_numerator(rate)
            else:
                response = self._mutation_numerator(*graph.edges[rate - graph.n])
            terms.append(to_sympy(derivative(trees[rate], parameter)) * response)
        return sympy.Add(*terms)


def _left_side(quantity: str, trait: str, other: str, parameter: str | None) -> tuple[str, str]:
    """Name the quantity, as text and as LaTeX. `other` is the anchor of a ratio, or the target of an edge."""
    first, second = latex.text(trait), latex.text(other)
    if parameter is not None:
        return f"{quantity}[{parameter}]", rf"\frac{{\partial \lambda}}{{\partial {latex.parameter(parameter)}}}"
    return {
        "Z": ("Z", "Z"),
        "distribution": (f"{quantity}[{trait}]", rf"\pi_{{{first}}}"),
        "ratio": (f"distribution[{trait}] / distribution[{other}]", rf"\frac{{\pi_{{{first}}}}}{{\pi_{{{second}}}}}"),
        "reproductive_value": (f"{quantity}[{trait}]", rf"\zeta_{{{first}}}"),
        "response_growth": (f"{quantity}[{trait}]", rf"\frac{{\partial \lambda}}{{\partial R_{{{first}}}}}"),
        "response_mutation": (
            f"{quantity}[{trait} -> {other}]",
            rf"\frac{{\partial \lambda}}{{\partial M_{{{second} \leftarrow {first}}}}}",
        ),
    }[quantity]
