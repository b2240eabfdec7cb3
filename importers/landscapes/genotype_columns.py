"""Find the column, or the columns, that say which genotype each row is about."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import filterfalse
from operator import attrgetter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.edges import MAX_MODEL_TRAITS, check_model_size
from loopforest.engine.models.graph import Index
from loopforest.engine.options import Call, Option
from loopforest.importers.columns.choices import Choices, columns_present
from loopforest.importers.columns.vocabulary import hint
from loopforest.importers.landscapes import loci
from loopforest.importers.landscapes.labels import BITS, SEQUENCES, SETS, Reading, Style, are_numbered, read_labels
from loopforest.importers.tables.cells import array_of, encode_distinct
from loopforest.importers.tables.numbers import is_missing, is_number
from loopforest.importers.tables.table import Table
from loopforest.storage.sql_text import distinct_names, identifier, literal

_LEADING_ZERO = re.compile(r"0\d")
_SERIAL = re.compile(r"(.*?)(\d+)")
_MAX_LEFT_OUT = 24
# Several labels may spell one genotype, so a table is refused unread only if it is well beyond a model's limit.
_MAX_LABELS = 3 * MAX_MODEL_TRAITS // 2
# If enough rows repeated a genotype for the model to fit, a random sample of this size would hold scores of repeats.
_ROWS_COMPARED = 2**16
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
        may_be_sparse = self.style is not None or reading.style == BITS or _looks_biological(reading)
        return reading.substituted or (reading.joined and (may_be_sparse or reading.joins_most_labels))

    @property
    def rank(self) -> tuple[object, ...]:
        """A key that is largest for the most likely column of genotypes."""
        if self.reading is None:
            return ()
        return self.plausible, self.reading.fit, not self.reading.padded, self.reading.style == BITS, self.evident


def _looks_biological(reading: Reading) -> bool:
    is_long = reading.style == SEQUENCES and len(reading.reference) > 3
    return is_long and reading.reference.isalpha() and not reading.strays


def labels_of(table: Table, columns: Sequence[int], *, evident: bool = False, trusting: bool = False) -> Labels:
    if len(columns) > 1:
        return _of_loci(table, columns, *loci.join_loci(table, columns), evident)
    distinct, codes = table.distinct_cells(columns[0])
    if sorted(distinct[:3]) == ["+", "-"]:
        distinct = ["1" if label == "+" else "0" for label in distinct]
    reading = read_labels(distinct, table.reference, trusting=trusting)
    return Labels(tuple(columns), distinct, codes, reading, evident=evident, trusted=trusting)


def _of_loci(table: Table, columns: Sequence[int], joined: pa.Array, style: Style | None, evident: bool) -> Labels:
    distinct, codes = encode_distinct(joined)
    reading = read_labels(distinct, table.reference, style)
    fault = loci.odd_cell_fault(table, columns) if style else None
    return Labels(tuple(columns), distinct, codes, reading, style=style, fault=fault, evident=evident)


def are_identifiers(labels: Sequence[str]) -> bool:
    """Whether labels are wells such as B2 or serial names such as S_07, which differ by single letters too."""
    filled = list(filter(None, labels))
    parts = list(filter(None, map(_SERIAL.fullmatch, filled)))
    are_bits = len(parts) > 2 and set("".join(part[2] for part in parts)) <= {"0", "1"}
    if len(parts) < len(filled) or are_bits:
        return False
    stems = {part[1] for part in parts}
    return len(stems) == 1 or all(re.fullmatch(r"(.*[-_ :])?[A-Za-z]", stem) for stem in stems)


def _could_be_labels(table: Table, column: int) -> bool:
    head = table.heads[column]
    filled = list(filterfalse(is_missing, table.sample(column)))
    numbers = [cell.removesuffix(".0") for cell in filled if is_number(cell) and not re.fullmatch(r"\d/\d", cell)]
    if 2 * len(numbers) > len(filled):
        return _numbers_could_be_labels(head, filled, numbers, is_first=column == 0)
    if hint(head) in ("", "name", "locus") or (hint(head) == "value" and column == 0):
        return not are_identifiers(filled)
    return hint(head) == "genotype" and bool(filled)


def _numbers_could_be_labels(head: str, cells: Sequence[str], numbers: Sequence[str], is_first: bool) -> bool:
    """Whether a column that is mostly numbers may hold bit strings, or a digit for each locus."""
    if hint(head) == "genotype":
        counts_mutations = head.lower().startswith("mut") and are_numbered(list(set(cells)))
        return len(set(cells)) > 1 and all(map(str.isdecimal, numbers)) and not counts_mutations
    bits = sum(set(cell) <= {"0", "1"} for cell in numbers)
    are_codes = is_first and all(map(str.isdecimal, cells)) and any(map(_LEADING_ZERO.match, cells))
    return hint(head) in ("", "name", "locus") and (2 * bits > len(cells) or are_codes)


def _free_columns(table: Table, taken: Sequence[int]) -> list[int]:
    return [column for column in range(table.width) if column not in taken and not table.is_row_number(column)]


def _label_columns(table: Table, free: Sequence[int]) -> list[int]:
    # The last column is left for the values, unless there is a header to say otherwise.
    return [c for c in free if (table.header is not None or c < table.width - 1) and _could_be_labels(table, c)]


def candidates(table: Table, taken: Sequence[int], valued: bool) -> list[Labels]:
    """List the columns, or groups of loci, that may hold the genotypes. If `valued`, the user named the values."""
    free = _free_columns(table, taken)
    single_columns = _label_columns(table, free)
    named = [column for column in single_columns if hint(table.heads[column]) == "genotype"]
    scan_columns = sorted(loci.substitution_columns(table, free))
    spread = scan_columns or loci.locus_columns(table, [c for c in free if [c] != named], valued)
    singles = [labels_of(table, [c], evident=c in named) for c in single_columns if c not in spread]
    return _with_scan(table, scan_columns, singles) if scan_columns else _with_loci(table, spread, singles)


def _with_scan(table: Table, columns: Sequence[int], singles: list[Labels]) -> list[Labels]:
    """Read a position and two residues as a substitution, unless single columns name the same mutants."""
    scan = labels_of(table, columns, evident=True)
    return [single for single in singles if single.plausible and len(single.distinct) >= len(scan.distinct)] or [scan]


def _with_loci(table: Table, columns: Sequence[int], singles: list[Labels]) -> list[Labels]:
    """Add the joined columns of loci, if there are any and no single column spells them already."""
    if not columns:
        return singles
    joined, style = loci.join_loci(table, columns)
    if any(single.sound and table.array(single.columns[0]).equals(joined) for single in singles):
        return singles
    return [*singles, _of_loci(table, columns, joined, style, evident=False)]


def _only_genotype_columns(table: Table, free: Sequence[int]) -> list[int]:
    """Give the columns of loci, or else the column of labels if there is just one."""
    singles = _label_columns(table, free)
    return loci.locus_columns(table, free, valued=False) or (singles if len(singles) == 1 else [])


def check_label_count(whole: Table, data_of: Callable[[Table], Table], choices: Choices) -> None:
    """Refuse far too many genotypes before their labels are read, if each row plainly has its own."""
    if whole.height <= _MAX_LABELS:
        return
    table = data_of(whole)
    free = _free_columns(table, columns_present(table, choices.names))
    columns = columns_present(table, choices["genotype"]) or _only_genotype_columns(table, free)
    sample = table.with_rows(np.random.default_rng(0).permutation(table.height)[:_ROWS_COMPARED])
    if len(set(zip(*map(sample.cells, columns), strict=True))) < sample.height:
        return
    # A genotype that lacks a value is left out. So count only rows with every number.
    measured = np.ones(table.height, dtype=np.bool_)
    for column in set(range(table.width)) - set(columns):
        if any(map(is_number, table.sample(column))):
            measured &= array_of(pc.match_substring_regex(table.array(column), "[0-9]"))
    if (count := int(measured.sum())) > _MAX_LABELS:
        check_model_size(count, 0, f"{table.place}: the landscape, at one genotype a row,")


def _same_rows(first: Labels, second: Labels) -> bool:
    """Whether they sort the rows alike. Both number their labels in order of appearance."""
    return np.array_equal(first.codes, second.codes)


def best_labels(table: Table, possible: Sequence[Labels]) -> Labels | None:
    """Choose the evident column, however faulty, or another that only spells the same genotypes better."""
    likely = [labels for labels in possible if labels.evident] or [labels for labels in possible if labels.plausible]
    if not likely:
        return None
    best = max(likely, key=attrgetter("rank"))
    twins = [labels for labels in possible if (best.sound if labels is best else _may_stand_for(labels, best))]
    return replace(max(twins, key=attrgetter("rank"), default=best), evident=best.evident)


def _may_stand_for(twin: Labels, best: Labels) -> bool:
    """Whether another column spells the same genotypes, and loses nothing that the best one says."""
    if twin.reading is None or not all((twin.sound, twin.plausible, _same_rows(twin, best))):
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
    rivals = [other for other in possible if other.evident and other.plausible and other.sound]
    for other in rivals:
        moved = other.distinct != chosen.distinct and set(other.distinct) == set(chosen.distinct)
        if moved or not _same_rows(other, chosen):
            first, second = chosen.columns[0], other.columns[0]
            raise ModelError(
                f"{table.place}: the columns {table.names[first]} and {table.names[second]} both hold genotypes, and "
                f"differ. Choose one with {Option('genotype_column')} {first + 1} or {second + 1}; give both if each "
                f"is a part of the genotype. Tables that stand side by side need {Option('value_column')} too."
            )


def numbered_labels_error(place: str, labels: Sequence[str]) -> ModelError:
    return ModelError(
        f"{place}: the genotypes are numbered ({join_names(labels, 6)}), "
        f"which does not say which are one change apart. "
        "If the numbers are binary codes, write them as bit strings (00, 01, 10, 11). For other traits, use "
        f"{Call('read_edges')}."
    )


def _are_genotypes(reading: Reading) -> bool:
    """Whether the labels, but for any strays, are clearly genotypes."""
    if reading.joined or reading.substituted:
        return True
    if reading.strays:
        return len(reading.strays) < len(reading.names)
    return reading.style == BITS or len(reading.names) == 1


def check_labels(table: Table, labels: Labels) -> Reading:
    """Say what is wrong with the labels, if anything."""
    reading = labels.reading
    if labels.fault is not None:
        raise ModelError(labels.fault)
    if labels.style is None and are_numbered(labels.distinct) and not (labels.trusted and labels.sound):
        raise numbered_labels_error(table.place, labels.distinct)
    if reading is None or not _are_genotypes(reading):
        raise ModelError(
            f"{table.place}: no two labels in column {join_names(table.names[c] for c in labels.columns)} are one "
            f"change apart ({join_names(labels.distinct, 6)}). {FORMS} Name another column with "
            f"{Option('genotype_column')}, or use {Call('read_edges')} for other traits."
        )
    if reading.strays:
        raise _stray_label_error(table, labels, reading)
    return reading


def _in_sql(name: str) -> str:
    """Write a column's name for SQL, with quotes only if it needs them, since they are awkward in a shell."""
    import duckdb  # slow to import

    is_plain = name.isascii() and name.isidentifier() and duckdb.tokenize(name)[0][1] == duckdb.token_type.identifier
    return name if is_plain else identifier(name)


def _without_strays(table: Table, labels: Labels, reading: Reading) -> Option:
    """Give the option that leaves out the rows whose labels do not fit."""
    if len(reading.strays) > _MAX_LEFT_OUT:
        return Option("where", placeholder="SQL")
    rows = [table.row(int((labels.codes == number).argmax())) for number in sorted(reading.strays)]
    names = list(map(_in_sql, distinct_names(table.names)))
    if len(labels.columns) > 1:
        tests = (" AND ".join(f"{names[c]} = {literal(row[c])}" for c in labels.columns) for row in rows)
        return table.narrower_where(" AND ".join(f"NOT ({test})" for test in tests))
    [column] = labels.columns
    return table.narrower_where(f"{names[column]} NOT IN ({', '.join(literal(row[column]) for row in rows)})")


def _likely_meant(reading: Reading) -> str:
    """Give the label that a stray may stand for, or a placeholder."""
    if reading.style == SETS:
        return "WT" if reading.genotypes.distances().all() else "LABEL"
    absent = reading.absent()
    return absent[0] if len(absent) == 1 else "LABEL"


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
    more = f" {len(reading.strays) - 1:,} more labels do not fit either." if len(reading.strays) > 1 else ""
    if table.is_transposed:
        leave_out = f"{Option('ignore_column', label)} (or a pattern such as '*{label[-1]}')"
    else:
        leave_out = str(_without_strays(table, labels, reading))
    return ModelError(
        f"{place}: the label {label!r} {reading.strays[number]}.{more} Mend it, relabel it with "
        f"{Option('replace', {label: _likely_meant(reading)})}, or leave it out with {leave_out}."
    )
