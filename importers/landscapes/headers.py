"""Find a landscape's header rows, and transpose a table whose genotypes head its columns."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from loopforest.engine.errors import ModelError
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.options import Option
from loopforest.importers.columns.vocabulary import has_dose_unit, hint, labels_replicates, without_replicate
from loopforest.importers.landscapes.genotype_columns import Labels, are_identifiers, numbered_labels_error
from loopforest.importers.landscapes.labels import BITS, SETS, WILD, Reading, are_numbered, read_labels
from loopforest.importers.landscapes.mutation_sets import has_substitution
from loopforest.importers.tables.numbers import has_unit, is_missing, is_number, looks_numeric, readings
from loopforest.importers.tables.table import Table

_MAX_HEADER_ROWS = 4
_COLUMNS_SAMPLED = 200
# Replicates differ on average by less than one of these shares of their size, or of their spread over the genotypes.
_GAP_PER_SIZE, _GAP_PER_SPREAD = 0.1, 0.5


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
    if table.known_header_rows or table.height == 1 or not first[0] or any(map(_names_genotypes, first)):
        return True
    rest = table.with_rows(slice(1, None))
    if _has_text_over_numbers(first, rest):
        # Beside a bit string or the wild type, that is a faulty value.
        return not re.fullmatch(rf"{WILD}|[01]{{2,}}", first[0]) or not _fits_below(first[0], rest.sample(0))
    return _heads_labels(first[0], rest.sample(0))


def _names_genotypes(cell: str) -> bool:
    return hint(cell) == "genotype" and len(cell) > 3


def _has_text_over_numbers(cells: Sequence[str], rest: Table) -> bool:
    return any(
        not looks_numeric(cell) and not is_missing(cell) and is_numeric(rest.sample(column))
        for column, cell in enumerate(cells[1:_COLUMNS_SAMPLED], start=1)
    )


def _heads_labels(cell: str, labels: Sequence[str]) -> bool:
    """Whether a cell is the head of the labels below it, and not one of them."""
    if looks_numeric(cell) or _fits_below(cell, labels):
        return False
    if hint(cell) or is_numeric(labels):
        return True
    reading = read_labels(list(dict.fromkeys(labels)))
    return reading is not None and reading.joined and not _resembles(cell, reading)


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
    measured = [c for c in range(1, min(table.width, _COLUMNS_SAMPLED)) if _is_measured(rest.sample(c))]
    filled = [cells[c] for c in measured if not is_missing(cells[c])]
    if _are_statistics_or_units(filled):
        return True
    if not measured or _has_label_of_data(above, cells, rest, measured):
        return False
    if _names_header_row(cells[0]):
        return True
    if filled and not any(map(looks_numeric, filled)):
        return not cells[0] or not above[0] or bool(hint(cells[0]))
    return _tells_heads_apart(above, cells, rest, measured)


def _are_statistics_or_units(cells: Sequence[str]) -> bool:
    return bool(cells) and all(not looks_numeric(cell) and (hint(cell) or cell[0] in "([") for cell in cells)


def _has_label_of_data(above: Sequence[str], cells: Sequence[str], rest: Table, measured: Sequence[int]) -> bool:
    labelling = [c for c in range(min(rest.width, _COLUMNS_SAMPLED)) if c not in measured and above[c] and cells[c]]
    return any(cells[c] in rest.sample(c) or _fits_below(cells[c], rest.sample(c)) for c in labelling[:8])


def _names_header_row(corner: str) -> bool:
    return len(corner) > 3 and hint(corner) in ("genotype", "condition", "replicate", "name")


def _tells_heads_apart(above: Sequence[str], cells: Sequence[str], rest: Table, measured: Sequence[int]) -> bool:
    """Whether a row of numbers, such as doses, completes heads that are repeated or empty."""
    heads = [above[c] for c in measured]
    if (all(heads) and len(set(heads)) == len(heads)) or looks_numeric(cells[0]):
        return False
    labels = rest.sample(0)
    reading = read_labels(list(dict.fromkeys(labels)))
    if not cells[0]:
        # An empty label is the wild type if the others are mutations and none is that.
        return reading is None or reading.style != SETS or reading.genotypes.distances().min() == 0
    if reading is None or not reading.joined or _fits_below(cells[0], labels):
        return False
    return not _is_distant_genotype(cells, reading, rest, measured)


def _is_distant_genotype(cells: Sequence[str], reading: Reading, rest: Table, measured: Sequence[int]) -> bool:
    """Whether a row is data, though no single change joins its label to those below."""
    numbers = [cells[c] for c in measured]
    if _resembles(cells[0], reading) and len(set(numbers)) == len(numbers) and not _is_setting(cells[0]):
        return True
    return all(_is_like_measurement(cells[c], rest.sample(c)) for c in measured)


def _is_setting(corner: str) -> bool:
    return hint(corner) == "condition" or has_dose_unit(corner)


def _sizes(cells: Sequence[str]) -> Doubles:
    """Read cells closely enough to compare them, with NaN for any that is no decimal."""
    texts = (next(iter(readings(cell).values()), "nan") for cell in cells)
    return np.array([np.nan if "/" in text else float(text) for text in texts])


def _is_like_measurement(cell: str, below: Sequence[str]) -> bool:
    """Whether a number is of the size of those below, and has more digits than a round dose."""
    sizes = _sizes(below)
    sizes = sizes[np.isfinite(sizes)]
    if not len(sizes) or len(re.sub(r"\D", "", cell).lstrip("0")) < 2:
        return False
    return bool(abs(_sizes([cell])[0] - sizes.mean()) <= 2 * np.ptp(sizes))


def _head_of_labels(parts: Sequence[str]) -> str:
    """Choose among the cells over a column of labels. "dose" under "strain" says what its own row holds."""
    for part in parts:
        if hint(part) == "genotype":
            return part
    return parts[0] if hint(parts[0]) == "name" and _is_setting(parts[-1]) else parts[-1]


def _join_header_rows(rows: list[list[str]], labels_end: int) -> list[str]:
    """Join header rows into one. A head that spans several columns is written over the first of them only."""
    for cells in rows[:-1]:
        for column in range(max(1, labels_end + 1), len(cells)):
            cells[column] = cells[column] or cells[column - 1]
    heads = []
    for column, parts in enumerate(zip(*rows, strict=True)):
        distinct = list(dict.fromkeys(filter(None, parts)))
        if distinct and column < labels_end:
            distinct = [_head_of_labels(distinct)]
        heads.append(" ".join([part for part in distinct if hint(part) != "value"] or distinct))
    return heads


def with_header(table: Table, row_count: int | None) -> Table:
    """Take the first `row_count` rows for the header, or as many as look like one."""
    if table.header is not None:
        return table
    count = _count_header_rows(table) if row_count is None else row_count
    headed = _with_header_rows(table, count)
    _check_units(headed)
    return headed


def _check_units(table: Table) -> None:
    """Name a cell such as 30 min where units leave the table without any number."""
    columns = range(1, min(table.width, _COLUMNS_SAMPLED))
    if any(looks_numeric(cell) for column in columns for cell in table.sample(column)):
        return
    for column in reversed(columns):
        if all(has_unit(cell) or is_missing(cell) for cell in table.sample(column)):
            table.numbers([column])  # raises at the first unit


def _with_header_rows(table: Table, count: int) -> Table:
    if not count:
        return table
    numbered_by_pandas = count == len(table.levels) and any(map(labels_replicates, table.levels))
    if count == 1 and not numbered_by_pandas:
        return _with_spanning_heads(table.with_heads(table.row(0), 1))
    if count >= table.height:
        raise ModelError(
            f"{table.place}: {Option('header_rows')} is {count}, but the table has only {table.height} rows."
        )
    return table.with_heads(_heads_of_rows(table, count, numbered_by_pandas), count)


def _count_header_rows(table: Table) -> int:
    count = table.known_header_rows or int(_has_header(table))
    while 0 < count < min(_MAX_HEADER_ROWS, table.height - 2) and _continues_header(table, count):
        count += 1
    return count


def _heads_of_rows(table: Table, count: int, numbered_by_pandas: bool) -> list[str]:
    """Make one head for each column from several rows, of which one may number the replicates."""
    body = table.with_rows(slice(count, None))
    rows = [table.row(row) for row in range(count)]
    labels_end = next((c for c in range(1, table.width) if _is_measured(body.sample(c))), 1)
    subjects = list(table.levels) if numbered_by_pandas else [cells[0] for cells in rows]
    for cells, subject in zip(rows, subjects, strict=True):
        if labels_replicates(subject):
            cells[labels_end:] = [_replicate_head(cell, k) for k, cell in enumerate(cells[labels_end:], start=1)]
    return _join_header_rows(rows, labels_end)


def _replicate_head(cell: str, position: int) -> str:
    if without_replicate(cell) is not None:
        return cell
    return f"rep {cell if cell.isdecimal() else position}"


def _with_spanning_heads(table: Table) -> Table:
    """Number the replicates where, as in Prism, only the first of some nearly equal columns has a head."""
    heads = list(table.heads)
    if all(heads[1:]) or table.width > _COLUMNS_SAMPLED:
        return table
    starts = [column for column in range(1, table.width) if heads[column]]
    for start, end in pairwise([*starts, table.width]):
        span = range(start, end)
        if len(span) > 1 and all(_is_measured(table.sample(c)) for c in span) and _are_nearly_equal(table, span):
            heads[start:end] = [f"{heads[start]} rep {k}" for k in range(1, len(span) + 1)]
    return replace(table, header=tuple(heads))


def _brackets(one: Doubles, other: Doubles, middle: Doubles) -> bool:
    return bool(((one < middle) & (middle < other)).all() or ((other < middle) & (middle < one)).all())


def _are_nearly_equal(table: Table, columns: range) -> bool:
    """Whether columns differ from the first by little, beside its size or beside the differences among its rows."""
    first, *others = (_sizes(table.sample(column)) for column in columns)
    if len(others) == 2 and len(first) > 3 and _brackets(others[0], others[1], first):
        return False  # a mean with its limits
    for other in others:
        both = np.isfinite(first) & np.isfinite(other)
        if not both.any():
            return False
        allowed = max(_GAP_PER_SIZE * np.abs(first[both]).mean(), _GAP_PER_SPREAD * first[both].std())
        if np.abs(first[both] - other[both]).mean() > allowed:
            return False
    return True


def transpose_if_across(whole: Table, down: Labels | None, known: dict[int, str]) -> tuple[Table, list[str]] | None:
    """If genotypes head the columns, give the transposed table and the role of each former column.

    The user has `known` roles for some of those.
    """
    heads = whole.row(0)
    labelling = _labelling_columns(whole, known)
    columns = [c for c in range(whole.width) if c not in labelling]
    labels = list(dict.fromkeys(heads[c] for c in columns))
    if are_numbered(labels) and (down is None or not down.plausible):
        raise numbered_labels_error(whole.place, labels)
    if not _heads_are_genotypes(_read_heads(labels), labels, down):
        return None
    roles = {c: known.get(c) or _row_role(whole.with_header(), c) for c in labelling}
    naming = [c for c in labelling if roles[c] == "condition"]
    return _transposed(whole, naming, columns), [roles.get(c, "value") for c in range(whole.width)]


def _labelling_columns(whole: Table, known: dict[int, str]) -> list[int]:
    """Find the columns at the table's edges that say what the rows are, if genotypes head the others."""
    heads = whole.row(0)
    body = whole.with_rows(slice(1, None))
    edge = sorted({*range(min(whole.width, 8)), *range(max(0, whole.width - 4), whole.width)})
    labelling = sorted({*known, *(c for c in edge if _labels_rows(heads[c], heads[len(heads) // 2], body.sample(c)))})
    across = _read_heads([head for c, head in enumerate(heads) if c not in labelling])
    if 0 not in labelling and across is not None and 0 in across.strays:
        return [0, *labelling]
    return labelling


def _transposed(whole: Table, naming: list[int], genotypes: list[int]) -> Table:
    """Make rows of the columns of `genotypes`, under heads from the columns `naming` the conditions."""
    table = whole.with_columns([*naming, *genotypes]).transposed()
    names = zip(*(table.row(row)[1:] for row in range(len(naming))), strict=True)
    header = [" ".join(filter(None, parts)) for parts in names] or [f"replicate {k}" for k in range(1, whole.height)]
    return table.with_heads(["genotype", *header], len(naming))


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
    if across is None or not _may_be_genotypes(across, labels):
        return False
    if down is None or down.reading is None or not down.plausible or not (down.sound or down.evident):
        return _is_telling(across) or (
            across.style == SETS and across.joins_most_labels and not (down and down.evident)
        )
    return _outweighs(across, down, down.reading)


def _may_be_genotypes(across: Reading, labels: list[str]) -> bool:
    if not across.joined or 2 * len(across.strays) > len(labels):
        return False
    return across.style == BITS or not (are_identifiers(labels) or all(map(is_number, labels)))


def _is_telling(across: Reading) -> bool:
    """Whether heads are more than names of conditions or loci, which can differ by one letter as AMP and AMC do."""
    if across.style == BITS:
        return True
    if across.style == SETS:
        return not across.bare_names
    return len(across.names) > 3 and len(across.reference) > 1 and across.joins_most_labels


def _outweighs(across: Reading, down: Labels, down_reading: Reading) -> bool:
    if down_reading.substituted and down.sound and not across.substituted:
        return False  # a scan without its wild type joins few mutants, yet its labels leave no doubt
    # Doses of 0, 1, 10 and 100 in a header are no bit strings that lost their zeros.
    doses = across.padded and not down_reading.padded and down.columns == (0,)
    if doses or across.strays or (down.evident and down_reading.joins_most_labels):
        return False
    return _is_telling(across) and across.fit > down_reading.fit


def _row_role(table: Table, column: int) -> str:
    kind = hint(table.heads[column])
    counting = table.height > 1 and (kind in ("count", "name") or not table.heads[column]) and table.counts_rows(column)
    if labels_replicates(table.heads[column]) or counting:
        return "replicate"
    aside = kind in ("aside", "count") or (column > 0 and kind in ("value", "error"))
    return "ignored" if aside or not any(table.sample(column)) else "condition"
