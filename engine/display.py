"""Lets objects show themselves in Jupyter, though the code that draws them lies in a higher layer."""

from collections.abc import Callable
from typing import ClassVar


class Displayable:
    """An object that Jupyter shows as HTML, once `display_with` has said how."""

    _render: ClassVar[Callable[[object], str | None]] = staticmethod(lambda thing: None)

    def _repr_html_(self) -> str | None:
        return Displayable._render(self)


def display_with(render: Callable[[object], str | None]) -> None:
    """Set the function that gives an object's HTML, or None if it has no such view."""
    Displayable._render = staticmethod(render)
