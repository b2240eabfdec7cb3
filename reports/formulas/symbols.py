"""A model's rates as SymPy expressions, in generic symbols or in its own parameters."""

import operator
from collections.abc import Callable
from functools import cache, reduce
from itertools import chain
from typing import Any

import sympy
from flint import arb
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from loopforest.engine.forests.forest import Forest
from loopforest.engine.models.expression import Node
from loopforest.engine.models.rates import SettingValues
from loopforest.engine.numbers.precision import LADDER, NeedsPrecision, current_bits, with_rising_precision
from loopforest.queries.question import Question, beyond_precision_error
from loopforest.reports.formulas import latex

_MIN_DIGITS = 100
# The 53 bits of a double, and some to spare.
_BITS_TO_KEEP = 80
_DIGITS_PER_BIT = 0.3
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    # SymPy would work out 1.000001^1000000 as an exact fraction.
    "^": lambda base, power: sympy.Pow(base, power, evaluate=not (power.is_number and abs(power) > 100)),
    "exp": sympy.exp,
    "log": sympy.log,
    "log10": lambda value: sympy.log(value) / sympy.log(10),
    "sqrt": sympy.sqrt,
}


def to_sympy(node: Node) -> Any:
    """Convert the tree of a rate to a SymPy expression."""
    if node.op == "number":
        return sympy.Rational(node.number.numerator, node.number.denominator)
    if node.op == "name":
        return sympy.Symbol(node.name)
    return _OPERATIONS[node.op](*map(to_sympy, node.args))


def ordered_terms(expression: Any) -> list[Any]:
    """List the terms of a sum with mean fitness first. SymPy would write a loop as -R + λ."""
    return sorted(expression.as_ordered_terms(), key=lambda term: not (term.is_Symbol and term.name.startswith("λ")))


# A method called `_print_` and a class's name is SymPy's documented way to change how that class prints.
class _Text(StrPrinter):  # type: ignore[misc]
    def _print_Add(self, expression: Any, order: str | None = None) -> Any:
        return super()._print_Add(sympy.Add(*ordered_terms(expression), evaluate=False), order="none")


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _print_Add(self, expression: Any, order: str | None = None) -> Any:
        return super()._print_Add(sympy.Add(*ordered_terms(expression), evaluate=False), order="none")


def as_text(expression: Any) -> str:
    return str(_Text().doprint(expression))


def as_latex(expression: Any, names: dict[Any, str]) -> str:
    return str(_Latex({"symbol_names": names}).doprint(expression))


class Symbols:
    """The symbols of one formula, with their meanings, their LaTeX and their values.

    Generic symbols follow the paper: R_i, and M_i_j for the rate from j to i, with traits numbered from 1.
    """

    def __init__(self, question: Question, generic: bool) -> None:
        model = question.model
        self.meanings: dict[Any, str] = {}
        self.latex: dict[Any, str] = {}
        self._question = question
        self._generic = generic

        name = "λ"
        while not generic and name in model.parameters:
            name += "_"
        mean_fitness = self._add_symbol(name, r"\lambda", "mean fitness")
        growth_rates, mutation_rates = self._generic_rates() if generic else self._rates_in_parameters()

        # A trait's exit is an edge, or a loop from the trait to itself.
        self._exit_weights = {}
        for trait, rate in zip(model.traits, growth_rates, strict=True):
            self._exit_weights[trait, trait] = mean_fitness - rate
        for edge, rate in zip(model.mutations, mutation_rates, strict=True):
            self._exit_weights[edge.source, edge.target] = rate

    def _generic_rates(self) -> tuple[list[Any], list[Any]]:
        """Give each growth rate and each mutation rate a symbol."""
        model = self._question.model
        growth_rates = [
            self._add_symbol(f"R_{i}", f"R_{{{i}}}", f"growth rate of {trait}")
            for i, trait in enumerate(model.traits, start=1)
        ]
        mutation_rates = []
        for (source, target), edge in zip(model.graph.edges, model.mutations, strict=True):
            i, j = target + 1, source + 1
            meaning = f"rate from {edge.source} to {edge.target}"
            mutation_rates.append(self._add_symbol(f"M_{i}_{j}", f"M_{{{i},{j}}}", meaning))
        return growth_rates, mutation_rates

    def _rates_in_parameters(self) -> tuple[list[Any], list[Any]]:
        """Give each parameter a symbol, and write the growth rates and the mutation rates in those."""
        model = self._question.model
        for name in model.settings.texts:
            self._add_symbol(name, latex.parameter(name), "parameter")
        return [to_sympy(rate.tree) for rate in model.growth], [to_sympy(rate.tree) for rate in model.rates]

    def _add_symbol(self, name: str, printed: str, meaning: str) -> Any:
        symbol = sympy.Symbol(name)
        self.meanings[symbol] = meaning
        self.latex[symbol] = printed
        return symbol

    def values(self, expression: Any) -> dict[Any, Any]:
        """Give each symbol as many digits as it takes for the expression to come out right, and at least 100."""
        # The first two precisions hold too few digits.
        values = with_rising_precision(lambda: self._values_at_working_precision(expression), ladder=LADDER[2:])
        if values is None:
            raise beyond_precision_error()
        return values

    def _values_at_working_precision(self, expression: Any) -> dict[Any, Any]:
        bits = current_bits()
        balls = self._balls()
        digits = _MIN_DIGITS
        enough = _digits_suffice(expression, balls, digits)
        # Double the digits only while the working precision holds half as many again.
        while not enough and 3 * digits < _DIGITS_PER_BIT * bits:
            digits *= 2
            enough = _digits_suffice(expression, balls, digits)
        # Digits cannot tell a formula that is zero by cancelling from one that is nearly so, so the last try stands.
        if not enough and bits != LADDER[-1]:
            raise NeedsPrecision
        return {symbol: _rounded(ball, digits) for symbol, ball in balls.items()}

    def _balls(self) -> dict[Any, arb]:
        """Evaluate each symbol at the working precision."""
        model = self._question.model
        inputs = chain(*model.precise_rates()) if self._generic else SettingValues(model.settings).values()
        return dict(zip(self.meanings, map(arb, [self._question.mean_fitness(), *inputs]), strict=True))

    def weight(self, forest: Forest) -> Any:
        """Multiply the weights of a forest's edges and loops."""
        exits = [*forest.edges, *((trait, trait) for trait in forest.loops)]
        return sympy.Mul(*(self._exit_weights[ends] for ends in exits))


def _rounded(number: arb, digits: int) -> Any:
    return sympy.Float(number.mid().str(digits, radius=False), digits)


def _digits_suffice(expression: Any, balls: dict[Any, arb], digits: int) -> bool:
    """Tell whether the expression is still as accurate as a double if each symbol is rounded to so many digits."""
    widened = {symbol: ball * arb(1, arb(10) ** (1 - digits)) for symbol, ball in balls.items()}

    @cache
    def evaluate(part: Any) -> arb:
        if part.is_Symbol:
            return widened[part]
        if part.is_Rational:
            return arb(part.p) / int(part.q)
        if part.is_number:
            return arb(str(sympy.N(part, digits + 10)))
        if part.is_Pow:
            exponent = int(part.exp) if part.exp.is_Integer else evaluate(part.exp)
            return evaluate(part.base) ** exponent
        if part.is_Add:
            return reduce(operator.add, map(evaluate, part.args))
        if part.is_Mul:
            return reduce(operator.mul, map(evaluate, part.args))
        # What remains is exp or log, which FLINT calls by the same names.
        function = getattr(evaluate(part.args[0]), part.func.__name__)
        return arb(function())

    value = evaluate(sympy.sympify(expression))
    return value.is_zero() or value.rel_accuracy_bits() > _BITS_TO_KEEP
