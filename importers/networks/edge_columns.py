"""Find which columns of an edge list say from, to, rate and tag."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from loopforest.engine.errors import ModelError, join_names, notify
from loopforest.engine.options import Option
from loopforest.importers.scales import scale_in
from loopforest.importers.tables.numbers import is_number, is_text, looks_numeric
from loopforest.importers.tables.table import Table
from loopforest.importers.tables.words import error_kind, scale_notices, words

_WORDS = {
    "from": "from source src origin parent start ancestor ancestral initial old before original current reactant donor "
    "predecessor precursor wild wt ref reference von de desde quelle",
    "to": "to target tgt dst dest destination child end descendant derived final new after next product sink recipient "
    "mutant mutated successor offspring daughter into alt nach vers hacia ziel",
    "rate": "rate rates weight value mu probability prob k q intensity taux tasa",
    "tag": "tag tags label type class",
}
_REQUIRED = ("from", "to", "rate")
_PLAIN_RATES = ("rate", "mutation rate", "weight", "value", "mu")
_BACKWARD = {"back", "backward", "reverse", "rev", "off", "return"}
_IN_ORDER = (("a", "b"), ("1", "2"), ("0", "1"), ("u", "v"), ("x", "y"), ("i", "j"))


@dataclass(frozen=True)
class EdgeChoices:
    """The columns that the user has named: one for each of some roles (from, to, rate), and those to ignore."""

    by_role: Mapping[str, str | int | None]
    ignored: Sequence[str | int]


def headed_as(head: str) -> str | None:
    """Give the role that a head names, if it names just one."""
    if error_kind(head):
        return None
    head_words = set(words(head)) or set(words(head.lower()))
    if "rate" in head_words:
        return "rate"
    roles = head_words & {"from", "to"}
    if len(roles) != 1:
        roles = {role for role, known in _WORDS.items() if head_words & set(known.split())}
    roles = roles - {"tag"} or roles
    return roles.pop() if len(roles) == 1 else None


def edge_columns(whole: Table, choices: EdgeChoices) -> tuple[Table, dict[str, int]]:
    """Give the table under its header, and the column of each role.

    The user's choices come first, then what the heads say, and then the order of the remaining columns.
    """
    table = whole.with_header(_has_header(whole, choices))
    ignored = table.matching(choices.ignored, Option("ignore_column"))
    columns = _chosen_columns(table, choices)
    row_numbers = [0] if table.width > 3 and table.is_row_number(0) else []
    unused = [column for column in range(table.width) if column not in (*row_numbers, *ignored)]

    def free() -> list[int]:
        return [column for column in unused if column not in columns.values()]

    columns |= _columns_by_head(table, free(), taken=columns)
    columns |= _columns_by_position(table, free(), taken=columns)
    _check_is_directed(table, [*free(), columns["tag"]] if "tag" in columns else free())
    _notify_of_unread(table, columns["rate"], free() if choices.by_role["rate"] is None else [])
    return table, columns


def _has_header(whole: Table, choices: EdgeChoices) -> bool:
    first_row = whole.row(0)
    chosen_names = [name for name in (*choices.by_role.values(), *choices.ignored) if isinstance(name, str)]
    if any(name in first_row and not name.isdecimal() for name in chosen_names):
        return True
    is_text = not first_row[0] or not any(map(looks_numeric, first_row))
    return is_text and (whole.height > 1 or "rate" in map(str.lower, first_row))


def _chosen_columns(table: Table, choices: EdgeChoices) -> dict[str, int]:
    named = {role: name for role, name in choices.by_role.items() if name is not None}
    columns = {role: table.column(name, Option(f"{role}_column")) for role, name in named.items()}
    if len(set(columns.values())) < len(columns):
        raise ModelError(f"{table.place}: one column is named for two of from, to and rate; name another.")
    return columns


def _columns_by_head(table: Table, free: list[int], taken: Mapping[str, int]) -> dict[str, int]:
    roles = [role for role in _WORDS if role not in taken]
    return {role: fitting[0] for role in roles if (fitting := _columns_headed_as(table, role, free))}


def _columns_headed_as(table: Table, role: str, free: list[int]) -> list[int]:
    fitting = [column for column in free if headed_as(table.heads[column]) == role]
    if role == "rate":
        return _rate_columns(table, fitting, free)
    if role in ("from", "to") and len(fitting) > 1:
        plainest_words = _WORDS[role].split()[:3]
        return [column for column in fitting if table.heads[column].lower() in plainest_words]
    return fitting


def _columns_by_position(table: Table, free: list[int], taken: Mapping[str, int]) -> dict[str, int]:
    """Give the missing roles to the free columns, in their order."""
    missing = [role for role in _REQUIRED if role not in taken]
    if table.header is None and len(free) == len(missing) + 1:
        missing = [*missing, "tag"]
        _check_decimal_commas(table)
    if missing and len(free) != len(missing):
        raise ModelError(
            f"{table.place}: cannot tell from, to and rate among the columns {join_names(table.names)}. "
            f"Name them with {Option('from_column')}, {Option('to_column')} and {Option('rate_column')}."
        )
    if missing[-1:] == ["rate"]:
        free = _last_numeric_at_end(table, free)
    if missing[:2] == ["from", "to"]:
        _check_order(table, free[0], free[1])
    return dict(zip(missing, free, strict=False))


def _last_numeric_at_end(table: Table, columns: list[int]) -> list[int]:
    for column in reversed(columns):
        if not any(map(is_text, table.sample(column))):
            return [*(other for other in columns if other != column), column]
    return columns


def _check_is_directed(table: Table, columns: list[int]) -> None:
    for column in columns:
        if {"undirected", "mutual"} & set(map(str.lower, table.sample(column))):
            raise ModelError(
                f"{table.place}: column {table.names[column]} calls edges undirected, but each row is one mutation. "
                f"Add a row for each way back, and pass {Option('ignore_column', table.names[column])}."
            )


def _notify_of_unread(table: Table, rate_column: int, unread: list[int]) -> None:
    """Give notice of other columns that may hold the rates, and of a factor in their head."""
    for column in unread:
        has_fractions = any(is_number(cell) and not cell.isdecimal() for cell in table.sample(column))
        if has_fractions and not error_kind(table.heads[column]):
            notify(
                f"{table.place}: column {table.names[column]} is not read; "
                f"{Option('rate_column')} or {Option('ignore_column')} settles it."
            )
    rate_head = table.heads[rate_column]
    if scale_in(rate_head) is None:
        notify(*(f"{table.place}: {text}" for text in scale_notices([rate_head])))


def _rate_columns(table: Table, fitting: list[int], free: list[int]) -> list[int]:
    """Find the column of rates. A second one is refused, as its mutations would be lost."""
    numeric = [column for column in free if any(map(is_number, table.sample(column)))]
    backward = [column for column in numeric if _BACKWARD & set(words(table.heads[column]))]
    plain = [column for column in fitting if " ".join(words(table.heads[column])) in _PLAIN_RATES]
    rates = plain if len(plain) == 1 else sorted(set(fitting) & set(numeric))
    rivals = sorted({*rates, *backward})
    if len(rivals) > 1:
        raise ModelError(
            f"{table.place}: the columns {join_names(table.names[c] for c in rivals)} all hold rates. "
            f"Choose one with {Option('rate_column')}; a mutation back needs a row of its own."
        )
    return rates


def _check_order(table: Table, first: int, second: int) -> None:
    """Require unknown heads to be in order, as a and b are. Read backwards, a list gives a plausible answer."""
    heads = [re.sub(r"[\W_]", "", table.heads[column].lower()) for column in (first, second)]
    in_order = heads[0][:-1] == heads[1][:-1] and (heads[0][-1:], heads[1][-1:]) in _IN_ORDER
    if table.header is not None and any(heads) and not in_order:
        one, other = table.names[first], table.names[second]
        raise ModelError(
            f"{table.place}: nothing shows whether mutations lead from {one} to {other} or back. "
            f"Pass {Option('from_column', one)} or {Option('from_column', other)}."
        )
    notify(
        f"{table.place}: mutations are taken to lead from column {table.names[first]} "
        f"to column {table.names[second]}; {Option('from_column')} chooses the other."
    )


def _check_decimal_commas(table: Table) -> None:
    last = [table.sample(column) for column in (table.width - 2, table.width - 1)]
    if table.delimiter == "," and all(cell.isdecimal() for cells in last for cell in cells if cell):
        raise ModelError(
            f"{table.place}: {last[0][0]},{last[1][0]} may be a rate with a decimal comma, or a rate and a tag. "
            "Put quotes around such a rate, or head the columns from, to, rate, tag."
        )
