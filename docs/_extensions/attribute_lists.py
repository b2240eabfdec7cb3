"""Show each entry of a docstring's Attributes section as it is written.

Where an attribute is a property, numpydoc would drop its description for the first sentence of the property's own
docstring. It leaves Other Parameters alone, so the section goes by that name while numpydoc reads it.
"""

from sphinx.application import Sphinx

_STAND_IN = "Other Parameters"
# numpydoc has Sphinx's default priority of 500.
_BEFORE_NUMPYDOC, _AFTER_NUMPYDOC = 400, 600


def rename_section(app: Sphinx, kind: str, name: str, member: object, options: object, lines: list[str]) -> None:
    if kind == "class" and "Attributes" in lines:
        heading = lines.index("Attributes")
        lines[heading : heading + 2] = [_STAND_IN, "-" * len(_STAND_IN)]


def restore_name(app: Sphinx, kind: str, name: str, member: object, options: object, lines: list[str]) -> None:
    if kind == "class" and f":{_STAND_IN}:" in lines:
        lines[lines.index(f":{_STAND_IN}:")] = ":Attributes:"


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", rename_section, priority=_BEFORE_NUMPYDOC)
    app.connect("autodoc-process-docstring", restore_name, priority=_AFTER_NUMPYDOC)
