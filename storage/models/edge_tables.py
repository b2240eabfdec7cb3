"""`read_edges`: a list of mutations as a model."""

from loopforest.engine.errors import ModelError, listed, notify
from loopforest.engine.models.model import Model, Mutation
from loopforest.storage.models.growth_tables import growth_of
from loopforest.storage.tables.exact_text import fraction
from loopforest.storage.tables.numbers import is_missing, is_number
from loopforest.storage.tables.table import DecimalMark, Table, TableSource, read_table

HEADINGS = {
    "from": ("from", "source", "src", "origin", "parent", "start"),
    "to": ("to", "target", "dst", "dest", "destination", "child", "end"),
    "rate": ("rate", "mutation rate", "mutation_rate", "weight", "value", "mu"),
    "tag": ("tag", "tags", "label", "type", "class"),
}


def read_edges(
    table: TableSource,
    *,
    growth: TableSource = None,
    name: str = "",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> Model:
    """Read the columns from, to, rate and an optional tag, from a path or a data frame.

    Growth rates come from `growth`, a table or a mapping of traits to rates, or are zero.
    """
    read, columns = _columns(read_table(table, sheet=sheet, encoding=encoding, decimal=decimal))
    edges = []
    lines: dict[tuple[str, str], int] = {}
    for row in read.rows:
        source, target = (row.cells[columns[key]] for key in ("from", "to"))
        rate, place = read.number(row, columns["rate"]), f"{read.place}, line {row.line}"
        if not source or not target:
            raise ModelError(f"{place}: a trait is missing; each mutation needs from, to and rate.")
        if source == target:
            raise ModelError(f"{place} leads from {source!r} to itself; remove it. Growth rates go in --growth.")
        if (source, target) in lines:
            raise ModelError(
                f"{place} is a duplicate of line {lines[source, target]}, {source} -> {target}; "
                "list each edge once, with the sum of its rates."
            )
        if fraction(rate, read.at(row, columns["rate"])) < 0:
            raise ModelError(f"{place}: the rate is {rate}; a mutation rate cannot be negative.")
        lines[source, target] = row.line
        tag = row.cells[columns["tag"]] if "tag" in columns else ""
        edges.append(Mutation(source, target, rate, None if is_missing(tag) else tag))
    traits = list(dict.fromkeys(trait for edge in lines for trait in edge))
    notify(f"{read.place}: " + ", ".join(f"{key} is column {read.names[c]}" for key, c in columns.items()) + ".")
    if growth is None:
        notify(f"{read.place}: no --growth was given, so all growth rates are zero.")
        return Model(dict.fromkeys(traits, 0), edges, name=name)
    return Model(growth_of(read_table(growth, encoding=encoding, decimal=decimal), traits, False), edges, name=name)


def _columns(whole: Table) -> tuple[Table, dict[str, int]]:
    first = [cell.lower() for cell in whole.rows[0].cells]
    table = whole.with_header(
        (not first[0] or not any(map(is_number, first))) and (len(whole.rows) > 1 or "rate" in first)
    )
    named = {key: column for key, aliases in HEADINGS.items() if (column := table.find(aliases)) is not None}
    free = [
        c for c in range(table.width) if c not in named.values() and not (table.width > 3 and table.is_row_number(c))
    ]
    missing = [key for key in ("from", "to", "rate") if key not in named]
    # Without known names the columns count in order, but only where that leaves no choice.
    if table.header is None and len(free) == 4:
        missing.append("tag")
    if missing and len(free) != len(missing):
        raise ModelError(
            f"{table.place}: cannot tell from, to and rate among the columns {listed(table.names)}. "
            "Head them so, with tag for a fourth if you like."
        )
    found = named | dict(zip(missing, free, strict=False))
    return table, {key: found[key] for key in HEADINGS if key in found}
