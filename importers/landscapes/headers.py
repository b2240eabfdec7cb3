"""Find a landscape's header rows, and transpose a table whose genotypes head its columns."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import filterfalse, pairwise

import numpy as np

from loopforest.engine.errors import ModelError
from loopforest.engine.options import Option
from loopforest.importers.columns.contents import Contents
from loopforest.importers.columns.vocabulary import has_dose_unit, hint, labels_replicates, without_replicate
from loopforest.importers.landscapes.genotype_columns import Labels, are_identifiers, numbered_labels_error
from loopforest.importers.landscapes.labels import BITS, NO_GENOTYPE, SETS, Reading, are_numbered, read_labels
from loopforest.importers.landscapes.mutation_sets import WILD, has_substitution
from loopforest.importers.tables.numbers import as_double, has_unit, is_missing, is_number, looks_numeric
from loopforest.importers.tables.table import Table

_MAX_HEADER_ROWS = 4
_COLUMNS_SAMPLED = 200
_ROWS_GLANCED_AT = 20
_ALLELE = re.compile(r".|[01]+")


def is_numeric(cells: Sequence[str]) -> bool:
    """Whether most cells are numbers, so that one mistyped value is reported rather than its column ignored."""
    filled = [cell for cell in cells if not is_missing(cell)]
    return sum(map(looks_numeric, filled)) * 2 > len(filled) or (len(filled) == 2 and any(map(looks_numeric, filled)))


def _read(labels: Sequence[str]) -> Reading | None:
    distinct = list(dict.fromkeys(labels))
    return read_labels(distinct) if len(distinct) > 1 else None


def _is_known_head(cell: str) -> bool:
    """Whether a cell is a word for heads. One or two letters, such as w and s, may also be mutations."""
    return len(cell) > 2 and bool(hint(cell)) and not re.fullmatch(WILD, cell)


def _fits_below(label: str, below: Sequence[str]) -> bool:
    """Whether the first cell of a column is a genotype like the others."""
    reading = _read([label, *below])
    if reading is None or 0 in reading.strays or not label:
        return False
    if label in below or reading.style == BITS or reading.substituted:
        return True
    if reading.style == SETS and _is_known_head(label):
        return False
    groups = reading.genotypes.groups
    return bool((groups == groups[reading.of_label[0]]).sum() > 1)


def _heads_labels(cell: str, labels: Sequence[str]) -> bool:
    """Whether a cell is the head of the labels below it, and not one of them."""
    if looks_numeric(cell) or _fits_below(cell, labels):
        return False
    if hint(cell) or has_dose_unit(cell) or is_numeric(labels):
        return True
    reading = _read(labels)
    if reading is None or not reading.joined:
        return False
    # These are genotypes even if no single change joins them to the others.
    return not re.fullmatch(WILD, cell) and not _like_sequence(cell, reading.reference)


def _like_sequence(cell: str, sequence: str) -> bool:
    return cell.isupper() and len(cell) == len(sequence)


def _measured_columns(table: Table) -> list[int]:
    """List the columns of numbers, without the first and those of alleles or bit strings."""
    samples = {column: table.sample(column) for column in range(1, min(table.width, _COLUMNS_SAMPLED))}
    return [c for c, cells in samples.items() if is_numeric(cells) and not all(map(_ALLELE.fullmatch, cells))]


def _is_round(cell: str) -> bool:
    """Whether a number is written as doses are: 37, 0.5, 2.0 or 0.125."""
    return bool(re.fullmatch(r"\d+([.,][05])?|0[.,](0*\d|\d*25)", cell))


def _are_doses(cells: Sequence[str], mark: str | None) -> bool:
    """Whether numbers are mostly round, or rise throughout, or fall by one factor as dilutions do."""
    if 2 * sum(map(_is_round, cells)) >= len(cells):
        return True
    numbers = np.array([as_double(cell, mark) for cell in cells])
    if len(numbers) > 1 and (np.diff(numbers) > 0).all():
        return True
    if len(numbers) < 3 or not (numbers > 0).all():
        return False
    factors = numbers[:-1] / numbers[1:]
    return bool(factors.min() > 1.4 and factors.max() < 1.1 * factors.min())


def _are_measurements(cells: Sequence[str], rest: Table) -> bool:
    """Whether a row's numbers are no doses, and of the size of those below. A known head before them wins."""
    if _is_known_head(cells[0]) or has_dose_unit(cells[0]):
        return False
    measured = [c for c in _measured_columns(rest.with_rows(slice(_ROWS_GLANCED_AT))) if is_number(cells[c])]
    if _are_doses([cells[column] for column in measured], rest.mark):
        return False
    contents = Contents(rest)
    for column in measured:
        [below] = contents.complete_rows([column])
        if len(below) and abs(as_double(cells[column], rest.mark) - below.mean()) > 2 * np.ptp(below):
            return False
    return True


def _has_header(table: Table) -> bool:
    first = table.row(0)
    if table.height == 1 or any(hint(cell) == "genotype" and len(cell) > 3 for cell in first):
        return True
    rest = table.with_rows(slice(1, None))
    if _has_text_over_numbers(first, rest):
        # Beside a bit string or the wild type, that is a faulty value.
        return not (
            first[0] and re.fullmatch(rf"{WILD}|[01]{{2,}}", first[0]) and _fits_below(first[0], rest.sample(0))
        )
    return (not first[0] or _heads_labels(first[0], rest.sample(0))) and not _are_measurements(first, rest)


def _has_text_over_numbers(cells: Sequence[str], rest: Table) -> bool:
    return any(
        not looks_numeric(cell) and not is_missing(cell) and is_numeric(rest.sample(column))
        for column, cell in enumerate(cells[1:_COLUMNS_SAMPLED], start=1)
    )


def _continues_header(table: Table, row: int) -> bool:
    """Whether a row under the header is a further row of it."""
    above, cells = table.row(row - 1), table.row(row)
    rest = table.with_rows(slice(row + 1, None))
    measured = _measured_columns(rest)
    filled = list(filterfalse(is_missing, (cells[column] for column in measured)))
    if filled and all(map(_is_statistic_or_unit, filled)):
        return True
    if not measured or _has_label_of_data(above, cells, rest, measured):
        return False
    if filled and not any(map(looks_numeric, filled)):
        return "" in (cells[0], above[0]) or bool(hint(cells[0]))
    return _names_header_row(cells[0]) or _tells_heads_apart(above, cells, rest, measured)


def _is_statistic_or_unit(cell: str) -> bool:
    return not looks_numeric(cell) and (bool(hint(cell)) or cell[0] in "([")


def _has_label_of_data(above: Sequence[str], cells: Sequence[str], rest: Table, measured: Sequence[int]) -> bool:
    labelling = [c for c in range(min(rest.width, _COLUMNS_SAMPLED)) if c not in measured and above[c] and cells[c]]
    return any(cells[c] in rest.sample(c) or _fits_below(cells[c], rest.sample(c)) for c in labelling[:8])


def _names_header_row(corner: str) -> bool:
    return len(corner) > 3 and hint(corner) in ("genotype", "condition", "replicate", "name")


def _tells_heads_apart(above: Sequence[str], cells: Sequence[str], rest: Table, measured: Sequence[int]) -> bool:
    """Whether a row of numbers, such as doses, completes heads that are repeated or empty."""
    if len({above[c] for c in measured} - {""}) == len(measured) or _are_measurements(cells, rest):
        return False
    if cells[0]:
        return not NO_GENOTYPE.fullmatch(cells[0]) and _heads_labels(cells[0], rest.sample(0))
    # An empty label is the wild type if the others are mutations and none is that.
    reading = _read(rest.sample(0))
    return reading is None or reading.style != SETS or reading.genotypes.distances().min() == 0


def _head_of_labels(parts: Sequence[str]) -> str:
    """Choose among the cells over a column of labels. "dose" under "strain" says what its own row holds."""
    for part in parts:
        if hint(part) == "genotype":
            return part
    names_own_row = hint(parts[-1]) in ("condition", "replicate") or has_dose_unit(parts[-1])
    return parts[0] if hint(parts[0]) == "name" and names_own_row else parts[-1]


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
    """Make one head for each column from the first rows, of which one may number the replicates."""
    if not count:
        return table
    numbered_by_pandas = count == len(table.levels) and any(map(labels_replicates, table.levels))
    if count == 1 and not numbered_by_pandas:
        return _with_spanning_heads(table.with_heads(table.row(0), 1))
    if count >= table.height:
        raise ModelError(
            f"{table.place}: {Option('header_rows')} is {count}, but the table has only {table.height} rows."
        )
    rows = list(map(table.row, range(count)))
    labels_end = min(_measured_columns(table.with_rows(slice(count, None))), default=1)
    for row, cells in enumerate(rows):
        subject = table.levels[row] if numbered_by_pandas else cells[0]
        cells[labels_end:] = _with_replicates_marked(subject, cells[labels_end:])
    return table.with_heads(_join_header_rows(rows, labels_end), count)


def _count_header_rows(table: Table) -> int:
    count = table.known_header_rows or int(_has_header(table))
    while 0 < count < min(_MAX_HEADER_ROWS, table.height - 2) and _continues_header(table, count):
        count += 1
    return count


def _with_replicates_marked(subject: str, cells: list[str]) -> list[str]:
    """Mark a row's cells if its `subject` is replicates. Beside LB and Rif, "sample" only heads the labels below."""
    are_serial = all(len(cell) < 2 or cell[-1].isdigit() for cell in cells)
    if not labels_replicates(subject) or (hint(subject) == "name" and not are_serial):
        return cells
    return [
        cell if without_replicate(cell) is not None else f"rep {cell if cell.isdecimal() else position}"
        for position, cell in enumerate(cells, start=1)
    ]


def _with_spanning_heads(table: Table) -> Table:
    """Number the replicates where, as in Prism, only the first of some nearly equal columns has a head."""
    heads = list(table.heads)
    if all(heads[1:]) or table.width > _COLUMNS_SAMPLED:
        return table
    starts = [column for column in range(1, table.width) if heads[column]]
    measured, contents = set(_measured_columns(table)), Contents(table)
    for start, end in pairwise([*starts, table.width]):
        span = range(start, end)
        if len(span) > 1 and measured.issuperset(span) and _are_replicates(contents, span):
            heads[start:end] = [f"{heads[start]} rep {k}" for k in range(1, len(span) + 1)]
    return replace(table, header=tuple(heads))


def _are_replicates(contents: Contents, span: range) -> bool:
    first, *others = contents.complete_rows(span)
    if len(others) == 2 and len(first) > 3 and ((min(others, key=sum) < first) & (first < max(others, key=sum))).all():
        return False  # a mean with its limits
    return all(contents.are_nearly_equal([span[0], column], under_one_head=True) for column in span[1:])


def transpose_if_across(whole: Table, down: Labels | None, known: dict[int, str]) -> tuple[Table, list[str]] | None:
    """If genotypes head the columns, give the transposed table and the role of each former column.

    The user has `known` roles for some of those.
    """
    heads = whole.row(0)
    labelling = _labelling_columns(whole, known)
    columns = [c for c in range(whole.width) if c not in labelling]
    across = _genotypes_across(whole.place, [heads[c] for c in columns], down)
    if across is None or not _heads_are_genotypes(across, down):
        return None
    roles = {c: known.get(c) or _row_role(whole.with_header(), c) for c in labelling}
    return _transposed(whole, roles, columns), [roles.get(c, "value") for c in range(whole.width)]


def _labelling_columns(whole: Table, known: dict[int, str]) -> list[int]:
    """Find the columns at the table's edges that say what the rows are, if genotypes head the others."""
    heads = whole.row(0)
    body = whole.with_rows(slice(1, None))
    edge = sorted({*range(min(whole.width, 8)), *range(max(0, whole.width - 4), whole.width)})
    labelling = sorted({*known, *(c for c in edge if _labels_rows(heads[c], heads[len(heads) // 2], body.sample(c)))})
    across = _read([head for c, head in enumerate(heads) if c not in labelling])
    if 0 not in labelling and across is not None and 0 in across.strays:
        return [0, *labelling]
    return labelling


def _transposed(whole: Table, roles: dict[int, str], genotypes: list[int]) -> Table:
    """Make rows of the columns of `genotypes`, under heads from the columns of conditions."""
    naming = [column for column, role in roles.items() if role == "condition"]
    table = whole.with_columns([*naming, *genotypes]).transposed()
    names = zip(*(table.row(row)[1:] for row in range(len(naming))), strict=True)
    header = [" ".join(filter(None, parts)) for parts in names] or [f"replicate {k}" for k in range(1, whole.height)]
    return table.with_heads(["genotype", *header], len(naming))


def _labels_rows(head: str, middle: str, cells: Sequence[str]) -> bool:
    """Whether a column says what the rows are, beside those that genotypes such as `middle` head."""
    if not head or not (is_numeric(cells) or all(map(is_missing, cells))):
        return True
    return _is_known_head(head) and not has_substitution(head) and not _like_sequence(head, middle)


def _heads_are_genotypes(across: Reading, down: Labels | None) -> bool:
    """Whether the heads `across` the top are more likely the genotypes than the labels `down` the rows."""
    if down is not None and down.reading is not None and down.plausible and (down.sound or down.evident):
        return _is_telling(across) and not _outweigh(down, down.reading, across)
    return _is_telling(across) or _are_single_mutants(across, down)


def _are_single_mutants(across: Reading, down: Labels | None) -> bool:
    """Whether heads such as WT, gyrA and parC must be the genotypes, as no column is headed so."""
    return across.style == SETS and across.joins_most_labels and not (down and down.evident)


def _genotypes_across(place: str, heads: list[str], down: Labels | None) -> Reading | None:
    """Read the heads as genotypes, if they may be that."""
    labels = list(dict.fromkeys(heads))
    if are_numbered(labels) and (down is None or not down.plausible):
        raise numbered_labels_error(place, labels)
    across = _read(labels)
    if across is None or not across.joined or 2 * len(across.strays) > len(labels):
        return None
    return across if across.style == BITS or not (are_identifiers(labels) or all(map(is_number, labels))) else None


def _is_telling(across: Reading) -> bool:
    """Whether heads are more than names of conditions or loci, which can differ by one letter as AMP and AMC do."""
    if across.style == BITS:
        return True
    if across.style == SETS:
        return not across.bare_names
    return len(across.names) > 3 and len(across.reference) > 1 and across.joins_most_labels


def _outweigh(down: Labels, reading: Reading, across: Reading) -> bool:
    if reading.substituted and down.sound and not across.substituted:
        return True  # a scan without its wild type joins few mutants, yet its labels leave no doubt
    if across.padded and not reading.padded and down.columns == (0,):
        return True  # doses of 0, 1, 10 and 100 in a header are no bit strings that lost their zeros
    return bool(across.strays) or (down.evident and reading.joins_most_labels) or across.fit <= reading.fit


def _row_role(table: Table, column: int) -> str:
    kind = hint(table.heads[column])
    counting = table.height > 1 and (kind in ("count", "name") or not table.heads[column]) and table.counts_rows(column)
    if labels_replicates(table.heads[column]) or counting:
        return "replicate"
    aside = kind in ("aside", "count") or (column > 0 and kind in ("value", "error"))
    return "ignored" if aside or not any(table.sample(column)) else "condition"
