"""Find the line at fault in a model file that did not load.

Blocks are read whole, which is quick but loses the lines. Only after a failure are they read again, line by line.
"""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from loopforest.engine.errors import ModelError, unknown_name
from loopforest.engine.models.checks import checked_constant, checked_label, checked_settings
from loopforest.engine.models.expression import NAME, parse
from loopforest.storage.models.compact_parts import read_errors

_QUOTES = "'''"
# Parsing a million ordinary numbers one by one would take a minute.
_ORDINARY_NUMBER = re.compile(r"-?[0-9]{1,99}(\.[0-9]{1,99}|/[1-9][0-9]{0,99})?([eE]-[0-9]{1,2})?")


@dataclass(frozen=True)
class _Block:
    """A part of the file that may be a block of lines. `text` is whatever the file has there.

    `check` takes the cells of a line. It raises if they are bad, and else returns what no other line may repeat.
    """

    place: str
    text: Any
    check: Callable[[list[str]], str]


def last_line(text: str) -> int:
    return text.count("\n") + (0 if text.endswith("\n") else 1)


def syntax_fault(text: str, complaint: str) -> str:
    """Write the message for a file that is not TOML, given the parser's complaint."""
    at_end = "at end of document" in complaint
    in_unfinished_line = f"at line {last_line(text)}," in complaint and not text.endswith("\n")
    if not at_end and not in_unfinished_line:
        return f"not valid TOML: {complaint}. Mend it there; names and expressions go in quotes."
    if at_end and _QUOTES in complaint:
        opening = text.count("\n", 0, text.rfind(_QUOTES)) + 1
        return (
            f"line {last_line(text)}: the file stops inside the block that opens on line {opening}, so it is cut off. "
            f"Copy or import it again, or close the block with {_QUOTES} if nothing is missing."
        )
    return (
        f"line {last_line(text)}: not valid TOML: {complaint}. If the file is cut off, copy or import it again. "
        "Otherwise close any open quote or bracket, and put names and expressions in quotes."
    )


def block_fault(document: dict[str, Any], text: str, message: str) -> str:
    """Describe the first bad line of any block, or else return the `message` with which the model was refused."""
    for block in _blocks(document):
        fault = _first_fault(block, text) if _has_lines(block.text) else None
        if fault is not None:
            return fault
    mutations = document.get("mutations")
    named_mutation = re.match(r"mutations\[(\d+)\]", message)
    if named_mutation and _has_lines(mutations):
        filled_rows = [row for row, line in enumerate(str(mutations).split("\n")) if line]
        row = filled_rows[int(named_mutation[1])]
        return f"{_line_name(str(mutations), row, text)}: {message}"
    return message


def _has_lines(value: object) -> bool:
    return isinstance(value, str) and "\n" in value


def _first_fault(block: _Block, text: str) -> str | None:
    first_rows: dict[str, int] = {}
    blank_rows_above = len(block.text) - len(block.text.lstrip("\n"))
    for row, line in enumerate(block.text.strip("\n").split("\n"), start=blank_rows_above):
        if not line and block.place == "mutations":
            continue
        try:
            if not line.strip():
                raise ModelError(f"the block of {block.place} has a blank line; remove it, or put back what it held.")
            key = block.check(line.split("\t"))
            if key in first_rows:
                earlier = _line_name(block.text, first_rows[key], text)
                raise ModelError(f"{block.place}: {key} is given twice, here and on {earlier}; keep one.")
            first_rows[key] = row
        except ModelError as error:
            return f"{_line_name(block.text, row, text)}: {error}"
    return None


def _line_name(block: str, row: int, text: str) -> str:
    """Name a row of a block, counted from 0, by its line in the whole text."""
    start = text.find(block)
    if start < 0:  # The block is written with escapes.
        return f"line {row + 1} of the block"
    lines_above = text.count("\n", 0, start)
    return f"line {lines_above + row + 1}"


def _blocks(document: dict[str, Any]) -> Iterator[_Block]:
    parameters = _names(document.get("parameters"))
    traits = _names(document.get("traits"))
    rule = _table_or_empty(document.get("landscape"))
    yield _Block("parameters", document.get("parameters"), _check_parameter)
    yield _Block("traits", document.get("traits"), partial(_check_trait, parameters, rule.get("reference")))
    if traits:
        mutations = document.get("mutations")
        first_line = str(mutations).lstrip("\n").partition("\n")[0]
        tagged = first_line.count("\t") > 2
        yield _Block("mutations", mutations, partial(_check_mutation, len(traits), tagged))
    yield _Block("landscape.changes", rule.get("changes"), _check_changes)
    for name, lines in _table_or_empty(document.get("conditions")).items():
        yield _Block(f"conditions.{name}", lines, partial(_check_condition, parameters))
    check_error = partial(_check_error, parameters | traits)
    yield _Block("errors", document.get("errors"), check_error)
    for name, lines in _table_or_empty(document.get("condition_errors")).items():
        yield _Block(f"condition_errors.{name}", lines, check_error)


def _table_or_empty(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _names(value: object) -> set[str]:
    if isinstance(value, str):
        return {line.partition("\t")[0] for line in value.split("\n") if line}
    return set(_table_or_empty(value))


def _unreadable_line(cells: list[str], remedy: str) -> ModelError:
    line = "\t".join(cells)
    return ModelError(f"{line[:60]!r} cannot be read; write {remedy}.")


def _pair(cells: list[str]) -> tuple[str, str]:
    if len(cells) != 2:
        raise _unreadable_line(cells, "a name, a tab and a value")
    return cells[0], cells[1]


def _check_parameter(cells: list[str]) -> str:
    name, value = _pair(cells)
    if not NAME.fullmatch(name) or not _ORDINARY_NUMBER.fullmatch(value):
        checked_settings({name: value}, "parameters.", None)
    return name


def _check_condition(parameters: Collection[str], cells: list[str]) -> str:
    name, _ = _pair(cells)
    if name not in parameters:
        raise ModelError(unknown_name("parameter", name, parameters))
    return _check_parameter(cells)


def _check_trait(parameters: Collection[str], reference: object, cells: list[str]) -> str:
    name, growth = _pair(cells)
    if not name.isprintable() or not name.strip():
        checked_label(name, "a trait's name")
    if isinstance(reference, str) and len(name) != len(reference):
        raise ModelError(f"the trait {name!r} is not as long as landscape.reference, {reference!r}; mend one.")
    if growth not in parameters and not _ORDINARY_NUMBER.fullmatch(growth):
        names = parse(growth, f"traits.{name}").tree.names
        for parameter in sorted(names):
            if parameter not in parameters:
                raise ModelError(f"traits.{name}: {unknown_name('parameter', parameter, parameters)}")
        if not names:
            checked_constant(growth, f"traits.{name}")
    return name


def _check_mutation(trait_count: int, tagged: bool, cells: list[str]) -> str:
    ends_are_traits = all(re.fullmatch(" *[0-9]{1,10} *", end) and int(end) < trait_count for end in cells[:2])
    if len(cells) != (4 if tagged else 3) or not ends_are_traits:
        rest = "a rate and a tag, which may be empty" if tagged else "a rate"
        remedy = f"two traits by their numbers from 0 to {trait_count - 1}, then {rest}, with tabs between"
        raise _unreadable_line(cells, remedy)
    return f"{cells[0]} -> {cells[1]}"


def _check_changes(cells: list[str]) -> str:
    changes = dict(zip(cells[::2], cells[1::2], strict=False))
    if cells != ["-"] and 2 * len(changes) != len(cells):
        raise _unreadable_line(cells, "each changed locus once, with its allele, between tabs")
    return ", ".join(f"{locus} {allele}" for locus, allele in sorted(changes.items())) or "-"


def _check_error(names: Collection[str], cells: list[str]) -> str:
    name, sizes = _pair(cells)
    if name not in names:
        raise ModelError(unknown_name("parameter or trait", name, names))
    read_errors(f"{name}\t{sizes}")
    return name
