"""Print JSON for programs and plain tables for people."""

import json
import unicodedata
from collections.abc import Iterable, Sequence, Sized
from itertools import chain, islice

# The widths of columns come from this many rows, so that the rest can stream.
ROWS_MEASURED = 1000
COLUMN_GAP = "  "
# Indenting takes Python's slow encoder, and nobody reads a longer list than this.
_MAX_INDENTED_ITEMS = 20_000


def print_json(document: object) -> None:
    parts = document.values() if isinstance(document, dict) else ()
    is_large = any(isinstance(part, Sized) and len(part) > _MAX_INDENTED_ITEMS for part in parts)
    print(json.dumps(document, indent=None if is_large else 2, allow_nan=False))


def print_written(path: object, as_json: bool) -> None:
    if as_json:
        print_json({"path": str(path)})
    else:
        print(f"Wrote {path}")


def cell(value: object) -> str:
    """Write a value for a table."""
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    if isinstance(value, list):
        return f"[{', '.join(map(cell, value))}]"
    if isinstance(value, dict) and list(value) == ["source", "target"]:
        return " -> ".join(map(cell, value.values()))
    text = "" if value is None else str(value)
    # A control character from a file must not steer the terminal.
    return "".join(repr(letter)[1:-1] if unicodedata.category(letter) == "Cc" else letter for letter in text)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns. Numbers are never cut or wrapped, however narrow the terminal."""
    lines = ([cell(value) for value in row] for row in chain([header], rows))
    first_lines = list(islice(lines, ROWS_MEASURED))
    widths = [max(map(len, column)) for column in zip(*first_lines, strict=True)]
    first_lines.insert(1, ["-" * width for width in widths])
    for line in chain(first_lines, lines):
        print(COLUMN_GAP.join(text.ljust(width) for text, width in zip(line, widths, strict=True)).rstrip())


def print_sentences(sentences: Iterable[str]) -> None:
    """Print a paragraph, with a line for each sentence, and set it off from what is above it."""
    print()
    for sentence in sentences:
        print(sentence)


def print_facts(facts: dict[str, object]) -> None:
    """Print a line for each name and value, and skip the values that are empty."""
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        if value not in (None, ""):
            print(f"{name.ljust(width)}  {cell(value)}")
