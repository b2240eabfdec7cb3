"""Genotypes that are spread over several columns, one for each locus."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.options import Option
from loopforest.importers.landscapes.labels import ALLELES, BITS, SEQUENCES, WILD, Style, read_labels
from loopforest.importers.landscapes.mutation_sets import has_substitution
from loopforest.importers.landscapes.vocabulary import hint, is_no_locus
from loopforest.importers.tables.cells import string_array
from loopforest.importers.tables.numbers import is_missing, looks_numeric
from loopforest.importers.tables.table import Table

_BINARY = (("0", "1"), ("false", "true"), ("-", "+"), ("-1", "1"), ("no", "yes"), ("absent", "present"))
_MAX_ALLELES = 32


def _plain(cell: str) -> str:
    return cell.removesuffix(".0")


def bit_of(cells: Sequence[str], head: str = "") -> dict[str, str] | None:
    """Map each cell to 0 or 1, if the column says whether one locus has mutated."""
    folded = {cell: _plain(cell).lower() for cell in cells}
    for pair in _BINARY:
        if set(folded.values()) <= set(pair):
            return {cell: str(pair.index(text)) for cell, text in folded.items()}
    mutant = {text for text in folded.values() if not re.fullmatch(WILD, text) and not is_missing(text)}
    blank = set(folded.values()) - mutant
    # One letter beside a dash is an allele beside a gap, and an empty cell beside 0 and 1 is a fault.
    if (
        len(mutant) == 1 == len(blank)
        and (min(mutant) == "1" or not looks_numeric(min(mutant)))
        and (len(min(mutant)) > 1 or len(min(blank)) != 1 or min(mutant) == head.lower())
    ):
        return {cell: str(int(text in mutant)) for cell, text in folded.items()}
    return None


def _family(table: Table, column: int) -> str | None:
    """Say how a column writes its alleles, if it may be a locus.

    Columns of one family are taken for loci together. A few odd cells do not hide one.
    """
    cells, head = table.sample(column), table.heads[column]
    kind = hint(head)
    mutated = any(map(has_substitution, cells)) and any(re.fullmatch(WILD, cell) for cell in cells)
    if is_no_locus(head) or (len(head) > 1 and kind not in ("", "genotype", "locus") and not mutated):
        return None
    seen = Counter(map(_plain, cells))
    if bit_of(list(seen), head) is not None and (seen[""] != 1 or len(cells) < 4):
        return "from 0"
    if len(seen) > _MAX_ALLELES:
        return None

    def mostly(pattern: str) -> bool:
        return 4 * sum(count for cell, count in seen.items() if re.fullmatch(pattern, cell)) >= 3 * len(cells)

    if mostly(r"\d\d?") and not any(re.fullmatch(r"0\d+|-?\d*[.,]\d+", cell) for cell in seen):
        numbers = sorted(int(cell) for cell in seen if cell.isdecimal())
        if numbers[0] < 2 and numbers[-1] < 2 * len(numbers) and (len(numbers) < len(cells) or kind == "locus"):
            return f"from {numbers[0]}"
    if mostly(r"[^\W\d]|[-*.]"):
        return "letters"
    if not any(looks_numeric(cell) and not cell.isdecimal() for cell in seen):
        if kind == "locus":
            return "letters"
        mutants = [cell for cell in seen if not re.fullmatch(WILD, cell)]
        if len(seen) < len(cells) and kind != "genotype" and not any("+" in cell or " " in cell for cell in seen):
            if all(map(has_substitution, mutants)) and len({cell[:-1] for cell in mutants}) == 1:
                return "from 0"
            if all(re.fullmatch(r"[A-Z][a-z]{2}", cell) and has_substitution(f"{cell}1{cell}") for cell in seen):
                return "letters"
    return None


def _changed(table: Table, column: int) -> Mask:
    cells = table.sample(column)
    bits = bit_of(cells, table.heads[column]) or {}
    return np.array([_plain(bits.get(cell, cell)) != "0" for cell in cells])


def locus_columns(table: Table, free: Sequence[int], valued: bool) -> list[int]:
    """Find the largest family, and the columns headed as loci. If `valued`, the values are in other columns."""
    families = {column: family for column in free if (family := _family(table, column))}
    if (
        families
        and not valued
        and not any(any(map(looks_numeric, table.sample(c))) for c in free if c not in families and c > 0)
    ):
        families.pop(free[-1], None)  # something must be the value
    if not families:
        return []
    chosen = Counter(families.values()).most_common(1)[0][0]
    columns = [c for c, family in families.items() if family == chosen or hint(table.heads[c]) == "locus"]
    # A count of the mutations looks like one more locus.
    if chosen == "from 0" and len(columns) > 2:
        changed = {column: _changed(table, column) for column in columns}
        for column in columns:
            total = sum(is_changed.astype(int) for c, is_changed in changed.items() if c != column)
            counts = list(map(str, np.asarray(total).tolist()))
            if np.max(total) > 1 and counts == list(map(_plain, table.sample(column))):
                return [c for c in columns if c != column]
    return columns if len(columns) > 1 else []


@dataclass(frozen=True)
class Joined:
    """A label for each row. `fault` is the message for the first cell that is no allele."""

    labels: pa.Array
    style: Style | None
    fault: str | None


def _list_mutations(table: Table, columns: Sequence[int]) -> bool:
    """Whether the columns hold each row's first and second mutation, and not a locus each."""
    cells = [{cell for cell in table.distinct_cells(column)[0] if not re.fullmatch(WILD, cell)} for column in columns]
    mixed = any(len({re.sub(r"\D", "", cell) for cell in column_cells}) > 1 for column_cells in cells)
    return mixed and all(has_substitution(cell) for column_cells in cells for cell in column_cells)


def join_loci(table: Table, columns: Sequence[int]) -> Joined:
    """Join the alleles of each row into one label."""
    if _list_mutations(table, columns):
        rows = zip(*map(table.cells, columns), strict=True)
        return Joined(
            string_array("+".join(c for c in row if not re.fullmatch(WILD, c)) or "WT" for row in rows), None, None
        )
    parts = []
    faults = []
    has_words = False
    for column in columns:
        cells, codes = table.distinct_cells(column)
        head = table.heads[column]
        bits = bit_of(cells, head)
        alleles = [bits[cell] if bits else _plain(cell) for cell in cells]
        counts = np.bincount(codes)
        short = sum(count for allele, count in zip(alleles, counts, strict=True) if len(allele) == 1)
        odd = [
            k
            for k, allele in enumerate(alleles)
            if not allele
            or (len(allele) > 1 and 4 * short >= 3 * len(codes) and not allele.isdecimal() and allele.lower() != "del")
        ]
        if odd and any(map(has_substitution, alleles)):
            alleles, odd = [allele or "-" for allele in alleles], []
        if odd:
            row = int(np.isin(codes, odd).argmax())
            usual = join_names((cell for k, cell in enumerate(cells) if k not in odd), 6)
            faults.append(
                (
                    row,
                    f"{table.at(row, column)}: {cells[codes[row]]!r} is no allele, as {usual} are. "
                    "Mend the cell, or remove the row.",
                )
            )
        elif max(map(len, alleles)) > 1:
            # A column may hold a stretch of several loci.
            reading = read_labels(list(dict.fromkeys(alleles)))
            stretch = (
                reading is not None
                and reading.style in (BITS, SEQUENCES)
                and reading.joins_most_labels
                and not reading.strays
                and not reading.padded
            )
            has_words |= not stretch or not all(re.fullmatch(r"[01]+|[A-Z*-]+", allele) for allele in alleles)
        parts.append(
            string_array(allele.replace("_", " ") if len(allele) > 1 else allele for allele in alleles).take(codes)
        )
    labels = pc.binary_join_element_wise(*parts, "_" if has_words else "")
    return Joined(labels, ALLELES if has_words else SEQUENCES, min(faults)[1] if faults else None)


def check_each_is_needed(table: Table, columns: Sequence[int]) -> None:
    """Ask about a column such as `viable` among the loci, which would split a whole landscape into halves."""
    coded = {column: table.distinct_cells(column) for column in columns}
    varied = [column for column in columns if len(coded[column][0]) > 1]
    sizes = [len(coded[column][0]) for column in varied]
    if len(varied) < 3 or np.prod(sizes, dtype=float) > _MAX_ALLELES * table.height:
        return
    whole = np.unique(np.ravel_multi_index([coded[column][1] for column in varied], sizes))
    digits = np.unravel_index(whole, sizes)
    for k in reversed(range(len(varied))):
        rest = sizes[:k] + sizes[k + 1 :]
        if len(whole) == np.prod(rest) == len(np.unique(np.ravel_multi_index(digits[:k] + digits[k + 1 :], rest))):
            name = table.names[varied[k]]
            raise ModelError(
                f"{table.place}: column {name} may be a locus, but the other loci make a whole landscape without it. "
                f"Pass {Option('ignore_column', name)} or {Option('value_column', name)}, "
                f"or name every locus with {Option('genotype_column')}."
            )
