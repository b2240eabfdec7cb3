"""Derivatives and factors of expressions, as expressions."""

from collections.abc import Mapping, Set
from fractions import Fraction

from loopforest.engine.models.arithmetic import evaluate
from loopforest.engine.models.expression import Node
from loopforest.engine.numbers.precision import Number, is_zero

ZERO, ONE, _TEN = (Node("number", number=Fraction(value)) for value in (0, 1, 10))


def _plus(left: Node, right: Node) -> Node:
    if left == ZERO:
        return right
    if right == ZERO:
        return left
    return Node("+", (left, right))


def _times(left: Node, right: Node) -> Node:
    if ZERO in (left, right):
        return ZERO
    if left == ONE:
        return right
    if right == ONE:
        return left
    return Node("*", (left, right))


def _over(left: Node, right: Node) -> Node:
    return left if left == ZERO or right == ONE else Node("/", (left, right))


def derivative(node: Node, parameter: str) -> Node:
    """Differentiate an expression by a parameter, with the chain rule."""
    if parameter not in node.names:
        return ZERO
    total = ONE if node.op == "name" else ZERO
    for position, arg in enumerate(node.args):
        total = _plus(total, _times(derivative(arg, parameter), _partial_derivative(node, position)))
    return total


def _partial_derivative(node: Node, position: int) -> Node:
    """Differentiate an operation by its argument at `position`."""
    first, last = node.args[0], node.args[-1]
    match node.op, position:
        case ("+", _) | ("-", 0):
            return ONE
        case ("-", 1) | ("neg", _):
            return Node("neg", (ONE,))
        case "*", 0:
            return last
        case "*", 1:
            return first
        case "/", 0:
            return _over(ONE, last)
        case "/", 1:
            return Node("neg", (_over(node, last),))
        case "^", 0:
            return _times(last, Node("^", (first, Node("-", (last, ONE)))))
        case "^", 1:
            return _times(node, Node("log", (first,)))
        case "exp", _:
            return node
        case "sqrt", _:
            return _over(ONE, _plus(node, node))
        case "log", _:
            return _over(ONE, first)
        case _:  # log10
            return _over(ONE, _times(first, Node("log", (_TEN,))))


def slope(node: Node, values: Mapping[str, Number], parameter: str) -> Number:
    """Evaluate the derivative at a point, or raise `Undefined` where there is none."""
    return evaluate(derivative(_fold_fixed_zeros(node, values, parameter), parameter), values)


def _fold_fixed_zeros(node: Node, values: Mapping[str, Number], parameter: str) -> Node:
    """Replace by 0 each part that stays zero while the parameter varies.

    So (dose / k)^n has slopes in k and n at no dose, where the chain rule would take the logarithm of zero.
    """
    if parameter not in node.names:
        return ZERO if is_zero(evaluate(node, values)) else node
    args = tuple(_fold_fixed_zeros(arg, values, parameter) for arg in node.args)
    if node.op == "^" and args[1] == ZERO:
        return ONE
    has_zero_factor = node.op == "*" and ZERO in args
    has_zero_base = node.op in ("/", "^", "sqrt", "neg") and args[0] == ZERO
    if (has_zero_factor or has_zero_base) and is_zero(evaluate(node, values)):
        return ZERO
    return Node(node.op, args, name=node.name)


def split_factors(node: Node, varying: Set[str]) -> tuple[Node, Node]:
    """Split an expression into a factor that stays fixed and a factor that varies."""
    if not node.names & varying:
        return node, ONE
    if node.op not in ("*", "/"):
        return ONE, node
    combine = _times if node.op == "*" else _over
    left_fixed, left_varying = split_factors(node.args[0], varying)
    right_fixed, right_varying = split_factors(node.args[1], varying)
    return combine(left_fixed, right_fixed), combine(left_varying, right_varying)
