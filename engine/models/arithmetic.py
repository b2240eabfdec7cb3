"""Evaluate an expression: exactly while it stays rational, else in very narrow balls."""

from collections.abc import Mapping

from flint import arb, fmpq

from loopforest.engine.models.expression import Node
from loopforest.engine.numbers.precision import ZERO_BITS, Number, current_bits, is_zero, working_precision

# A longer fraction becomes a ball, so that a tower of powers cannot fill the memory.
_MAX_EXACT_BITS = 20_000
# No power or exponential whose logarithm is beyond this can be meant as a rate.
_MAX_LOG = 1_000_000
_ZERO, _ONE = fmpq(0), fmpq(1)


class Undefined(ArithmeticError):
    """An expression has no value. The text completes "it ..."."""


def evaluate(node: Node, values: Mapping[str, Number]) -> Number:
    """Evaluate with so many extra bits that a ball which still holds zero can be taken for zero."""
    with working_precision(current_bits() + ZERO_BITS):
        return _evaluate_tree(node, values)


def evaluate_roughly(node: Node, values: Mapping[str, Number]) -> Number:
    """Evaluate at the working precision itself, for many values of which only the first digits are kept."""
    return _evaluate_tree(node, values)


def difference(left: Number, right: Number) -> Number:
    """Subtract two evaluated numbers. Those that agree to hundreds of digits, as sqrt(2)^2 and 2, tie."""
    with working_precision(current_bits() + ZERO_BITS):
        return _snap_to_zero(left - right)


def _snap_to_zero(number: Number) -> Number:
    return _ZERO if isinstance(number, arb) and number.contains(0) else number


def _evaluate_tree(node: Node, values: Mapping[str, Number]) -> Number:
    if node.op == "number":
        return fmpq(node.number.numerator, node.number.denominator)
    if node.op == "name":
        return values[node.name]
    value = _snap_to_zero(_apply(node.op, *[_evaluate_tree(arg, values) for arg in node.args]))
    return arb(value) if isinstance(value, fmpq) and value.height_bits() > _MAX_EXACT_BITS else value


def _apply(op: str, first: Number, second: Number = _ZERO) -> Number:
    match op:
        case "+":
            return first + second
        case "-":
            return first - second
        case "*":
            return first * second
        case "neg":
            return -first
        case "/":
            if is_zero(second):
                raise Undefined("divides by zero")
            return first / second
        case "^":
            return _power(first, second)
    return _apply_function(op, first)


def _apply_function(function: str, argument: Number) -> Number:
    if function == "sqrt":
        if argument < 0:
            raise Undefined("takes the square root of a negative number")
        return arb(argument).sqrt()
    if function == "exp":
        _check_logarithm(arb(argument))
        return _ONE if is_zero(argument) else arb(argument).exp()
    if not argument > 0:
        raise Undefined("takes the logarithm of a number that is not positive")
    logarithm = arb(argument).log()
    return logarithm if function == "log" else logarithm / arb(10).log()


def _check_logarithm(logarithm: arb) -> None:
    if not abs(logarithm) < _MAX_LOG:
        raise Undefined("runs away, to a number far too large or too small to be a rate")


def _power(base: Number, exponent: Number) -> Number:
    if is_zero(base):
        if exponent < 0:
            raise Undefined("divides by zero")
        return _ONE if is_zero(exponent) else _ZERO
    logarithm = abs(arb(base)).log() * exponent
    _check_logarithm(logarithm)
    if isinstance(exponent, fmpq) and exponent.q == 1:
        if isinstance(base, fmpq) and base.height_bits() * abs(exponent.p) <= _MAX_EXACT_BITS:
            return base ** int(exponent.p)
        return -logarithm.exp() if base < 0 and exponent.p % 2 == 1 else logarithm.exp()
    if base < 0:
        raise Undefined("raises a negative number to a power that is not whole")
    return logarithm.exp()
