"""Find a landscape's header rows, and transpose a table whose genotypes head its columns."""

import re
from collections.abc import Sequence

from loopforest.engine.errors import ModelError
from loopforest.engine.options import Option
from loopforest.importers.landscapes.genotype_columns import Labels, are_identifiers, numbered_labels_error
from loopforest.importers.landscapes.labels import BITS, SETS, WILD, Reading, are_numbered, read_labels
from loopforest.importers.landscapes.mutation_sets import has_substitution
from loopforest.importers.landscapes.vocabulary import hint, labels_replicates, without_replicate
from loopforest.importers.tables.numbers import is_missing, is_number, looks_numeric
from loopforest.importers.tables.table import Table

_MAX_HEADER_ROWS = 4
_COLUMNS_SAMPLED = 200


def is_numeric(cells: Sequence[str]) -> bool:
    """Whether most cells are numbers, so that one mistyped value is reported rather than its column ignored."""
    filled = [cell for cell in cells if not is_missing(cell)]
    return sum(map(looks_numeric, filled)) * 2 > len(filled) or (len(filled) == 2 and any(map(looks_numeric, filled)))


def _fits_below(label: str, below: Sequence[str]) -> bool:
    """Whether the first cell of a column is a genotype like the others."""
    reading = read_labels(list(dict.fromkeys([label, *below])))
    if reading is None or 0 in reading.strays or not label:
        return False
    if label in below or reading.style == BITS or reading.substituted:
        return True
    if reading.style == SETS and hint(label) and not re.fullmatch(WILD, label) and len(label) > 2:
        return False
    groups = reading.genotypes.groups
    return bool((groups == groups[reading.of_label[0]]).sum() > 1)


def _has_header(table: Table) -> bool:
    first = table.row(0)
    if (
        table.known_header_rows
        or table.height == 1
        or not first[0]
        or any(hint(cell) == "genotype" and len(cell) > 3 for cell in first)
    ):
        return True
    rest = table.with_rows(slice(1, None))
    for column, cell in enumerate(first[:_COLUMNS_SAMPLED]):
        if column > 0 and not looks_numeric(cell) and not is_missing(cell) and is_numeric(rest.sample(column)):
            # Beside a bit string or the wild type, that is a faulty value.
            return not re.fullmatch(rf"{WILD}|[01]{{2,}}", first[0]) or not _fits_below(first[0], rest.sample(0))
    below = rest.sample(0)
    if looks_numeric(first[0]) or _fits_below(first[0], below):
        return False
    reading = read_labels(list(dict.fromkeys(below)))
    return (
        bool(hint(first[0]))
        or is_numeric(below)
        or (reading is not None and reading.joined and not _resembles(first[0], reading))
    )


def _resembles(label: str, reading: Reading) -> bool:
    return bool(re.fullmatch(WILD, label)) or (
        reading.style != SETS and len(label) == len(reading.reference) and label.isupper()
    )


def _is_measured(cells: Sequence[str]) -> bool:
    return is_numeric(cells) and not all(re.fullmatch(r".|[01]+", cell) for cell in cells)


def _continues_header(table: Table, row: int) -> bool:
    """Whether a row under the header is a further row of it."""
    above, cells = table.row(row - 1), table.row(row)
    rest = table.with_rows(slice(row + 1, None))
    labels = rest.sample(0)
    measured = [c for c in range(1, min(table.width, _COLUMNS_SAMPLED)) if _is_measured(rest.sample(c))]
    filled = [cells[c] for c in measured if not is_missing(cells[c])]
    if filled and all(not looks_numeric(cell) and (hint(cell) or cell[0] in "([") for cell in filled):
        return True  # mean and sd, or units
    others = [c for c in range(min(table.width, _COLUMNS_SAMPLED)) if c not in measured and above[c] and cells[c]]
    if not measured or any(cells[c] in rest.sample(c) or _fits_below(cells[c], rest.sample(c)) for c in others[:8]):
        return False
    if len(cells[0]) > 3 and hint(cells[0]) in ("genotype", "condition", "replicate", "name"):
        return True
    if filled and not any(map(looks_numeric, filled)):
        return not cells[0] or not above[0] or bool(hint(cells[0]))
    heads = [above[c] for c in measured]
    if (all(heads) and len(set(heads)) == len(heads)) or looks_numeric(cells[0]):
        return False
    reading = read_labels(list(dict.fromkeys(labels)))
    if cells[0]:
        return reading is not None and reading.joined and not _fits_below(cells[0], labels)
    # Under repeated heads, an empty label is the wild type if the others are mutations and none is that.
    return reading is None or reading.style != SETS or reading.genotypes.distances().min() == 0


def _join_header_rows(rows: list[list[str]], labels_end: int) -> list[str]:
    """Join header rows into one. A head that spans several columns is written over the first of them only."""
    for cells in rows[:-1]:
        for column in range(max(1, labels_end + 1), len(cells)):
            cells[column] = cells[column] or cells[column - 1]
    heads = []
    for column, parts in enumerate(zip(*rows, strict=True)):
        distinct = list(dict.fromkeys(filter(None, parts)))
        if distinct and column < labels_end:
            distinct = [next((part for part in distinct if hint(part) == "genotype"), distinct[-1])]
        heads.append(" ".join([part for part in distinct if hint(part) != "value"] or distinct))
    return heads


def with_header(table: Table, row_count: int | None) -> Table:
    """Take the first `row_count` rows for the header, or as many as look like one."""
    if table.header is not None:
        return table
    count = row_count
    if count is None:
        count = table.known_header_rows or int(_has_header(table))
        while 0 < count < min(_MAX_HEADER_ROWS, table.height - 2) and _continues_header(table, count):
            count += 1
    numbered_by_pandas = count == len(table.levels) and any(map(labels_replicates, table.levels))
    if count < 2 and not numbered_by_pandas:
        return table.with_heads(table.row(0), 1) if count else table
    if count >= table.height:
        raise ModelError(
            f"{table.place}: {Option('header_rows')} is {count}, but the table has only {table.height} rows."
        )
    rest = table.with_rows(slice(count, None))
    rows = [table.row(row) for row in range(count)]
    labels_end = next((c for c in range(1, table.width) if _is_measured(rest.sample(c))), 1)
    for cells, kind in zip(rows, table.levels if numbered_by_pandas else [cells[0] for cells in rows], strict=True):
        if labels_replicates(kind):
            cells[labels_end:] = [
                cell if without_replicate(cell) is not None else f"rep {cell if cell.isdecimal() else k}"
                for k, cell in enumerate(cells[labels_end:], start=1)
            ]
    return table.with_heads(_join_header_rows(rows, labels_end), count)


def transpose_if_across(whole: Table, down: Labels | None, known: dict[int, str]) -> tuple[Table, list[str]] | None:
    """If genotypes head the columns, give the transposed table and the role of each former column.

    The user has `known` roles for some of those.
    """
    heads = whole.row(0)
    body = whole.with_rows(slice(1, None))
    edge = sorted({*range(min(whole.width, 8)), *range(max(0, whole.width - 4), whole.width)})
    labelling = sorted({*known, *(c for c in edge if _labels_rows(heads[c], heads[len(heads) // 2], body.sample(c)))})
    across = _read_heads([head for c, head in enumerate(heads) if c not in labelling])
    if 0 not in labelling and across is not None and 0 in across.strays:
        labelling.insert(0, 0)
    columns = [c for c in range(whole.width) if c not in labelling]
    labels = list(dict.fromkeys(heads[c] for c in columns))
    if are_numbered(labels) and (down is None or not down.plausible):
        raise numbered_labels_error(whole.place, labels)
    if not _heads_are_genotypes(_read_heads(labels), labels, down):
        return None
    roles = {c: known.get(c) or _row_role(whole.with_header(), c) for c in labelling}
    naming = [c for c in labelling if roles[c] == "condition"]
    table = whole.with_columns([*naming, *columns]).transposed()
    names = zip(*(table.row(row)[1:] for row in range(len(naming))), strict=True)
    header = [" ".join(filter(None, parts)) for parts in names] or [f"replicate {k}" for k in range(1, whole.height)]
    return table.with_heads(["genotype", *header], len(naming)), [roles.get(c, "value") for c in range(whole.width)]


def _read_heads(heads: Sequence[str]) -> Reading | None:
    labels = list(dict.fromkeys(heads))
    return read_labels(labels) if len(labels) > 1 else None


def _labels_rows(head: str, middle: str, cells: Sequence[str]) -> bool:
    """Whether a column says what the rows are, beside those that genotypes such as `middle` head."""
    if not head or not (is_numeric(cells) or all(map(is_missing, cells))):
        return True
    genotype = has_substitution(head) or re.fullmatch(WILD, head) or (head.isupper() and len(head) == len(middle))
    return len(head) > 2 and not genotype and bool(hint(head))


def _heads_are_genotypes(across: Reading | None, labels: list[str], down: Labels | None) -> bool:
    """Whether the heads `across` the top are more likely the genotypes than the labels `down` the rows."""
    if across is None or not across.joined or 2 * len(across.strays) > len(labels):
        return False
    if across.style != BITS and (are_identifiers(labels) or all(map(is_number, labels))):
        return False
    # The names of conditions and loci, such as AMP and AMC, can differ by one letter too.
    if across.style == BITS:
        telling = True
    elif across.style == SETS:
        telling = not across.bare_names
    else:
        telling = len(across.names) > 3 and len(across.reference) > 1 and across.joins_most_labels
    if down is None or down.reading is None or not down.plausible or not (down.sound or down.evident):
        return telling or (across.style == SETS and across.joins_most_labels and not (down and down.evident))
    if down.reading.substituted and down.sound and not across.substituted:
        return False  # a scan without its wild type joins few mutants, yet its labels leave no doubt
    # Doses of 0, 1, 10 and 100 in a header are no bit strings that lost their zeros.
    doses = across.padded and not down.reading.padded and down.columns == (0,)
    if doses or across.strays or (down.evident and down.reading.joins_most_labels):
        return False
    return telling and across.fit > down.reading.fit


def _row_role(table: Table, column: int) -> str:
    kind = hint(table.heads[column])
    counting = table.height > 1 and (kind in ("count", "name") or not table.heads[column]) and table.counts_rows(column)
    if labels_replicates(table.heads[column]) or counting:
        return "replicate"
    aside = kind in ("aside", "count") or (column > 0 and kind in ("value", "error"))
    return "ignored" if aside or not any(table.sample(column)) else "condition"
