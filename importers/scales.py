"""A power of ten in the head of a column, as in "rate (x10^-7)".

Authors use that form both for "multiply these numbers by" and for "these numbers were multiplied by", so it is a
question. Only "in units of 1e-7" leaves no doubt.
"""

import re
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from loopforest.engine.errors import ModelError
from loopforest.engine.options import Option
from loopforest.importers.tables.exact_text import fraction, fraction_text

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺−–", "0123456789-+--")
_POWER = r"(?:10 ?(?:\^|\*\*) ?[({]?|1?e|10(?=[-⁻−–⁺⁰¹²³⁴-⁹]))(?P<exponent>[-+⁻⁺−–]?[\d⁰¹²³⁴-⁹]{1,2})(?![\d.])"
_FACTOR = rf"(?:{_POWER}|1(?P<zeros>0{{2,9}})(?![\d.]))"
# After anything but a rate's unit, as in "1e-3 M", the number is a dose.
_RATE_UNIT = r"(?= ?(?:$|[)}\]/,;]|per\b|1/|(?:h|hr|min|s|d|day|gen)\b))"
_SCALES = (
    re.compile(rf"(?i)(?:(?<![a-z])(?<!^)x|[×*·]|units of) ?{_FACTOR}{_RATE_UNIT}"),
    re.compile(rf"(?i)(?:[(\[/,] ?| )(?=1){_POWER}{_RATE_UNIT}"),
)


class Scale(NamedTuple):
    """The power of ten that a head names, and whether it says plainly that this is the unit of the numbers."""

    exponent: int
    is_unit: bool


def scale_in(head: str) -> Scale | None:
    for pattern in _SCALES:
        if match := pattern.search(head):
            power = match["exponent"]
            exponent = int(power.translate(_SUPERSCRIPTS)) if power else len(match["zeros"])
            return Scale(exponent, is_unit=match[0].lower().startswith("units of")) if exponent else None
    return None


def unit_exponent(head: str, place: str, *, can_replace: bool) -> int:
    """Give the power of ten that is the unit of a column, or ask for it. `can_replace` if an option can mend heads."""
    scale = scale_in(head)
    if scale is None:
        return 0
    if scale.is_unit:
        return scale.exponent
    heads = [f"rate in units of 1e{exponent}" for exponent in (scale.exponent, -scale.exponent)]
    if can_replace:
        first, second = (f"pass {Option('replace', {head: new_head})}" for new_head in heads)
    else:
        first, second = (f"change the head to {new_head!r}" for new_head in heads)
    raise ModelError(_question(place, head, scale, first, second))


def transform_question(place: str, head: str, scale: Scale) -> str:
    """Ask which way a factor in the head of a landscape's values is meant."""
    first, second, unchanged = (
        Option("transform", formula) for formula in (f"value*1e{scale.exponent}", f"value*1e{-scale.exponent}", "value")
    )
    return f"{_question(place, head, scale, f'pass {first}', f'pass {second}')} {unchanged} keeps them as they stand."


def _question(place: str, head: str, scale: Scale, first_remedy: str, second_remedy: str) -> str:
    return (
        f"{place}: the head {head!r} puts a factor on its numbers. If 3 stands for 3e{scale.exponent}, "
        f"{first_remedy}; if for 3e{-scale.exponent}, {second_remedy}."
    )


def scaled(texts: Sequence[str], exponent: int, place: str) -> list[str]:
    """Multiply numbers by a power of ten, exactly."""
    if exponent == 0:
        return list(texts)
    factor = Fraction(10) ** exponent
    return [fraction_text(fraction(text, place) * factor) for text in texts]
