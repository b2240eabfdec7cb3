"""Evaluate and differentiate an expression: exactly while it stays rational, else in very narrow balls."""

from collections.abc import Mapping

from flint import arb, fmpq

from loopforest.engine.expression import Node
from loopforest.engine.precision import ZERO_BITS, Number, current_bits, is_zero, working_precision

_MOST_EXACT_BITS = 20_000
_MOST_LOG = 1_000_000
_ZERO, _ONE = fmpq(0), fmpq(1)


class Undefined(ArithmeticError):
    """An expression has no value. The text completes "it ..."."""


def evaluate(node: Node, values: Mapping[str, Number]) -> Number:
    with working_precision(current_bits() + ZERO_BITS):
        return _walk(node, values, None)[0]


def slope(node: Node, values: Mapping[str, Number], parameter: str) -> Number:
    with working_precision(current_bits() + ZERO_BITS):
        found = _walk(node, values, parameter)[1]
    return _ZERO if found is None else found


def difference(left: Number, right: Number) -> Number:
    """Subtract two evaluated numbers. Those that agree to hundreds of digits, as sqrt(2)^2 and 2, tie."""
    with working_precision(current_bits() + ZERO_BITS):
        return _snap(left - right)


def _snap(number: Number) -> Number:
    return _ZERO if isinstance(number, arb) and number.contains(0) else number


def _walk(node: Node, values: Mapping[str, Number], parameter: str | None) -> tuple[Number, Number | None]:
    """The value, and its derivative or None where the parameter cannot move it."""
    if node.op == "number":
        return fmpq(node.number.numerator, node.number.denominator), None
    if node.op == "name":
        return values[node.name], _ONE if node.name == parameter else None
    parts = [_walk(arg, values, parameter) for arg in node.args]
    args = [value for value, _ in parts]
    value = _snap(_apply(node.op, *args))
    if isinstance(value, fmpq) and value.height_bits() > _MOST_EXACT_BITS:
        value = arb(value)
    # A factor or base that stays zero pins the whole, so (dose / k)^0.5 has a slope in k at no dose.
    pinning = parts if node.op == "*" else parts[:1] if node.op in "/^" and is_zero(value) else []
    if any(change is None and is_zero(part) for part, change in pinning):
        return value, None
    terms = [
        change * _partial(node.op, position, value, *args)
        for position, (_, change) in enumerate(parts)
        if change is not None
    ]
    return value, _snap(sum(terms[1:], terms[0])) if terms else None


def _apply(op: str, a: Number, b: Number = _ZERO) -> Number:
    match op:
        case "+":
            return a + b
        case "-":
            return a - b
        case "*":
            return a * b
        case "neg":
            return -a
        case "/":
            if is_zero(b):
                raise Undefined("divides by zero")
            return a / b
        case "^":
            return _power(a, b)
        case "sqrt":
            if a < 0:
                raise Undefined("takes the square root of a negative number")
            return arb(a).sqrt()
        case "exp":
            _check_size(arb(a))
            return _ONE if is_zero(a) else arb(a).exp()
    if not a > 0:
        raise Undefined("takes the logarithm of a number that is not positive")
    return arb(a).log() if op == "log" else arb(a).log() / arb(10).log()


def _check_size(logarithm: arb) -> None:
    if not abs(logarithm) < _MOST_LOG:
        raise Undefined("runs away, to a number far too large or too small to be a rate")


def _power(base: Number, exponent: Number) -> Number:
    if is_zero(base):
        if exponent < 0:
            raise Undefined("divides by zero")
        return _ONE if is_zero(exponent) else _ZERO
    logarithm = abs(arb(base)).log() * exponent
    _check_size(logarithm)
    if isinstance(exponent, fmpq) and exponent.q == 1:
        if isinstance(base, fmpq) and base.height_bits() * abs(exponent.p) <= _MOST_EXACT_BITS:
            return base ** int(exponent.p)
        return -logarithm.exp() if base < 0 and exponent.p % 2 == 1 else logarithm.exp()
    if base < 0:
        raise Undefined("raises a negative number to a power that is not whole")
    return logarithm.exp()


def _partial(op: str, position: int, value: Number, a: Number, b: Number = _ZERO) -> Number:
    """The derivative of an operation by its argument at `position`."""
    match op, position:
        case ("+", _) | ("-", 0):
            return _ONE
        case ("-", 1) | ("neg", _):
            return -_ONE
        case "*", _:
            return a if position else b
        case "/", _:
            return -value / b if position else _ONE / b
        case "^", 0:
            return _ZERO if is_zero(b) else b * _power(a, _snap(b - _ONE))
        case "^", 1:
            return _ZERO if is_zero(value) else value * _apply("log", a)
        case "exp", _:
            return value
        case "sqrt", _:
            return _apply("/", _ONE, value + value)
    return _ONE / a if op == "log" else _ONE / (a * arb(10).log())
