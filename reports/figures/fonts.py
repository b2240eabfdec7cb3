"""Find installed fonts for the letters that the usual font lacks."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.font_manager import FontEntry, FontProperties, fontManager
from matplotlib.ft2font import FT2Font

from loopforest.engine.errors import join_names, notify

_REGULAR_WEIGHT, _BOLD_WEIGHT = 400, 700
# These claim every letter and draw a box or nothing, or keep other signs at the places of letters.
_PLACEHOLDERS = ("lastresort", "adobeblank", "adobenotdef", "cmex", "cmmi", "cmsy")


@dataclass(frozen=True)
class Fallback:
    """The font families to try after the usual one, and the letters that even they lack."""

    families: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()


def fallback_for(text: str) -> Fallback:
    if text.isascii():
        return Fallback()
    usual = _code_points(font_manager.findfont(FontProperties()))
    lacking = [letter for letter in dict.fromkeys(text) if letter.isprintable() and ord(letter) not in usual]
    families = {letter: _family_with(letter) for letter in lacking}
    return Fallback(
        tuple(dict.fromkeys(family for family in families.values() if family is not None)),
        tuple(letter for letter, family in families.items() if family is None),
    )


def notify_of_missing(letters: Sequence[str]) -> None:
    notify(
        f"No installed font has the letters {join_names(letters, 6)}, so figures may show boxes in their place. "
        "Install a font for their script, such as Noto Sans CJK for Chinese, Japanese and Korean, and run this again."
    )


@cache
def _code_points(path: str) -> frozenset[int]:
    """List a font's letters. There are none if it is damaged, or was removed after Matplotlib listed it."""
    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@cache
def _family_with(letter: str) -> str | None:
    for font in _installed_fonts():
        if ord(letter) in _code_points(font.fname):
            _stand_in_for_missing_weights(font)
            return font.name
    return None


def _stand_in_for_missing_weights(font: FontEntry) -> None:
    """List a font under the weights that its family lacks. Matplotlib would take it anyway, but log a complaint."""
    weights = {other.weight for other in fontManager.ttflist if (other.name, other.style) == (font.name, font.style)}
    for weight in {_REGULAR_WEIGHT, _BOLD_WEIGHT} - weights:
        fontManager.ttflist.append(replace(font, weight=weight))


@cache
def _installed_fonts() -> list[FontEntry]:
    """List one font of each family, with those that best match the usual one first."""
    # Matplotlib lists the fonts once and keeps that list on disk, so it misses any that were installed since.
    known = {font.fname for font in fontManager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - known):
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(path)
    by_family: dict[str, FontEntry] = {}
    for font in sorted(filter(_is_usable, fontManager.ttflist), key=_preference):
        by_family.setdefault(font.name, font)
    return list(by_family.values())


def _is_usable(font: FontEntry) -> bool:
    is_placeholder = font.name.lower().replace(" ", "").lstrip(".").startswith(_PLACEHOLDERS)
    # Of a collection of fonts in one file, not every version of Matplotlib reads more than the first.
    is_first = getattr(font, "index", 0) == 0
    return font.style == "normal" and is_first and not is_placeholder and Path(font.fname).is_file()


def _preference(font: FontEntry) -> tuple[int, bool, bool, str, str]:
    weight = font_manager.weight_dict[font.weight] if isinstance(font.weight, str) else font.weight
    return abs(weight - _REGULAR_WEIGHT), "Mono" in font.name, "Sans" not in font.name, font.name, font.fname
