"""Rate expressions: parsed into a small tree, never handed to `eval`."""

import math
import numbers
import re
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NoReturn

from loopforest.engine.errors import ModelError, unknown_name

FUNCTIONS = ("exp", "log", "log10", "sqrt")
NAME = re.compile(r"[^\W\d]\w*")
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{NUMBER.pattern}|{NAME.pattern}|\*\*|\S")
# Trees are walked by recursion, which must stay within Python's limit.
_MAX_DEPTH = 150
# Numbers are read exactly, so 1e99999999999 would fill the memory.
_MAX_DIGITS = 2000


@dataclass(frozen=True)
class Node:
    """An operation with its arguments. `op` is "number", "name", "neg", a function's name, or one of + - * / ^."""

    op: str
    args: tuple["Node", ...] = ()
    number: Fraction = Fraction(0)
    name: str = ""

    @cached_property
    def names(self) -> frozenset[str]:
        """The parameters that the expression names."""
        return frozenset([self.name]) if self.name else frozenset().union(*(arg.names for arg in self.args))

    @cached_property
    def _hash(self) -> int:
        return hash((self.op, self.args, self.number, self.name))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type["Node"], tuple[object, ...]]:
        # Another process hashes text differently, so the cached hash must stay behind.
        return Node, (self.op, self.args, self.number, self.name)

    @cached_property
    def depth(self) -> int:
        return 1 + max((arg.depth for arg in self.args), default=0)


@dataclass(frozen=True)
class Expression:
    """A rate as it was typed. Two are equal when they parse alike."""

    tree: Node = field(repr=False)
    text: str = field(compare=False)

    def __str__(self) -> str:
        return self.text


Rate = str | int | float | Fraction | Decimal | Expression


def parse(value: object, place: str) -> Expression:
    """Read a number or an expression. A float stands for the shortest decimal that prints it."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real | Decimal):
        raise ModelError(f'{place} is {value!r}; give a number, or an expression in quotes such as "2 * mu".')
    text = str(value).strip()
    if text.lstrip("+-").lower() in ("nan", "inf", "infinity"):
        raise ModelError(f"{place} is {text}; it must be a finite number.")
    try:
        return Expression(_parse_tree(text), text)
    except ValueError as error:
        raise ModelError(f"{place} is {text[:200]!r}; {error}") from None


@lru_cache(maxsize=4096)
def _parse_tree(text: str) -> Node:
    parser = _Parser(_TOKEN.findall(text.replace("−", "-")))
    tree = parser.sum()
    if parser.tokens:
        parser.reject()
    return tree


class _Parser:
    """Recursive descent, with Python's rules: powers bind to the right, and tighter than a sign before them.

    `tokens` holds those still to be read, with the next one last.
    """

    def __init__(self, tokens: list[str]) -> None:
        self.tokens = ["^" if token == "**" else token for token in reversed(tokens)]
        self.nesting = 0

    def reject(self) -> NoReturn:
        if not self.tokens:
            raise ValueError("it ends too early. Complete the expression.")
        if self.tokens[-1] == ",":
            raise ValueError("it holds a comma. Write decimals with a point, and no separator between thousands.")
        raise ValueError(
            f"{self.tokens[-1]!r} is not expected there. Use numbers, parameters, + - * / ** ^, "
            f"parentheses and {', '.join(FUNCTIONS)}."
        )

    def take(self, *wanted: str) -> str:
        """Remove and return the next token if it is one of these, and else return ""."""
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else ""

    def check_depth(self, depth: int) -> None:
        if depth > _MAX_DEPTH:
            raise ValueError(f"it is more than {_MAX_DEPTH} operations deep. Simplify it.")

    def sum(self) -> Node:
        node = self.product()
        while op := self.take("+", "-"):
            node = Node(op, (node, self.product()))
            self.check_depth(node.depth)
        return node

    def product(self) -> Node:
        node = self.signed_power()
        while op := self.take("*", "/"):
            node = Node(op, (node, self.signed_power()))
            self.check_depth(node.depth)
        return node

    def signed_power(self) -> Node:
        self.nesting += 1
        self.check_depth(self.nesting)
        if self.take("+"):
            node = self.signed_power()
        elif self.take("-"):
            node = Node("neg", (self.signed_power(),))
        else:
            node = self.atom()
            if self.take("^"):
                node = Node("^", (node, self.signed_power()))
        self.nesting -= 1
        return node

    def rest_of_parentheses(self) -> Node:
        node = self.sum()
        if not self.take(")"):
            self.reject()
        return node

    def atom(self) -> Node:
        if self.take("("):
            return self.rest_of_parentheses()
        if self.tokens and NUMBER.fullmatch(self.tokens[-1]):
            return Node("number", number=_exact_number(self.tokens.pop()))
        if not self.tokens or not NAME.fullmatch(self.tokens[-1]):
            self.reject()
        name = self.tokens.pop()
        if not self.take("("):
            return Node("name", name=name)
        if name not in FUNCTIONS:
            raise ValueError(unknown_name("function", name, FUNCTIONS))
        return Node(name, (self.rest_of_parentheses(),))


def _exact_number(token: str) -> Fraction:
    exponent = float(token.lower().partition("e")[2] or 0)
    if len(token) + math.fabs(exponent) > _MAX_DIGITS:
        raise ValueError(f"a number in it has more than {_MAX_DIGITS} digits. Use other units.")
    return Fraction(token)
