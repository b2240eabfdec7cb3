"""What users can get wrong, and how they are told."""

import difflib
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from loopforest.engine.spelling import for_reader


class LoopforestError(Exception):
    """A mistake that the user can mend. The message gives the place, the value and the remedy."""

    def __str__(self) -> str:
        return for_reader(super().__str__())


class ModelError(LoopforestError):
    """A model, or a table meant to become one, is not valid."""


class CatalogError(LoopforestError):
    """A catalog cannot be built, opened or used for this question."""


class QueryError(LoopforestError):
    """A filter, query or option is not valid, or leaves nothing to compute."""


class Notice(UserWarning):
    """Something to know about a result or an import that still succeeded."""


_quiet = ContextVar("quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """Give no notices on this thread. Python's own filters of warnings are shared by all threads."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def notify(*notices: str) -> None:
    for text in () if _quiet.get() else notices:
        warnings.warn(for_reader(text), Notice, stacklevel=_callers_level())


def _callers_level() -> int:
    """So that a notice points to the user's own line."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("loopforest", "contextlib"):
        level, frame = level + 1, frame.f_back
    return level


def join_names(names: Iterable[object], most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    texts = list(names)
    return ", ".join(map(str, texts[:most])) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that a name is not known, and suggest the nearest that is."""
    choices = list(known)
    # Comparing a million names takes minutes.
    text = str(name).casefold()
    near = choices if len(choices) < 5000 else [each for each in choices if each[:2].casefold() == text[:2]][:5000]
    folded = {choice.casefold(): choice for choice in near}
    # Mutations may be listed in another order.
    words = sorted(re.findall(r"\w+", text))
    reordered = [own for own in folded if len(words) > 1 and sorted(re.findall(r"\w+", own)) == words]
    if nearest := reordered or difflib.get_close_matches(text, folded, n=1):
        remedy = f"did you mean {folded[nearest[0]]!r}?"
    else:
        remedy = f"choose from {join_names(choices)}." if choices else "the model defines none."
    return f"unknown {kind} {name!r}; {remedy}"


def match_name(name: str, known: Iterable[str]) -> str | None:
    """The known name that is spelled so, or else the only one that differs just in letter case."""
    alike = [choice for choice in known if choice.casefold() == name.casefold()]
    return name if name in alike else alike[0] if len(alike) == 1 else None
