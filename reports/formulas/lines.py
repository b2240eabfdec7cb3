"""Break a long formula into lines that fit a page."""

import re
from typing import Any

import sympy

from loopforest.reports.formulas.symbols import as_latex, ordered_terms

# In letters of a 10-point font, of which the narrowest usual page holds about 60.
_LINE_WIDTH = 50
_WIDEST_PIECE = 26
_WIDEST_ALIGNED_NAME = 9


def _width(latex: str) -> float:
    """Estimate the printed width in letters, on the high side. Subscripts are narrow; signs and capitals are wide."""
    subscripts = "".join(re.findall(r"_\{([\d,]+)\}", latex))
    plain = re.sub(r"_\{[\d,]+\}|\\(left|right|text|frac|bigl|bigr)\b|[{}^_ ]", "", latex)
    plain = re.sub(r"\\[A-Za-z]+", "x", plain)
    return len(plain) + 0.7 * len(subscripts) + sum(map(_extra_width, plain))


def _extra_width(letter: str) -> float:
    if letter in "+-":
        return 1.3
    return 0.7 if letter.isupper() else 0.0


def _pieces(part: Any, names: dict[Any, str], *, bracketed: bool = False) -> list[str]:
    """Cut an expression's LaTeX into pieces, after any of which a line may end. A sum may need to be `bracketed`."""
    uncut = as_latex(part, names)
    if _width(uncut) <= _WIDEST_PIECE:
        return [rf"\left({uncut}\right)" if bracketed and part.is_Add else uncut]
    if part.is_Add:
        pieces = _pieces_of_sum(part, names)
        if bracketed:
            pieces[0] = rf"\bigl({pieces[0]}"
            pieces[-1] += r"\bigr)"
        return pieces
    if part.is_Mul:
        return _pieces_of_product(part, names)
    if part.is_Pow and part.base.is_Add:
        pieces = _pieces(part.base, names, bracketed=True)
        pieces[-1] += f"^{{{as_latex(part.exp, names)}}}"
        return pieces
    return [uncut]


def _pieces_of_sum(total: Any, names: dict[Any, str]) -> list[str]:
    pieces: list[str] = []
    for term in ordered_terms(total):
        if term.could_extract_minus_sign():
            sign = "- "
            term = -term
        else:
            sign = "+ " if pieces else ""
        first, *rest = _pieces(term, names, bracketed=True)
        pieces += [sign + first, *rest]
    return pieces


def _pieces_of_product(product: Any, names: dict[Any, str]) -> list[str]:
    pieces: list[str] = []
    for factor in product.as_ordered_factors():
        first, *rest = ["-"] if factor == -1 else _pieces(factor, names, bracketed=True)
        if pieces and first[0].isdigit():
            first = rf"\cdot {first}"
        pieces += [first, *rest]
    return pieces


def _lines(left: str, part: Any, names: dict[Any, str]) -> list[str]:
    """Write `left = part` as the lines of an `aligned` environment."""
    lines = [""]
    for piece in _pieces(part, names):
        if lines[-1] and _width(lines[-1] + piece) > _LINE_WIDTH - _width(left) + 2:
            lines.append("")
        lines[-1] += f" {piece}"
    return [f"{left} &={lines[0]}", *(rf"&\quad{{}}{line}" for line in lines[1:])]


def equation(left: str, expression: Any, names: dict[Any, str]) -> str:
    """Write an equation for math mode. A long ratio is written as N / D, with the two on separate lines."""
    numerator, denominator = sympy.fraction(expression)
    if _width(left) + max(_width(as_latex(part, names)) for part in (numerator, denominator)) <= _LINE_WIDTH:
        return f"{left} = {as_latex(expression, names)}"
    if denominator == 1:
        lines = _lines(left, numerator, names)
    else:
        ratio = r"\mathcal{N} / \mathcal{D}"
        # A long name on the left would push all the other lines to the right.
        heading = f"{left} &= {ratio}" if _width(left) < _WIDEST_ALIGNED_NAME else f"{ratio} &= {left}"
        lines = [heading, *_lines(r"\mathcal{N}", numerator, names), *_lines(r"\mathcal{D}", denominator, names)]
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"
