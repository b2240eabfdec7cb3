"""A model's rates as SymPy expressions, in generic symbols or in its own parameters."""

import operator
from collections.abc import Callable
from contextlib import suppress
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
from loopforest.engine.numbers.precision import LADDER, NeedsPrecision, working_precision
from loopforest.queries.question import Question, beyond_precision
from loopforest.reports.formulas import latex

_LEAST_DIGITS, _BITS_TO_KEEP = 100, 80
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
    if node.op == "number":
        return sympy.Rational(node.number.numerator, node.number.denominator)
    return sympy.Symbol(node.name) if node.op == "name" else _OPERATIONS[node.op](*map(to_sympy, node.args))


def ordered_terms(expression: Any) -> list[Any]:
    """With mean fitness first. SymPy would write a loop as -R + λ."""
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
    """Generic symbols follow the paper: R_i, and M_i_j for the rate from j to i, with traits numbered from 1."""

    def __init__(self, question: Question, generic: bool) -> None:
        model = question.model
        self.meanings: dict[Any, str] = {}
        self.latex: dict[Any, str] = {}
        self._question, self._generic = question, generic
        name = "λ"
        while not generic and name in model.parameters:
            name += "_"
        self.mean = self._symbol(name, r"\lambda", "mean fitness")
        if generic:
            self.growth = [
                self._symbol(f"R_{i + 1}", f"R_{{{i + 1}}}", f"growth rate of {trait}")
                for i, trait in enumerate(model.traits)
            ]
            self.rates = [
                self._symbol(f"M_{t + 1}_{s + 1}", f"M_{{{t + 1},{s + 1}}}", f"rate from {e.source} to {e.target}")
                for (s, t), e in zip(model.graph.edges, model.mutations, strict=True)
            ]
        else:
            for name in model.settings.texts:
                self._symbol(name, latex.parameter(name), "parameter")
            self.growth = [to_sympy(rate.tree) for rate in model.growth]
            self.rates = [to_sympy(rate.tree) for rate in model.rates]
        self._exits = {(t, t): self.mean - rate for t, rate in zip(model.traits, self.growth, strict=True)}
        self._exits |= {(e.source, e.target): rate for e, rate in zip(model.mutations, self.rates, strict=True)}

    def _symbol(self, name: str, printed: str, meaning: str) -> Any:
        symbol = sympy.Symbol(name)
        self.meanings[symbol], self.latex[symbol] = meaning, printed
        return symbol

    def values(self, expression: Any) -> dict[Any, Any]:
        """With as many digits as it takes for the expression to come out right, and at least 100."""
        for bits in LADDER[2:]:
            with working_precision(bits), suppress(NeedsPrecision):
                numbers, digits = self._numbers(), _LEAST_DIGITS
                while not (enough := _holds(expression, numbers, digits)) and 3 * digits < 0.3 * bits:
                    digits *= 2
                # Digits cannot tell a formula that is zero by cancelling from one that is nearly so.
                if enough or bits == LADDER[-1]:
                    return {symbol: _rounded(number, digits) for symbol, number in numbers.items()}
        raise beyond_precision()

    def _numbers(self) -> dict[Any, arb]:
        model = self._question.model
        rest = chain(*model.evaluated()) if self._generic else SettingValues(model.settings).values()
        return dict(zip(self.meanings, map(arb, [self._question.mean_fitness(), *rest]), strict=True))

    def weight(self, forest: Forest) -> Any:
        return sympy.Mul(*(self._exits[way] for way in (*forest.edges, *((trait, trait) for trait in forest.loops))))


def _rounded(number: arb, digits: int) -> Any:
    return sympy.Float(number.mid().str(digits, radius=False), digits)


def _holds(expression: Any, numbers: dict[Any, arb], digits: int) -> bool:
    """Whether the expression keeps the digits of a double, with some to spare, if each number keeps so many."""
    blurred = {symbol: number * arb(1, arb(10) ** (1 - digits)) for symbol, number in numbers.items()}

    @cache
    def value(part: Any) -> arb:
        if part.is_Symbol:
            return blurred[part]
        if part.is_number:
            return arb(str(sympy.N(part, digits + 10))) if not part.is_Rational else arb(part.p) / part.q
        if part.is_Pow:
            return value(part.base) ** (int(part.exp) if part.exp.is_Integer else value(part.exp))
        if part.is_Add or part.is_Mul:
            return reduce(operator.add if part.is_Add else operator.mul, map(value, part.args))
        return arb(getattr(value(part.args[0]), part.func.__name__)())

    found = value(sympy.sympify(expression))
    return found.is_zero() or found.rel_accuracy_bits() > _BITS_TO_KEEP
