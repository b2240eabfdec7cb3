"""Genotypes that are spread over several columns, one for each locus."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.options import Option
from loopforest.importers.columns.vocabulary import hint, is_no_locus, names_locus
from loopforest.importers.landscapes.labels import (
    ALLELES,
    BITS,
    SEQUENCES,
    Style,
    heterozygote_respellings,
    read_labels,
)
from loopforest.importers.landscapes.mutation_sets import has_substitution, is_residue, is_wild, sites_of
from loopforest.importers.tables.cells import string_array
from loopforest.importers.tables.numbers import is_missing, looks_numeric
from loopforest.importers.tables.table import Table

_BINARY = (("0", "1"), ("false", "true"), ("-", "+"), ("-1", "1"), ("no", "yes"), ("absent", "present"))
_MAX_ALLELES = 32


def _plain(cell: str) -> str:
    return cell.removesuffix(".0")


def _binary_pair(cells: Iterable[str]) -> tuple[str, str] | None:
    """Find the words for no and yes, such as - and +, if the cells hold no others."""
    texts = {_plain(cell).lower() for cell in cells}
    return next((pair for pair in _BINARY if texts <= set(pair)), None)


def bit_of(cells: Sequence[str], head: str = "") -> dict[str, str] | None:
    """Map each cell to 0 or 1, if the column says whether one locus has mutated."""
    folded = {cell: _plain(cell).lower() for cell in cells}
    if pair := _binary_pair(folded):
        return {cell: str(pair.index(text)) for cell, text in folded.items()}
    texts = set(folded.values())
    blanks = {text for text in texts if is_wild(text) or is_missing(text)}
    if len(texts) != 2 or len(blanks) != 1:
        return None
    mutant = min(texts - blanks)
    # One letter beside a dash is an allele beside a gap, and an empty cell beside 0 and 1 is a fault.
    is_beside_gap = len(mutant) == len(min(blanks)) == 1 and mutant != head.lower()
    if is_beside_gap or (mutant != "1" and looks_numeric(mutant)):
        return None
    return {cell: str(int(text == mutant)) for cell, text in folded.items()}


def _head_rules_out_locus(head: str, cells: Sequence[str]) -> bool:
    if is_no_locus(head):
        return True
    if len(head) < 2 or hint(head) in ("", "genotype", "locus"):
        return False
    # s40 and n12 suggest a selection coefficient and a count, but above alleles they name sites.
    if re.fullmatch(r"[A-Za-z][ _.]?\d+", head) and (not any(map(looks_numeric, cells)) or set(cells) == {"0", "1"}):
        return False
    return not (any(map(has_substitution, cells)) and any(map(is_wild, cells)))


def _mostly(seen: Counter[str], pattern: str) -> bool:
    return 4 * sum(count for cell, count in seen.items() if re.fullmatch(pattern, cell)) >= 3 * seen.total()


def _numbered_family(seen: Counter[str], kind: str) -> str | None:
    """Give the family of alleles that are numbered from 0 or from 1, with few gaps."""
    if not _mostly(seen, r"\d\d?") or any(re.fullmatch(r"0\d+|-?\d*[.,]\d+", cell) for cell in seen):
        return None
    numbers = sorted(int(cell) for cell in seen if cell.isdecimal())
    if numbers[0] < 2 and numbers[-1] < 2 * len(numbers) and (len(numbers) < seen.total() or kind == "locus"):
        return f"from {numbers[0]}"
    return None


def _worded_family(seen: Counter[str], kind: str) -> str | None:
    """Give the family of alleles that are words: substitutions at one site, or residues such as Ala."""
    if any(looks_numeric(cell) and not cell.isdecimal() for cell in seen):
        return None
    if kind == "locus":
        return "letters"
    if len(seen) == seen.total() or kind == "genotype" or re.search("[+ ]", "".join(seen)):
        return None
    mutants = [cell for cell in seen if not is_wild(cell)]
    if all(map(has_substitution, mutants)) and len({cell[:-1] for cell in mutants}) == 1:
        return "from 0"
    return "letters" if all(map(_is_three_letter_code, seen)) else None


def _is_three_letter_code(cell: str) -> bool:
    return len(cell) == 3 and cell.istitle() and is_residue(cell)


def _family(table: Table, column: int) -> str | None:
    """Say how a column writes its alleles, if it may be a locus.

    Columns of one family are taken for loci together. A few odd cells do not hide one.
    """
    cells, head = table.sample(column), table.heads[column]
    if _head_rules_out_locus(head, cells):
        return None
    seen = Counter(map(_plain, cells))
    if bit_of(list(seen), head) is not None and (seen[""] != 1 or len(cells) < 4):
        return "from 0"
    if len(seen) > _MAX_ALLELES:
        return None
    if numbered := _numbered_family(seen, hint(head)):
        return numbered
    return "letters" if _mostly(seen, r"[^\W\d]|[-*.]") else _worded_family(seen, hint(head))


def _changed(table: Table, column: int) -> Mask:
    cells = table.sample(column)
    bits = bit_of(cells, table.heads[column]) or {}
    return np.array([_plain(bits.get(cell, cell)) != "0" for cell in cells])


def _mutation_count_column(table: Table, columns: Sequence[int]) -> int | None:
    """Find a column that counts the mutations in the others, and so looks like one more locus."""
    changed = np.array([_changed(table, column) for column in columns])
    for column, totals in zip(columns, changed.sum(axis=0) - changed, strict=True):
        if totals.max() > 1 and list(map(str, totals.tolist())) == list(map(_plain, table.sample(column))):
            return column
    return None


def locus_columns(table: Table, free: Sequence[int], valued: bool) -> list[int]:
    """Find the largest family, and the columns headed as loci. If `valued`, the values are in other columns."""
    families = {column: family for column in free if (family := _family(table, column))}
    others = (cell for column in set(free) - {0, *families} for cell in table.sample(column))
    if families and not valued and not any(map(looks_numeric, others)):
        families.pop(free[-1], None)  # something must be the value
    if not families:
        return []
    chosen = Counter(families.values()).most_common(1)[0][0]
    columns = [c for c, family in families.items() if family == chosen or hint(table.heads[c]) == "locus"]
    if chosen == "from 0" and len(columns) > 2 and (count := _mutation_count_column(table, columns)) is not None:
        columns.remove(count)
    return columns if len(columns) > 1 else []


def _is_fixed_by(table: Table, column: int, key: int) -> bool:
    """Whether rows that agree in the column `key` agree in the other too."""
    keys, key_codes = table.distinct_cells(key)
    codes = table.distinct_cells(column)[1]
    code_by_key = np.zeros(len(keys), dtype=codes.dtype)
    code_by_key[key_codes] = codes
    return bool((code_by_key[key_codes] == codes).all())


def _may_hold_positions(table: Table, column: int) -> bool:
    cells, head = set(map(_plain, table.sample(column))), table.heads[column]
    if not all(map(str.isdecimal, cells)) or cells <= {"0", "1"} or hint(head) == "locus":
        return False
    if names_locus(head):
        return True
    # Under a head that says nothing, whole numbers may be values or doses. Positions are several, and recur.
    return hint(head) == "" and "0" not in cells and 2 < len(cells) <= table.height / 3


def substitution_columns(table: Table, free: Sequence[int]) -> list[int]:
    """Find the columns of a scan that writes A2G as A, 2 and G, in that order. Other tables give none.

    The contents tell the two residues apart: a position has one original, and several substitutes.
    """
    residues = [column for column in free if all(map(is_residue, set(table.sample(column))))]
    if len(residues) != 2:
        return []
    for position in (column for column in free if _may_hold_positions(table, column)):
        originals = [column for column in residues if _is_fixed_by(table, column, position)]
        substitutes = [column for column in residues if column not in originals]
        if len(originals) == 1 and (names_locus(table.heads[position]) or len(set(table.sample(originals[0]))) > 1):
            return [originals[0], position, substitutes[0]]
    return []


@dataclass(frozen=True)
class Joined:
    """A label for each row. `fault` is the message for the first cell that is no allele."""

    labels: pa.Array
    style: Style | None
    fault: str | None


def join_loci(table: Table, columns: Sequence[int]) -> Joined:
    """Join the alleles or the mutations of each row into one label."""
    if len(columns) == 3 and (parts := substitution_columns(table, columns)):
        return Joined(_join_substitutions(table, parts), None, None)
    if any(_spans_sites(table, c) for c in columns) and all(_lists_mutations(table, c) for c in columns):
        return Joined(_join_mutations(table, columns), None, None)
    return _join_alleles(table, columns)


def _join_substitutions(table: Table, columns: Sequence[int]) -> pa.Array:
    original, position, substitute = map(table.array, columns)
    substitute = pc.replace_substring_regex(substitute, "(?i)^stop$", "stop")
    labels = pc.binary_join_element_wise(original, pc.replace_substring(position, ".0", ""), substitute, "")
    return pc.if_else(pc.equal(original, substitute), "WT", labels)


def _mutant_cells(table: Table, column: int) -> list[str]:
    return [cell for cell in table.distinct_cells(column)[0] if not is_wild(cell)]


def _spans_sites(table: Table, column: int) -> bool:
    """Whether a column has substitutions at several sites, and so is no single locus."""
    return len({re.sub(r"\D", "", cell) for cell in _mutant_cells(table, column) if has_substitution(cell)}) > 1


def _lists_mutations(table: Table, column: int) -> bool:
    """Whether a column names what has changed, and not alleles of which none is the wild type's."""
    cells = table.distinct_cells(column)[0]
    return any(map(is_wild, cells)) or all(map(has_substitution, cells)) or _binary_pair(cells) is not None


def _are_genes(table: Table, columns: Sequence[int]) -> bool:
    """Whether cells such as Δ, or one site twice in a row, make sense only with the gene that heads their column."""
    heads = [table.heads[column] for column in columns]
    if any(hint(head) == "genotype" or head.lower().startswith("mut") for head in heads):
        return False
    if not all(has_substitution(cell) for column in columns for cell in _mutant_cells(table, column)):
        return True
    rows = zip(*map(table.sample, columns), strict=True)
    return any(len(set(sites)) < len(sites) for sites in (sites_of("+".join(row)) for row in rows))


def _mutations_in_gene(cells: Sequence[str], gene: str) -> list[str]:
    if pair := _binary_pair(cells):
        return [gene if _plain(cell).lower() == pair[1] else "" for cell in cells]
    return ["" if is_wild(cell) else f"{gene} {cell}" for cell in cells]


def _join_mutations(table: Table, columns: Sequence[int]) -> pa.Array:
    """Join columns that each list a gene's mutations, or hold a row's first and second mutation."""
    are_genes = _are_genes(table, columns)
    parts = []
    for column in columns:
        cells, codes = table.distinct_cells(column)
        if are_genes:
            mutations = _mutations_in_gene(cells, table.names[column])
        else:
            mutations = ["" if is_wild(cell) else cell for cell in cells]
        parts.append(string_array(mutations).take(codes).to_pylist())
    return string_array("+".join(filter(None, row)) or "WT" for row in zip(*parts, strict=True))


def _alleles(cells: Sequence[str], codes: Index, head: str) -> tuple[list[str], list[int]]:
    """Give the allele of each distinct cell, and the numbers of the cells that are none."""
    bits = bit_of(cells, head)
    alleles = [bits[cell] if bits else _plain(cell) for cell in cells]
    if any(map(has_substitution, alleles)):
        return [allele or "-" for allele in alleles], []
    is_letter = np.array([len(allele) == 1 for allele in alleles])
    words_are_odd = 4 * is_letter[codes].sum() >= 3 * len(codes)
    return alleles, [k for k, allele in enumerate(alleles) if not allele or (words_are_odd and _is_word(allele))]


def _is_word(allele: str) -> bool:
    return len(allele) > 1 and not allele.isdecimal() and allele.lower() != "del"


def _are_stretches(alleles: Sequence[str]) -> bool:
    """Whether each cell holds several loci, as 01, NCS and Aa do."""
    if heterozygote_respellings(alleles):
        return len(set(map(len, alleles))) == 1
    if not all(re.fullmatch(r"[01]+|[A-Z*-]+", allele) for allele in alleles):
        return False
    reading = read_labels(list(dict.fromkeys(alleles)))
    if reading is None or reading.strays or reading.padded:
        return False
    return reading.style in (BITS, SEQUENCES) and reading.joins_most_labels


def _odd_cell_fault(table: Table, column: int, odd: Sequence[int]) -> tuple[int, str]:
    """Give the first row whose cell is no allele, and the message for it."""
    cells, codes = table.distinct_cells(column)
    row = int(np.isin(codes, odd).argmax())
    usual = join_names((cell for k, cell in enumerate(cells) if k not in odd), 6)
    place = table.at(row, column)
    return row, f"{place}: {cells[codes[row]]!r} is no allele, as {usual} are. Mend the cell, or remove the row."


def _join_alleles(table: Table, columns: Sequence[int]) -> Joined:
    parts = []
    faults = []
    has_words = False
    for column in columns:
        cells, codes = table.distinct_cells(column)
        alleles, odd = _alleles(cells, codes, table.heads[column])
        if odd:
            faults.append(_odd_cell_fault(table, column, odd))
        elif max(map(len, alleles)) > 1 and not _are_stretches(alleles):
            has_words = True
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
