"""What users can get wrong, and how they are told."""

import difflib
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal

# A larger count is rounded in a sentence.
_MAX_EXACT_COUNT = 10**15


class LoopforestError(Exception):
    """A mistake that you can mend, and the base class of loopforest's errors.

    The message says where the mistake is, which value is wrong, and what to do about it.

    See Also
    --------
    ModelError, CatalogError, QueryError : The common kinds.
    Notice : A warning about work that still succeeded.

    Examples
    --------
    >>> import loopforest as lf
    >>> try:
    ...     lf.examples("terapy")
    ... except lf.LoopforestError as error:
    ...     print(error)
    unknown example 'terapy'; did you mean 'therapy'?
    """


class ModelError(LoopforestError):
    """A model, or a table that should become one, is not valid.

    It is also raised when a trait, parameter or condition that you name is not in the model.

    Examples
    --------
    >>> import loopforest as lf
    >>> try:
    ...     lf.Model({"wild": 1.0, "mutant": 0.9}, [("wild", "mutant", -0.3)])
    ... except lf.ModelError as error:
    ...     print(error)
    mutations[0].rate is -0.3; a mutation rate cannot be negative. Give wild -> mutant a rate of 0 or more.
    """


class CatalogError(LoopforestError):
    """A catalog of forests cannot be built, opened, or used for this question.

    Examples
    --------
    >>> import loopforest as lf
    >>> try:
    ...     lf.info("missing.duckdb")
    ... except lf.CatalogError as error:
    ...     print(error)
    missing.duckdb: no such catalog. Check the path, or make one with `loopforest build`.
    """


class QueryError(LoopforestError):
    """A filter, query or option is not valid, or leaves nothing to compute.

    Examples
    --------
    >>> import loopforest as lf
    >>> try:
    ...     lf.Filter(max_loops=-1)
    ... except lf.QueryError as error:
    ...     print(error)
    max_loops is -1; it must be a whole number, 0 or more.
    """


class TooLarge(LoopforestError):
    """A refusal for size.

    `refusal` holds for every command. `elsewhere` points to other commands, and one that has a remedy of its own
    gives that instead.
    """

    def __init__(self, refusal: str, elsewhere: str = "") -> None:
        super().__init__(f"{refusal} {elsewhere}".rstrip())
        self.refusal = refusal


class ModelTooLarge(TooLarge, ModelError):
    """A model has too many traits for what is asked."""


class CatalogTooLarge(TooLarge, CatalogError):
    """Forests are too many to list or to store."""


class Notice(UserWarning):
    """A warning about a result or an import that still succeeded.

    A notice tells you, for example, that some traits die out, or what an importer assumed about a column. Silence them
    all with `warnings.simplefilter("ignore", loopforest.Notice)`. A result that has `notices` keeps their texts there.

    Examples
    --------
    With no back mutation, the fitter mutant replaces the wild type for good:

    >>> import loopforest as lf
    >>> import textwrap, warnings
    >>> model = lf.Model({"wild": 1.0, "mutant": 1.1}, [("wild", "mutant", 1e-6)])
    >>> with warnings.catch_warnings(record=True, action="always", category=lf.Notice) as caught:
    ...     result = lf.solve(model)
    >>> print(textwrap.fill(str(caught[0].message), 100))
    Not every trait can mutate into every other. These traits die out: wild. The result holds from any
    start.
    """


# Comparing a misspelled name with a million others would take minutes.
_MAX_COMPARED = 5000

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
    """Give each notice as a warning, unless this thread works quietly."""
    if _quiet.get():
        return
    for text in notices:
        warnings.warn(text, Notice, stacklevel=_callers_level())


def _callers_level() -> int:
    """Count the frames up to the user's own code, so that a notice points to the user's line."""
    level = 1
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("loopforest", "contextlib"):
        level += 1
        frame = frame.f_back
    return level


def join_names(names: Iterable[object], most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    all_names = list(names)
    shown = ", ".join(map(str, all_names[:most]))
    if len(all_names) > most:
        return f"{shown} and {len(all_names) - most:,} more"
    return shown


def count_text(count: int) -> str:
    """Write a count for a message. It may have hundreds of digits, and lie beyond the range of doubles."""
    if count <= _MAX_EXACT_COUNT:
        return f"{count:,}"
    return f"about {Decimal(count):.3g}"


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in "1 step" and "1,000 steps"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that a name is not known, and suggest the nearest that is."""
    choices = list(known)
    nearest = _nearest_name(str(name), choices)
    if nearest is not None:
        remedy = f"did you mean {nearest!r}?"
    elif choices:
        remedy = f"choose from {join_names(choices)}."
    else:
        remedy = "the model defines none."
    return f"unknown {kind} {name!r}; {remedy}"


def _nearest_name(name: str, choices: list[str]) -> str | None:
    folded_name = name.casefold()
    if len(choices) >= _MAX_COMPARED:
        choices = [choice for choice in choices if choice[:2].casefold() == folded_name[:2]][:_MAX_COMPARED]
    by_folded = {choice.casefold(): choice for choice in choices}
    # The name of a genotype may list the same mutations in another order.
    words = _sorted_words(folded_name)
    if len(words) > 1:
        for folded, choice in by_folded.items():
            if _sorted_words(folded) == words:
                return choice
    matches = difflib.get_close_matches(folded_name, by_folded, n=1)
    return by_folded[matches[0]] if matches else None


def _sorted_words(text: str) -> list[str]:
    return sorted(re.findall(r"\w+", text))


def match_name(name: str, known: Iterable[str]) -> str | None:
    """Find the known name that is spelled so, or else the only one that differs just in letter case."""
    matches = [choice for choice in known if choice.casefold() == name.casefold()]
    if name in matches:
        return name
    return matches[0] if len(matches) == 1 else None
