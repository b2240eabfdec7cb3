"""Find the line at fault in a model file that did not load.

Blocks are read whole, which is quick but loses the lines. Only after a failure are they read again, line by line.
"""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from loopforest.engine.errors import ModelError, unknown_name
from loopforest.engine.models.checks import checked_settings, constant, label
from loopforest.engine.models.expression import NAME, parse
from loopforest.storage.models.compact_parts import read_errors

_QUOTES = "'''"
# Parsing a million ordinary numbers one by one would take a minute.
_ORDINARY_NUMBER = re.compile(r"-?[0-9]{1,99}(\.[0-9]{1,99}|/[1-9][0-9]{0,99})?([eE]-[0-9]{1,2})?")


@dataclass(frozen=True)
class _Block:
    """`check` raises for the cells of a bad line, and returns what no other line may repeat."""

    place: str
    text: Any
    check: Callable[[list[str]], str]


def last_line(text: str) -> int:
    return text.count("\n") + (0 if text.endswith("\n") else 1)


def syntax_fault(text: str, complaint: str) -> str:
    """The message for a file that is not TOML."""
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
    """The first bad line of any block, or else the `message` with which the model was refused."""
    for block in _blocks(document):
        if _has_lines(block.text) and (fault := _first_fault(block, text)) is not None:
            return fault
    mutations = document.get("mutations")
    if _has_lines(mutations) and (named := re.match(r"mutations\[(\d+)\]", message)):
        filled = [row for row, line in enumerate(str(mutations).split("\n")) if line]
        return f"{_line_name(str(mutations), filled[int(named[1])], text)}: {message}"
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
            if (first := first_rows.setdefault(key, row)) != row:
                earlier = _line_name(block.text, first, text)
                raise ModelError(f"{block.place}: {key} is given twice, here and on {earlier}; keep one.")
        except ModelError as error:
            return f"{_line_name(block.text, row, text)}: {error}"
    return None


def _line_name(block: str, row: int, text: str) -> str:
    start = text.find(block)
    if start < 0:  # The block is written with escapes.
        return f"line {row + 1} of the block"
    lines_above = text.count("\n", 0, start)
    return f"line {lines_above + row + 1}"


def _blocks(document: dict[str, Any]) -> Iterator[_Block]:
    parameters, traits = _names(document.get("parameters")), _names(document.get("traits"))
    rule = _table(document.get("landscape"))
    yield _Block("parameters", document.get("parameters"), _check_parameter)
    yield _Block("traits", document.get("traits"), partial(_check_trait, parameters, rule.get("reference")))
    if traits:
        mutations = document.get("mutations")
        tagged = str(mutations).lstrip("\n").partition("\n")[0].count("\t") > 2
        yield _Block("mutations", mutations, partial(_check_mutation, len(traits), tagged))
    yield _Block("landscape.changes", rule.get("changes"), _check_changes)
    for name, lines in _table(document.get("conditions")).items():
        yield _Block(f"conditions.{name}", lines, partial(_check_condition, parameters))
    check_error = partial(_check_error, parameters | traits)
    yield _Block("errors", document.get("errors"), check_error)
    for name, lines in _table(document.get("condition_errors")).items():
        yield _Block(f"condition_errors.{name}", lines, check_error)


def _table(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _names(value: object) -> set[str]:
    if isinstance(value, str):
        return {line.partition("\t")[0] for line in value.split("\n") if line}
    return set(_table(value))


def _misshapen(cells: list[str], remedy: str) -> ModelError:
    line = "\t".join(cells)
    return ModelError(f"{line[:60]!r} cannot be read; write {remedy}.")


def _pair(cells: list[str]) -> tuple[str, str]:
    if len(cells) != 2:
        raise _misshapen(cells, "a name, a tab and a value")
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
        label(name, "a trait's name")
    if isinstance(reference, str) and len(name) != len(reference):
        raise ModelError(f"the trait {name!r} is not as long as landscape.reference, {reference!r}; mend one.")
    if growth not in parameters and not _ORDINARY_NUMBER.fullmatch(growth):
        names = parse(growth, f"traits.{name}").tree.names
        for parameter in sorted(names):
            if parameter not in parameters:
                raise ModelError(f"traits.{name}: {unknown_name('parameter', parameter, parameters)}")
        if not names:
            constant(growth, f"traits.{name}")
    return name


def _check_mutation(traits: int, tagged: bool, cells: list[str]) -> str:
    ends_are_traits = all(re.fullmatch(" *[0-9]{1,10} *", end) and int(end) < traits for end in cells[:2])
    if len(cells) != (4 if tagged else 3) or not ends_are_traits:
        rest = "a rate and a tag, which may be empty" if tagged else "a rate"
        remedy = f"two traits by their numbers from 0 to {traits - 1}, then {rest}, with tabs between"
        raise _misshapen(cells, remedy)
    return f"{cells[0]} -> {cells[1]}"


def _check_changes(cells: list[str]) -> str:
    changes = dict(zip(cells[::2], cells[1::2], strict=False))
    if cells != ["-"] and 2 * len(changes) != len(cells):
        raise _misshapen(cells, "each changed locus once, with its allele, between tabs")
    return ", ".join(f"{locus} {allele}" for locus, allele in sorted(changes.items())) or "-"


def _check_error(names: Collection[str], cells: list[str]) -> str:
    name, sizes = _pair(cells)
    if name not in names:
        raise ModelError(unknown_name("parameter or trait", name, names))
    read_errors(f"{name}\t{sizes}")
    return name
