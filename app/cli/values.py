"""Read what is typed after a flag: lists, counts and NAME=VALUE."""

from collections.abc import Container
from contextlib import suppress

from loopforest.engine.errors import QueryError


def parse_assignments(texts: list[str] | None, flag: str, shape: str, *, any_name: bool = False) -> dict[str, str]:
    """Read the NAME=VALUE of a repeated flag. `shape` shows in messages how to write one.

    With `any_name`, a name may hold = itself, as a trait's or a tag's may and a parameter's may not.
    """
    values: dict[str, str] = {}
    for text in texts or []:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or not value or ("=" in name and not any_name):
            raise QueryError(f"{flag} is {text!r}; write it as {shape}, and repeat {flag} for each.")
        if name in values and values[name] != value:
            raise QueryError(f"{flag} gives {name} twice, as {values[name]} and {value}; keep one.")
        values[name] = value
    return values


def parse_start(texts: list[str] | None, traits: Container[str]) -> dict[str, str] | None:
    """Read --start. A trait alone stands for one individual, even if its name holds =."""
    entries = [f"{text}=1" if "=" not in text or text in traits else text for text in texts or []]
    return parse_assignments(entries, "--start", "TRAIT or TRAIT=N", any_name=True) or None


def parse_grids(vary: list[str] | None) -> dict[str, str]:
    return parse_assignments(vary, "--vary", "NAME=LO:HI:COUNT, NAME=LO:HI:COUNT:log or NAME=V1,V2")


def parse_count(text: str, flag: str, least: int = 0) -> int:
    """Read a whole number, which may be written as 1e9."""
    with suppress(ValueError):
        number = float(text)
        if number.is_integer() and number >= least:
            # A double would round a long run of digits.
            return int(text) if text.isdigit() else int(number)
    raise QueryError(f"{flag} is {text!r}; it must be a whole number, {least} or more.")


def parse_names(text: str | None) -> list[str]:
    """Read a list with commas."""
    return [name.strip() for name in (text or "").split(",") if name.strip()]
