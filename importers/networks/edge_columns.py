"""Find which columns of an edge list say from, to, rate and tag."""

import re
from collections.abc import Mapping

from loopforest.engine.errors import ModelError, join_names, notify
from loopforest.importers.tables.numbers import is_missing, is_number, looks_numeric
from loopforest.importers.tables.table import Table
from loopforest.importers.tables.words import error_kind, scale_doubts, words

_WORDS = {
    "from": "from source src origin parent start ancestor ancestral initial old before original current reactant donor "
    "predecessor precursor wild wt ref reference von de desde quelle",
    "to": "to target tgt dst dest destination child end descendant derived final new after next product sink recipient "
    "mutant mutated successor offspring daughter into alt nach vers hacia ziel",
    "rate": "rate rates weight value mu probability prob k q intensity taux tasa",
    "tag": "tag tags label type class",
}
_PLAIN_RATES = ("rate", "mutation rate", "weight", "value", "mu")
_BACKWARD = {"back", "backward", "reverse", "rev", "off", "return"}
_IN_ORDER = (("a", "b"), ("1", "2"), ("0", "1"), ("u", "v"), ("x", "y"), ("i", "j"))


def headed_as(head: str) -> str | None:
    said = set(words(head)) or set(words(head.lower()))
    roles = [role for role, known in _WORDS.items() if said & set(known.split())]
    roles = [role for role in roles if role != "tag"] or roles
    ends = [role for role in ("from", "to") if role in said]
    return (
        None
        if error_kind(head)
        else "rate"
        if "rate" in said
        else ends[0]
        if len(ends) == 1
        else roles[0]
        if len(roles) == 1
        else None
    )


def edge_columns(whole: Table, chosen: Mapping[str, list[str | int]]) -> tuple[Table, dict[str, int]]:
    """`chosen` has the columns that the user named as from, to, rate or ignored."""
    first = whole.row(0)
    named = any(str(name) in first and not str(name).isdecimal() for names in chosen.values() for name in names)
    texts = not first[0] or not any(map(looks_numeric, first))
    table = whole.with_header(named or (texts and (whole.height > 1 or "rate" in map(str.lower, first))))
    ignored = table.matching(chosen["ignored"], "--ignore-column")
    found = {
        role: table.column(chosen[role][-1], f"--{role}-column") for role in ("from", "to", "rate") if chosen[role]
    }
    if len(set(found.values())) < len(found):
        raise ModelError(f"{table.place}: one column is named for two of from, to and rate; name another.")
    free = [
        c
        for c in range(table.width)
        if c not in (*ignored, *found.values()) and not (table.width > 3 and table.is_row_number(c))
    ]
    for role in _WORDS:
        fitting = [column for column in free if headed_as(table.heads[column]) == role]
        if role == "rate" and role not in found:
            fitting = _rates(table, fitting, free)
        if role in ("from", "to") and role not in found and len(fitting) > 1:
            fitting = [column for column in fitting if table.heads[column].lower() in _WORDS[role].split()[:3]][:1]
        if fitting and role not in found:
            found[role] = fitting[0]
    free = [column for column in free if column not in found.values()]
    missing = [role for role in ("from", "to", "rate") if role not in found]
    if table.header is None and len(free) == len(missing) + 1:
        missing.append("tag")
        _check_decimal_commas(table)
    if missing and len(free) != len(missing):
        raise ModelError(
            f"{table.place}: cannot tell from, to and rate among the columns {join_names(table.names)}. "
            "Name them with --from-column, --to-column and --rate-column."
        )
    if "rate" in missing and "tag" not in missing:
        numeric = [c for c in free if all(looks_numeric(cell) or is_missing(cell) for cell in table.sample(c))]
        free.sort(key=lambda column: numeric[-1:] == [column])
    if {"from", "to"} <= set(missing):
        _check_order(table, free[0], free[1])
    found |= dict(zip(missing, free, strict=False))
    _check_others(table, found, [column for column in free if column not in found.values()], bool(chosen["rate"]))
    return table, {role: found[role] for role in _WORDS if role in found}


def _check_others(table: Table, found: dict[str, int], others: list[int], settled: bool) -> None:
    for column in (*others, *(found[role] for role in found if role == "tag")):
        cells = {cell.lower() for cell in table.sample(column)}
        if cells & {"undirected", "mutual"}:
            raise ModelError(
                f"{table.place}: column {table.names[column]} calls edges undirected, but each row is one mutation. "
                f"Add a row for each way back, and pass --ignore-column {table.names[column]!r}."
            )
        fractions = any(is_number(cell) and not cell.isdecimal() for cell in cells)
        if column in others and fractions and not settled and not error_kind(table.heads[column]):
            notify(
                f"{table.place}: column {table.names[column]} is not read; --rate-column or --ignore-column settles it."
            )
    notify(*(f"{table.place}: {text}" for text in scale_doubts([table.heads[found["rate"]]])))


def _rates(table: Table, fitting: list[int], free: list[int]) -> list[int]:
    """A second column of rates would be lost."""
    numeric = [column for column in free if any(map(is_number, table.sample(column)))]
    backward = [column for column in numeric if _BACKWARD & set(words(table.heads[column]))]
    plain = [column for column in fitting if " ".join(words(table.heads[column])) in _PLAIN_RATES]
    rates = plain if len(plain) == 1 else [column for column in fitting if column in numeric]
    if len({*rates, *backward}) > 1:
        raise ModelError(
            f"{table.place}: the columns {join_names(table.names[c] for c in sorted({*rates, *backward}))} all hold rates. "
            "Choose one with --rate-column; a mutation back needs a row of its own."
        )
    return rates


def _check_order(table: Table, first: int, second: int) -> None:
    """Backwards, the list gives a plausible wrong answer. So unknown heads must at least be in order."""
    heads = [re.sub(r"[\W_]", "", table.heads[column].lower()) for column in (first, second)]
    if (
        table.header is not None
        and any(heads)
        and not (heads[0][:-1] == heads[1][:-1] and (heads[0][-1:], heads[1][-1:]) in _IN_ORDER)
    ):
        one, other = table.names[first], table.names[second]
        raise ModelError(
            f"{table.place}: nothing shows whether mutations lead from {one} to {other} or back. "
            f"Pass --from-column {one!r} or --from-column {other!r}."
        )
    notify(
        f"{table.place}: mutations are taken to lead from column {table.names[first]} "
        f"to column {table.names[second]}; --from-column chooses the other."
    )


def _check_decimal_commas(table: Table) -> None:
    last = [table.sample(column) for column in (table.width - 2, table.width - 1)]
    if table.delimiter == "," and all(cell.isdecimal() for cells in last for cell in cells if cell):
        raise ModelError(
            f"{table.place}: {last[0][0]},{last[1][0]} may be a rate with a decimal comma, or a rate and a tag. "
            "Put quotes around such a rate, or head the columns from, to, rate, tag."
        )
