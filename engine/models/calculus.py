"""Derivatives and factors of expressions, as expressions."""

from collections.abc import Mapping, Set
from fractions import Fraction

from loopforest.engine.models.arithmetic import evaluate
from loopforest.engine.models.expression import Node
from loopforest.engine.numbers.precision import Number, is_zero

ZERO, ONE, _TEN = (Node("number", number=Fraction(value)) for value in (0, 1, 10))


def _plus(left: Node, right: Node) -> Node:
    return right if left == ZERO else left if right == ZERO else Node("+", (left, right))


def _times(left: Node, right: Node) -> Node:
    return (
        ZERO if ZERO in (left, right) else right if left == ONE else left if right == ONE else Node("*", (left, right))
    )


def _over(left: Node, right: Node) -> Node:
    return left if left == ZERO or right == ONE else Node("/", (left, right))


def derivative(node: Node, parameter: str) -> Node:
    if parameter not in node.names:
        return ZERO
    total = ONE if node.op == "name" else ZERO
    for position, arg in enumerate(node.args):
        total = _plus(total, _times(derivative(arg, parameter), _partial(node, position)))
    return total


def _partial(node: Node, position: int) -> Node:
    """The derivative of an operation by its argument at `position`."""
    first, last = node.args[0], node.args[-1]
    match node.op, position:
        case ("+", _) | ("-", 0):
            return ONE
        case ("-", 1) | ("neg", _):
            return Node("neg", (ONE,))
        case "*", _:
            return first if position else last
        case "/", _:
            return Node("neg", (_over(node, last),)) if position else _over(ONE, last)
        case "^", 0:
            return _times(last, Node("^", (first, Node("-", (last, ONE)))))
        case "^", 1:
            return _times(node, Node("log", (first,)))
        case "exp", _:
            return node
        case "sqrt", _:
            return _over(ONE, _plus(node, node))
    return _over(ONE, first if node.op == "log" else _times(first, Node("log", (_TEN,))))


def slope(node: Node, values: Mapping[str, Number], parameter: str) -> Number:
    """The derivative at a point. Raises `Undefined` where there is none."""
    return evaluate(derivative(_without_pinned(node, values, parameter), parameter), values)


def _without_pinned(node: Node, values: Mapping[str, Number], parameter: str) -> Node:
    """A factor or base that stays zero pins the whole, so (dose / k)^n has slopes in k and n at no dose."""
    if parameter not in node.names:
        return ZERO if is_zero(evaluate(node, values)) else node
    args = tuple(_without_pinned(arg, values, parameter) for arg in node.args)
    if node.op == "^" and args[1] == ZERO:
        return ONE
    pinning = args if node.op == "*" else args[:1] if node.op in ("/", "^", "sqrt", "neg") else ()
    if ZERO in pinning and is_zero(evaluate(node, values)):
        return ZERO
    return Node(node.op, args, name=node.name)


def factored(node: Node, varying: Set[str]) -> tuple[Node, Node]:
    """A part that stays fixed and a part that varies, whose product is the expression."""
    if not node.names & varying:
        return node, ONE
    if node.op not in ("*", "/"):
        return ONE, node
    join = _times if node.op == "*" else _over
    left, right = (factored(arg, varying) for arg in node.args)
    return join(left[0], right[0]), join(left[1], right[1])
