"""Find the column, or the columns, that say which genotype each row is about."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.graph import Index
from loopforest.importers.landscapes import loci
from loopforest.importers.landscapes.labels import BITS, SEQUENCES, SETS, Reading, Style, are_numbered, read_labels
from loopforest.importers.landscapes.vocabulary import hint
from loopforest.importers.tables.cells import encoded
from loopforest.importers.tables.numbers import is_missing, is_number
from loopforest.importers.tables.table import Table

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
    evident: bool = False  # by a flag or by its head
    trusted: bool = False  # by a flag

    @property
    def sound(self) -> bool:
        return self.reading is not None and not self.reading.strays and self.fault is None

    @property
    def plausible(self) -> bool:
        found = self.reading
        if found is None or (self.style is None and are_numbered(self.distinct)):
            return False
        sparse = found.joined and (self.style is not None or found.style == BITS or _biological(found))
        return (found.convincing and found.joined) or found.substituted or sparse

    @property
    def rank(self) -> tuple[object, ...]:
        found = self.reading
        return () if found is None else (self.plausible, found.fit, not found.padded, found.style == BITS, self.evident)


def _biological(found: Reading) -> bool:
    return found.style == SEQUENCES and len(found.reference) > 3 and found.reference.isalpha() and not found.strays


def labels_of(table: Table, columns: Sequence[int], *, evident: bool = False, trusting: bool = False) -> Labels:
    if len(columns) > 1:
        return _of_loci(table, columns, loci.joined(table, columns), evident)
    distinct, codes = table.encoded(columns[0])
    if sorted(distinct[:3]) == ["+", "-"]:
        distinct = ["01"[label == "+"] for label in distinct]
    return Labels(
        tuple(columns),
        distinct,
        codes,
        read_labels(distinct, table.reference, None, trusting),
        evident=evident,
        trusted=trusting,
    )


def _of_loci(table: Table, columns: Sequence[int], whole: loci.Joined, evident: bool = False) -> Labels:
    distinct, codes = encoded(whole.labels)
    reading = read_labels(distinct, table.reference, whole.style)
    return Labels(tuple(columns), distinct, codes, reading, whole.style, whole.fault, evident)


def are_identifiers(labels: Sequence[str]) -> bool:
    """Wells such as B2 and serial names such as S_07 differ by single letters too."""
    parts = [re.fullmatch(r"(.*?)(\d+)", label) for label in labels if label]
    if not all(parts) or (all(set(part[2]) <= {"0", "1"} for part in parts if part) and len(parts) > 2):
        return False
    stems = {part[1] for part in parts if part}
    return len(stems) == 1 or all(re.fullmatch(r"(.*[-_ :])?[A-Za-z]", stem) for stem in stems)


def _could_be_labels(table: Table, column: int) -> bool:
    head, filled = table.heads[column], [cell for cell in table.sample(column) if not is_missing(cell)]
    kind, numbers = (
        hint(head),
        [cell.removesuffix(".0") for cell in filled if is_number(cell) and not re.fullmatch(r"\d/\d", cell)],
    )
    if not filled or table.is_row_number(column) or (kind in ("value", "error", "count") and column > 0):
        return False
    if 2 * len(numbers) <= len(filled):
        return kind == "genotype" or (kind in ("", "name", "locus", "value") and not are_identifiers(filled))
    if kind == "genotype":
        counts = head.lower().startswith("mut") and are_numbered(list(set(filled)))
        return len(set(filled)) > 1 and all(map(str.isdecimal, numbers)) and not counts
    zeros = sum(bool(re.fullmatch(r"0\d+", cell)) for cell in numbers)
    bits = sum(bool(re.fullmatch(r"[01]+", cell)) for cell in numbers)
    codes = column == 0 and zeros > 0 and all(map(str.isdecimal, filled))
    return kind in ("", "name", "locus") and (2 * bits > len(filled) or codes)


def candidates(table: Table, taken: Sequence[int], valued: bool) -> list[Labels]:
    free = [column for column in range(table.width) if column not in taken]
    # The last column is left for the values, unless there is a header to say otherwise.
    singles = [c for c in free if (table.header is not None or c < table.width - 1) and _could_be_labels(table, c)]
    named = [column for column in singles if hint(table.heads[column]) == "genotype"]
    rest = [c for c in free if not table.is_row_number(c) and (c not in named or len(named) > 1)]
    spread = loci.locus_columns(table, rest, valued)
    found = [labels_of(table, [c], evident=c in named) for c in singles if c not in spread]
    if spread:
        whole = loci.joined(table, spread)
        if not any(_spells(table, each, whole.labels) for each in found):
            found.append(_of_loci(table, spread, whole))
    return found


def _spells(table: Table, single: Labels, labels: pa.Array) -> bool:
    return single.sound and bool(pc.all(pc.equal(table.array(single.columns[0]), labels)).as_py())


def _same_rows(first: Labels, second: Labels) -> bool:
    """Whether they sort the rows alike. Both number their labels in order of appearance."""
    return np.array_equal(first.codes, second.codes)


def best_labels(table: Table, found: Sequence[Labels]) -> Labels | None:
    """The evident column, however faulty, or another that only spells the same genotypes better."""
    evident = [each for each in found if each.evident]
    best = max(evident or [each for each in found if each.plausible], key=lambda each: each.rank, default=None)
    if best is None:
        return None
    twins = [each for each in found if each is not best and _same_rows(each, best) and each.sound and each.plausible]
    if not twins:
        return best
    if (own := best.reading) is not None and best.sound:
        if own.substituted and not own.convincing:
            return best  # only these labels can show that the wild type is missing
        if best.evident and best.plausible and not own.bare_names:
            # gpmap's column `binary` has a bit for each allele, and so other neighbours.
            twins = [
                each for each in twins if each.reading and each.reading.genotypes.step_count == own.genotypes.step_count
            ]
    options = [each for each in found if each in twins or (each is best and best.sound)]
    return replace(max(options, key=lambda each: each.rank), evident=best.evident)


def check_rivals(table: Table, chosen: Labels, found: Sequence[Labels]) -> None:
    """Two columns that are both headed as genotypes, and disagree, leave two readings."""
    for other in found:
        if other.evident and other.plausible and other.sound and other.columns != chosen.columns and chosen.evident:
            first, second = (table.names[each.columns[0]] for each in (chosen, other))
            moved = set(other.distinct) == set(chosen.distinct) and other.distinct != chosen.distinct
            if moved or not _same_rows(other, chosen):
                raise ModelError(
                    f"{table.place}: the columns {first} and {second} both hold genotypes, and differ. Choose one "
                    f"with --genotype-column {chosen.columns[0] + 1} or {other.columns[0] + 1}; give both if each is "
                    "a part of the genotype. Tables that stand side by side need --value-column too."
                )


def numbered(place: str, labels: Sequence[str]) -> ModelError:
    return ModelError(
        f"{place}: the genotypes are numbered ({join_names(labels, 6)}), which does not say which are one change apart. "
        "If the numbers are binary codes, write them as bit strings (00, 01, 10, 11). For other traits, use "
        "`import edges`."
    )


def check_labels(table: Table, labels: Labels) -> Reading:
    """Say what is wrong with the labels, if anything."""
    found, column = labels.reading, labels.columns[0]
    if labels.fault is not None:
        raise ModelError(labels.fault)
    if labels.style is None and are_numbered(labels.distinct) and not (labels.trusted and found and not found.strays):
        raise numbered(table.place, labels.distinct)
    if (
        found is not None
        and found.strays
        and (found.joined or found.substituted or len(found.strays) < len(found.names))
    ):
        number = min(found.strays)
        label, place = labels.distinct[number], table.at(int((labels.codes == number).argmax()), column)
        if not label:
            raise ModelError(
                f"{place}: the cell is empty, but its row has a value. Fill it in; "
                "the genotype with no mutation can be called anc."
            )
        before = labels.codes[: int((labels.codes == number).argmax())]
        if (
            len(before) > 1
            and len(set(before.tolist()) & set(labels.codes[len(before) :].tolist())) > 1
            and not any(map(is_number, table.row(len(before))))
        ):
            raise ModelError(
                f"{place}: {label!r} seems to head another table under the first. If its header differs from the "
                "first, make the two alike. Or give the tables a column that names each row's condition."
            )
        absent = found.absent()
        meant = absent[0] if len(absent) == 1 and found.style != SETS else "LABEL"
        if found.style == SETS and found.genotypes.distances().min(initial=1) > 0:
            meant = "WT"
        more = f" {len(found.strays) - 1:,} more labels do not fit either." * (len(found.strays) > 1)
        out = (
            f"--ignore-column {label!r} (or a pattern such as '*{label[-1]}')"
            if table.turned
            else f"--replace '{label}=NA'"
        )
        raise ModelError(
            f"{place}: the label {label!r} {found.strays[number]}.{more} Mend it, relabel it with "
            f"--replace '{label}={meant}', or leave it out with {out}."
        )
    if (
        found is None
        or found.strays
        or not (found.joined or found.substituted or found.style == BITS or len(found.names) == 1)
    ):
        raise ModelError(
            f"{table.place}: no two labels in column {join_names(table.names[c] for c in labels.columns)} are one change "
            f"apart ({join_names(labels.distinct, 6)}). {FORMS} Name another column with --genotype-column, or use "
            "`import edges` for other traits."
        )
    return found
