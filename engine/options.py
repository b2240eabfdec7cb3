"""How a message names an option.

A message that gives a remedy often names an option, and Python and the command line spell it differently. So the
message holds an `Option`, by its name in Python, and whoever talks to the user decides how that is spelled:

>>> f"Choose another name, or pass {Option('force', True)}."
'Choose another name, or pass force=True.'

An option is spelled when the message is made. A message with one therefore cannot be a module's constant.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from typing import Protocol


@dataclass(frozen=True)
class Option:
    """An argument of a public function, with at most one of three kinds of value.

    `value` is one to pass as it stands: True for a switch, a number, the user's text, a mapping with one entry,
    or a list of texts for an option that can be repeated.
    `choice` is one of the option's own fixed words, such as "determinant".
    `placeholder` stands for a value that the user must supply, such as "N", or ("A", "B") for a pair.
    """

    name: str
    value: bool | int | float | str | Mapping[str, object] | list[str] | None = None
    _: KW_ONLY
    choice: str | None = None
    placeholder: str | tuple[str, ...] | None = None

    def __str__(self) -> str:
        return current_spelling().option(self)


@dataclass(frozen=True)
class Call:
    """A public function with some of its options, for a remedy that takes another command."""

    function: str
    options: tuple[Option, ...] = ()

    def __str__(self) -> str:
        return current_spelling().call(self)


class Spelling(Protocol):
    def option(self, option: Option) -> str: ...

    def call(self, call: Call) -> str: ...


class PythonSpelling:
    """Options as keyword arguments."""

    def option(self, option: Option) -> str:
        if option.choice is not None:
            return f'{option.name}="{option.choice}"'
        if isinstance(option.placeholder, tuple):
            return f"{option.name}=({', '.join(option.placeholder)})"
        if option.placeholder is not None:
            return f"{option.name}={option.placeholder}"
        if option.value is not None:
            return f"{option.name}={option.value!r}"
        return option.name

    def call(self, call: Call) -> str:
        if not call.options:
            return f"`{call.function}`"
        return f"`{call.function}(..., {', '.join(map(self.option, call.options))})`"


# One stack for the whole process, because a command's worker threads speak to the same user as its main thread.
_spellings: list[Spelling] = [PythonSpelling()]


def current_spelling() -> Spelling:
    return _spellings[-1]


@contextmanager
def spelled_by(spelling: Spelling) -> Iterator[None]:
    """Spell options in this way for as long as the block runs."""
    _spellings.append(spelling)
    try:
        yield
    finally:
        _spellings.remove(spelling)
