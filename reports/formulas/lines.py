"""Break a long formula into lines that fit a page."""

import re
from collections.abc import Iterator
from typing import Any

import sympy

from loopforest.reports.formulas.symbols import as_latex, ordered_terms

# In letters of a 10-point font, of which the narrowest usual page holds about 60.
_LINE, _PIECE = 50, 26


def _width(latex: str) -> float:
    """On the high side."""
    small = "".join(re.findall(r"_\{([\d,]+)\}", latex))
    plain = re.sub(r"_\{[\d,]+\}|\\(left|right|text|frac|bigl|bigr)\b|[{}^_ ]", "", latex)
    plain = re.sub(r"\\[A-Za-z]+", "x", plain)
    return len(plain) + 0.7 * len(small) + sum(1.3 if letter in "+-" else 0.7 * letter.isupper() for letter in plain)


def _pieces(part: Any, names: dict[Any, str], bracketed: bool = False) -> Iterator[str]:
    """A line may end after any of them."""
    whole = as_latex(part, names)
    if bracketed and part.is_Add and _width(whole) <= _PIECE:
        yield rf"\left({whole}\right)"
    elif _width(whole) <= _PIECE:
        yield whole
    elif part.is_Add:
        found = []
        for number, term in enumerate(ordered_terms(part)):
            minus = term.could_extract_minus_sign()
            first, *rest = _pieces(-term if minus else term, names, True)
            found += [("- " if minus else "+ " * bool(number)) + first, *rest]
        if bracketed:
            found[0] = rf"\bigl({found[0]}"
            found[-1] += r"\bigr)"
        yield from found
    elif part.is_Mul:
        for number, factor in enumerate(part.as_ordered_factors()):
            first, *rest = ["-"] if factor == -1 else _pieces(factor, names, True)
            yield from (r"\cdot " * bool(number and first[0].isdigit()) + first, *rest)
    elif part.is_Pow and part.base.is_Add:
        *most, last = _pieces(part.base, names, True)
        yield from (*most, f"{last}^{{{as_latex(part.exp, names)}}}")
    else:
        yield whole


def _lines(left: str, part: Any, names: dict[Any, str]) -> list[str]:
    lines = [""]
    for piece in _pieces(part, names):
        if lines[-1] and _width(lines[-1] + piece) > _LINE - _width(left) + 2:
            lines.append("")
        lines[-1] += f" {piece}"
    return [f"{left} &={lines[0]}", *(rf"&\quad{{}}{line}" for line in lines[1:])]


def equation(left: str, expression: Any, names: dict[Any, str]) -> str:
    """For math mode. A long ratio is written as N / D, with the two on lines of their own."""
    top, bottom = sympy.fraction(expression)
    if _width(left) + max(_width(as_latex(part, names)) for part in (top, bottom)) <= _LINE:
        return f"{left} = {as_latex(expression, names)}"
    if bottom == 1:
        lines = _lines(left, top, names)
    else:
        lines = [
            rf"\mathcal{{N}} / \mathcal{{D}} &= {left}",
            *_lines(r"\mathcal{N}", top, names),
            *_lines(r"\mathcal{D}", bottom, names),
        ]
        lines[0] = rf"{left} &= \mathcal{{N}} / \mathcal{{D}}" if _width(left) < 9 else lines[0]
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"
