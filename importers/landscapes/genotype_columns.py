"""Find the column, or the columns, that say which genotype each row is about."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.edges import MAX_MODEL_TRAITS, check_model_size
from loopforest.engine.models.graph import Index
from loopforest.engine.options import Call, Option
from loopforest.importers.columns.vocabulary import hint
from loopforest.importers.landscapes import loci
from loopforest.importers.landscapes.labels import BITS, SEQUENCES, SETS, Reading, Style, are_numbered, read_labels
from loopforest.importers.tables.cells import array_of, encode_distinct
from loopforest.importers.tables.numbers import is_missing, is_number
from loopforest.importers.tables.table import Table
from loopforest.storage.sql_text import distinct_names, identifier, literal

_MAX_LEFT_OUT = 24
# Several labels may spell one genotype, so a table is refused unread only if it is well beyond a model's limit.
_MAX_LABELS = 3 * MAX_MODEL_TRAITS // 2
FORMS = (
    "Labels can be bit strings (0101), sequences of one length (NCSI), sets of mutations (anc, S83L + D87N), "
    "or one column a locus."
)


@dataclass(frozen=True, eq=False)
class Labels:
    """Row k has the label `distinct[codes[k]]`. `style` is known where loci were joined, and `fault` is theirs."""

    columns: tuple[int, ...]
    distinct: list[str]
    codes: Index
    reading: Reading | None
    style: Style | None = None
    fault: str | None = None
    evident: bool = False  # shown to be the genotypes by the user or by its head
    trusted: bool = False  # named by the user

    @property
    def sound(self) -> bool:
        """Whether every label was read as a genotype."""
        return self.reading is not None and not self.reading.strays and self.fault is None

    @property
    def plausible(self) -> bool:
        """Whether the labels look like the genotypes of a landscape, even if some are faulty."""
        reading = self.reading
        if reading is None or (self.style is None and are_numbered(self.distinct)):
            return False
        sparse = reading.joined and (self.style is not None or reading.style == BITS or _looks_biological(reading))
        return (reading.joins_most_labels and reading.joined) or reading.substituted or sparse

    @property
    def rank(self) -> tuple[object, ...]:
        """A key that is largest for the most likely column of genotypes."""
        reading = self.reading
        return (
            ()
            if reading is None
            else (self.plausible, reading.fit, not reading.padded, reading.style == BITS, self.evident)
        )


def _looks_biological(reading: Reading) -> bool:
    return (
        reading.style == SEQUENCES and len(reading.reference) > 3 and reading.reference.isalpha() and not reading.strays
    )


def labels_of(table: Table, columns: Sequence[int], *, evident: bool = False, trusting: bool = False) -> Labels:
    if len(columns) > 1:
        return _of_loci(table, columns, loci.join_loci(table, columns), evident)
    distinct, codes = table.distinct_cells(columns[0])
    if sorted(distinct[:3]) == ["+", "-"]:
        distinct = ["1" if label == "+" else "0" for label in distinct]
    return Labels(
        tuple(columns),
        distinct,
        codes,
        read_labels(distinct, table.reference, trusting=trusting),
        evident=evident,
        trusted=trusting,
    )


def _of_loci(table: Table, columns: Sequence[int], whole: loci.Joined, evident: bool = False) -> Labels:
    distinct, codes = encode_distinct(whole.labels)
    reading = read_labels(distinct, table.reference, whole.style)
    return Labels(tuple(columns), distinct, codes, reading, style=whole.style, fault=whole.fault, evident=evident)


def are_identifiers(labels: Sequence[str]) -> bool:
    """Whether labels are wells such as B2 or serial names such as S_07, which differ by single letters too."""
    parts = [re.fullmatch(r"(.*?)(\d+)", label) for label in labels if label]
    if not all(parts) or (all(set(part[2]) <= {"0", "1"} for part in parts if part) and len(parts) > 2):
        return False
    stems = {part[1] for part in parts if part}
    return len(stems) == 1 or all(re.fullmatch(r"(.*[-_ :])?[A-Za-z]", stem) for stem in stems)


def _could_be_labels(table: Table, column: int) -> bool:
    head = table.heads[column]
    kind = hint(head)
    filled = [cell for cell in table.sample(column) if not is_missing(cell)]
    numbers = [cell.removesuffix(".0") for cell in filled if is_number(cell) and not re.fullmatch(r"\d/\d", cell)]
    if not filled or table.is_row_number(column) or (kind in ("value", "error", "count") and column > 0):
        return False
    if 2 * len(numbers) <= len(filled):
        return kind == "genotype" or (kind in ("", "name", "locus", "value") and not are_identifiers(filled))
    return _numbers_could_be_labels(head, filled, numbers, is_first=column == 0)


def _numbers_could_be_labels(head: str, cells: Sequence[str], numbers: Sequence[str], is_first: bool) -> bool:
    """Whether a column that is mostly numbers may hold bit strings, or a digit for each locus."""
    if hint(head) == "genotype":
        counts_mutations = head.lower().startswith("mut") and are_numbered(list(set(cells)))
        return len(set(cells)) > 1 and all(map(str.isdecimal, numbers)) and not counts_mutations
    has_leading_zeros = any(re.fullmatch(r"0\d+", cell) for cell in numbers)
    bits = sum(bool(re.fullmatch(r"[01]+", cell)) for cell in numbers)
    are_codes = is_first and has_leading_zeros and all(map(str.isdecimal, cells))
    return hint(head) in ("", "name", "locus") and (2 * bits > len(cells) or are_codes)


def _label_columns(table: Table, free: Sequence[int]) -> list[int]:
    # The last column is left for the values, unless there is a header to say otherwise.
    return [c for c in free if (table.header is not None or c < table.width - 1) and _could_be_labels(table, c)]


def candidates(table: Table, taken: Sequence[int], valued: bool) -> list[Labels]:
    """List the columns, or groups of loci, that may hold the genotypes. If `valued`, the user named the values."""
    free = [column for column in range(table.width) if column not in taken and not table.is_row_number(column)]
    singles = _label_columns(table, free)
    if scan_columns := loci.substitution_columns(table, free):
        return _scan_labels(table, scan_columns, singles)
    named = [column for column in singles if hint(table.heads[column]) == "genotype"]
    locus_columns = loci.locus_columns(table, [c for c in free if [c] != named], valued)
    possible = [labels_of(table, [c], evident=c in named) for c in singles if c not in locus_columns]
    return possible + _locus_labels(table, locus_columns, possible)


def _scan_labels(table: Table, columns: Sequence[int], singles: Sequence[int]) -> list[Labels]:
    """Read a position and two residues as a substitution, unless single columns name the same mutants."""
    scan = labels_of(table, sorted(columns), evident=True)
    others = [labels_of(table, [c], evident=hint(table.heads[c]) == "genotype") for c in singles if c not in columns]
    return [other for other in others if other.plausible and len(other.distinct) >= len(scan.distinct)] or [scan]


def _locus_labels(table: Table, columns: Sequence[int], singles: Sequence[Labels]) -> list[Labels]:
    """Join the columns of loci, if there are any and no single column spells them already."""
    if not columns:
        return []
    whole = loci.join_loci(table, columns)
    return [] if any(_spells(table, single, whole.labels) for single in singles) else [_of_loci(table, columns, whole)]


def check_label_count(whole: Table, data_of: Callable[[Table], Table], named: Sequence[str | int]) -> None:
    """Refuse far too many genotypes before their labels are read, if it is plain which column holds them."""
    if whole.height <= _MAX_LABELS:
        return
    table = data_of(whole)
    columns = table.matching(named, Option("genotype_column")) or _label_columns(table, range(table.width))
    others = [column for column in range(table.width) if column not in columns]
    if len(columns) != 1 or (not named and loci.locus_columns(table, others, valued=False)):
        return
    # A genotype that lacks a value is left out. So count only rows with every number, and none that may be a condition.
    measured = np.ones(table.height, dtype=np.bool_)
    for column in others:
        if any(map(is_number, table.sample(column))):
            measured &= array_of(pc.match_substring_regex(table.array(column), "[0-9]"))
    count = int(measured.sum())
    if count > _MAX_LABELS and pc.count_distinct(table.array(columns[0])).as_py() == table.height:
        check_model_size(count, 0, f"{table.place}: the landscape")


def _spells(table: Table, single: Labels, labels: pa.Array) -> bool:
    return single.sound and bool(pc.all(pc.equal(table.array(single.columns[0]), labels)).as_py())


def _same_rows(first: Labels, second: Labels) -> bool:
    """Whether they sort the rows alike. Both number their labels in order of appearance."""
    return np.array_equal(first.codes, second.codes)


def best_labels(table: Table, possible: Sequence[Labels]) -> Labels | None:
    """Choose the evident column, however faulty, or another that only spells the same genotypes better."""
    evident = [labels for labels in possible if labels.evident]
    best = max(
        evident or [labels for labels in possible if labels.plausible], key=lambda labels: labels.rank, default=None
    )
    if best is None:
        return None
    twins = [labels for labels in possible if labels is not best and _may_stand_for(labels, best)]
    if not twins:
        return best
    options = [labels for labels in possible if labels in twins or (labels is best and best.sound)]
    return replace(max(options, key=lambda labels: labels.rank), evident=best.evident)


def _may_stand_for(twin: Labels, best: Labels) -> bool:
    """Whether another column spells the same genotypes, and loses nothing that the best one says."""
    if twin.reading is None or not (_same_rows(twin, best) and twin.sound and twin.plausible):
        return False
    if best.reading is None or not best.sound:
        return True
    if best.reading.substituted and not best.reading.joins_most_labels:
        return False  # only these labels can show that the wild type is missing
    if best.evident and best.plausible and not best.reading.bare_names:
        # gpmap's column `binary` has a bit for each allele, and so other neighbours.
        return twin.reading.genotypes.step_count == best.reading.genotypes.step_count
    return True


def check_rivals(table: Table, chosen: Labels, possible: Sequence[Labels]) -> None:
    """Refuse two columns that are both headed as genotypes and disagree."""
    for other in possible:
        if other.evident and other.plausible and other.sound and other.columns != chosen.columns and chosen.evident:
            first, second = (table.names[labels.columns[0]] for labels in (chosen, other))
            moved = set(other.distinct) == set(chosen.distinct) and other.distinct != chosen.distinct
            if moved or not _same_rows(other, chosen):
                raise ModelError(
                    f"{table.place}: the columns {first} and {second} both hold genotypes, and differ. Choose one "
                    f"with {Option('genotype_column')} {chosen.columns[0] + 1} or {other.columns[0] + 1}; "
                    f"give both if each is a part of the genotype. "
                    f"Tables that stand side by side need {Option('value_column')} too."
                )


def numbered_labels_error(place: str, labels: Sequence[str]) -> ModelError:
    return ModelError(
        f"{place}: the genotypes are numbered ({join_names(labels, 6)}), "
        f"which does not say which are one change apart. "
        "If the numbers are binary codes, write them as bit strings (00, 01, 10, 11). For other traits, use "
        f"{Call('read_edges')}."
    )


def _has_few_strays(reading: Reading) -> bool:
    """Whether some labels are faulty, among others that are clearly genotypes."""
    return bool(reading.strays) and (reading.joined or reading.substituted or len(reading.strays) < len(reading.names))


def _is_landscape(reading: Reading) -> bool:
    return reading.joined or reading.substituted or reading.style == BITS or len(reading.names) == 1


def check_labels(table: Table, labels: Labels) -> Reading:
    """Say what is wrong with the labels, if anything."""
    reading = labels.reading
    if labels.fault is not None:
        raise ModelError(labels.fault)
    if labels.style is None and are_numbered(labels.distinct) and not (labels.trusted and labels.sound):
        raise numbered_labels_error(table.place, labels.distinct)
    if reading is not None and _has_few_strays(reading):
        raise _stray_label_error(table, labels, reading)
    if reading is None or reading.strays or not _is_landscape(reading):
        raise ModelError(
            f"{table.place}: no two labels in column {join_names(table.names[c] for c in labels.columns)} are one "
            f"change apart ({join_names(labels.distinct, 6)}). "
            f"{FORMS} Name another column with {Option('genotype_column')}, "
            f"or use {Call('read_edges')} for other traits."
        )
    return reading


def _in_sql(name: str) -> str:
    """Write a column's name for SQL, with quotes only if it needs them, since they are awkward in a shell."""
    import duckdb  # slow to import

    is_plain = name.isascii() and name.isidentifier() and duckdb.tokenize(name)[0][1] == duckdb.token_type.identifier
    return name if is_plain else identifier(name)


def _without_strays(table: Table, labels: Labels, reading: Reading) -> str:
    """Write the condition in SQL that leaves out the rows whose labels do not fit."""
    rows = [table.row(int((labels.codes == number).argmax())) for number in sorted(reading.strays)]
    names = list(map(_in_sql, distinct_names(table.names)))
    if len(labels.columns) > 1:
        tests = (" AND ".join(f"{names[c]} = {literal(row[c])}" for c in labels.columns) for row in rows)
        return " AND ".join(f"NOT ({test})" for test in tests)
    column = labels.columns[0]
    return f"{names[column]} NOT IN ({', '.join(literal(row[column]) for row in rows)})"


def _stray_label_error(table: Table, labels: Labels, reading: Reading) -> ModelError:
    """Explain the first label that does not fit the others."""
    number = min(reading.strays)
    label = labels.distinct[number]
    row = int((labels.codes == number).argmax())
    place = table.at(row, labels.columns[0])
    if not label:
        return ModelError(
            f"{place}: the cell is empty, but its row has a value. Fill it in; "
            "the genotype with no mutation can be called anc."
        )
    repeated_below = set(labels.codes[:row].tolist()) & set(labels.codes[row:].tolist())
    if len(repeated_below) > 1 and not any(map(is_number, table.row(row))):
        return ModelError(
            f"{place}: {label!r} seems to head another table under the first. If its header differs from the "
            "first, make the two alike. Or give the tables a column that names each row's condition."
        )
    absent = reading.absent()
    meant = absent[0] if len(absent) == 1 and reading.style != SETS else "LABEL"
    if reading.style == SETS and reading.genotypes.distances().min(initial=1) > 0:
        meant = "WT"
    more = f" {len(reading.strays) - 1:,} more labels do not fit either." if len(reading.strays) > 1 else ""
    if table.is_transposed:
        leave_out = f"{Option('ignore_column', label)} (or a pattern such as '*{label[-1]}')"
    elif len(reading.strays) > _MAX_LEFT_OUT:
        leave_out = str(Option("where", placeholder="SQL"))
    else:
        leave_out = str(Option("where", _without_strays(table, labels, reading)))
    return ModelError(
        f"{place}: the label {label!r} {reading.strays[number]}.{more} Mend it, relabel it with "
        f"{Option('replace', {label: meant})}, or leave it out with {leave_out}."
    )
