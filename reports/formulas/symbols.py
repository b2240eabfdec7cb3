"""A model's rates as SymPy expressions, in generic symbols or in its own parameters."""

import operator
from collections.abc import Callable
from typing import Any

import sympy
from flint import arb
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from loopforest.engine.forests.forest import Forest
from loopforest.engine.models.expression import Node
from loopforest.engine.models.rates import SettingValues
from loopforest.engine.precision import LADDER, Number, working_precision
from loopforest.queries.question import Question
from loopforest.reports.formulas import latex

_DIGITS = 100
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


def _mean_first(terms: list[Any]) -> list[Any]:
    """SymPy would write a loop as -R + λ."""
    return sorted(terms, key=lambda term: not (term.is_Symbol and term.name.startswith("λ")))


class _Text(StrPrinter):  # type: ignore[misc]
    def _as_ordered_terms(self, expression: Any, order: Any = None) -> list[Any]:
        return _mean_first(super()._as_ordered_terms(expression, order))


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _as_ordered_terms(self, expression: Any, order: Any = None) -> list[Any]:
        return _mean_first(super()._as_ordered_terms(expression, order))


def as_text(expression: Any) -> str:
    return str(_Text().doprint(expression))


def as_latex(expression: Any, names: dict[Any, str]) -> str:
    return str(_Latex({"symbol_names": names}).doprint(expression))


class Symbols:
    """Generic symbols follow the paper: R_i, and M_i_j for the rate from j to i, with traits numbered from 1."""

    def __init__(self, question: Question, generic: bool) -> None:
        model = question.model
        self.meanings: dict[Any, str] = {}
        self.values: dict[Any, Any] = {}
        self.latex: dict[Any, str] = {}
        with working_precision(LADDER[2]):
            name = "λ"
            while not generic and name in model.parameters:
                name += "_"
            self.mean = self._symbol(name, r"\lambda", "mean fitness", question.mean_fitness())
            if generic:
                growth, rates = model.evaluated()
                self.growth = [
                    self._symbol(f"R_{i + 1}", f"R_{{{i + 1}}}", f"growth rate of {trait}", growth[i])
                    for i, trait in enumerate(model.traits)
                ]
                self.rates = [
                    self._symbol(
                        f"M_{t + 1}_{s + 1}", f"M_{{{t + 1},{s + 1}}}", f"rate from {e.source} to {e.target}", rate
                    )
                    for (s, t), e, rate in zip(model.graph.edges, model.mutations, rates, strict=True)
                ]
            else:
                for name, value in SettingValues(model.settings).items():
                    self._symbol(name, latex.parameter(name), "parameter", value)
                self.growth = [to_sympy(rate.tree) for rate in model.growth]
                self.rates = [to_sympy(rate.tree) for rate in model.rates]
        self._exits = {(t, t): self.mean - rate for t, rate in zip(model.traits, self.growth, strict=True)}
        self._exits |= {(e.source, e.target): rate for e, rate in zip(model.mutations, self.rates, strict=True)}

    def _symbol(self, name: str, printed: str, meaning: str, value: Number) -> Any:
        symbol = sympy.Symbol(name)
        mantissa, exponent = arb(value).mid().man_exp()
        self.values[symbol] = sympy.Float(int(mantissa), _DIGITS) * sympy.Float(2, _DIGITS) ** int(exponent)
        self.meanings[symbol], self.latex[symbol] = meaning, printed
        return symbol

    def weight(self, forest: Forest) -> Any:
        return sympy.Mul(*(self._exits[way] for way in (*forest.edges, *((trait, trait) for trait in forest.loops))))
