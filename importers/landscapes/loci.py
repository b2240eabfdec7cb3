"""Genotypes that are spread over several columns, one for each locus."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import compress, filterfalse

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.graph import Index
from loopforest.engine.options import Option
from loopforest.importers.columns.vocabulary import hint, is_no_locus, names_locus
from loopforest.importers.landscapes.labels import ALLELES, SEQUENCES, Style, heterozygote_respellings
from loopforest.importers.landscapes.mutation_sets import RESIDUE, RESIDUE_NAME, has_substitution, is_wild, sites_of
from loopforest.importers.tables.cells import string_array
from loopforest.importers.tables.numbers import is_missing, looks_numeric
from loopforest.importers.tables.table import Table

_BINARY = (("0", "1"), ("false", "true"), ("-", "+"), ("-1", "1"), ("no", "yes"), ("absent", "present"))
_LETTER = re.compile(r"(?i).|\d+|del")  # or what may stand among letters
_MAX_ALLELES = 32


def _plain(cell: str) -> str:
    return cell.removesuffix(".0")


def bit_of(cells: Sequence[str], head: str = "") -> dict[str, str] | None:
    """Map each cell to 0 or 1, if the column says whether one locus has mutated."""
    folded = {cell: _plain(cell).lower() for cell in cells}
    texts = set(folded.values())
    mutant = _word_for_yes(texts) or _sole_mutant(texts, head)
    return {cell: str(int(text == mutant)) for cell, text in folded.items()} if mutant else None


def _word_for_yes(cells: Iterable[str]) -> str | None:
    """Give the word for yes, if the cells hold only a pair of words for no and yes, such as - and +."""
    texts = {_plain(cell).lower() for cell in cells}
    return next((yes for no, yes in _BINARY if texts <= {no, yes}), None)


def _sole_mutant(texts: set[str], head: str) -> str | None:
    """Give the one text that stands beside a wild type or an empty cell."""
    blanks = {text for text in texts if is_wild(text) or is_missing(text)}
    if len(texts) != 2 or len(blanks) != 1:
        return None
    mutant = min(texts - blanks)
    # One letter beside a dash is an allele beside a gap, and an empty cell beside 0 and 1 is a fault.
    is_beside_gap = len(mutant) == len(min(blanks)) == 1 and mutant != head.lower()
    return None if is_beside_gap or (mutant != "1" and looks_numeric(mutant)) else mutant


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
    if kind == "locus":
        return "letters" if all(map(str.isdecimal, filter(looks_numeric, seen))) else None
    if len(seen) == seen.total() or kind == "genotype" or re.search("[+ ]", "".join(seen)):
        return None
    mutants = list(filterfalse(is_wild, seen))
    if all(map(has_substitution, mutants)) and len({cell[:-1] for cell in mutants}) == 1:
        return "from 0"
    return "letters" if all(map(RESIDUE_NAME.fullmatch, seen)) else None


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


def _without_mutation_count(table: Table, columns: list[int]) -> list[int]:
    """Leave out a column that counts the mutations in the others, and so looks like one more locus."""
    alleles = np.array([_alleles(table.sample(column), table.heads[column]) for column in columns])
    changed = alleles != "0"
    others_changed = changed.sum(axis=0) - changed
    is_count = (others_changed.astype(str) == alleles).all(axis=1) & (others_changed.max(axis=1) > 1)
    is_count &= (alleles != alleles[:, :1]).any(axis=1)  # a locus may have the allele 2 throughout
    return list(compress(columns, ~is_count))


def _may_hold_values(table: Table, column: int) -> bool:
    """Whether a column has numbers. In the first column, whole ones may only label the rows."""
    return any(looks_numeric(cell) and (column > 0 or not cell.isdecimal()) for cell in table.sample(column))


def locus_columns(table: Table, free: Sequence[int], valued: bool) -> list[int]:
    """Find the largest family, and the columns headed as loci. If `valued`, the values are in other columns."""
    families = {column: family for column in free if (family := _family(table, column))}
    if families and not valued and not any(_may_hold_values(table, c) for c in free if c not in families):
        families.pop(free[-1], None)  # something must be the value
    largest = max(families.values(), key=Counter(families.values()).__getitem__, default=None)
    columns = [c for c, family in families.items() if family == largest or hint(table.heads[c]) == "locus"]
    return _without_mutation_count(table, columns) if len(columns) > 1 else []


def _count_combinations(table: Table, columns: Sequence[int]) -> int:
    """Count the distinct rows that the columns have."""
    cells, codes = zip(*map(table.distinct_cells, columns), strict=True)
    return len(pc.unique(np.ravel_multi_index(codes, list(map(len, cells)))))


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
    residues = [column for column in free if all(map(RESIDUE.fullmatch, set(table.sample(column))))]
    if len(residues) != 2:
        return []
    for position in filter(partial(_may_hold_positions, table), free):
        pairs = {column: _count_combinations(table, [position, column]) for column in residues}
        original, substitute = sorted(residues, key=pairs.__getitem__)
        has_one_original = pairs[original] == _count_combinations(table, [position]) < pairs[substitute]
        if has_one_original and (names_locus(table.heads[position]) or len(set(table.sample(original))) > 1):
            return [original, position, substitute]
    return []


def join_loci(table: Table, columns: Sequence[int]) -> tuple[pa.Array, Style | None]:
    """Join the alleles or the mutations of each row into one label. For alleles, the labels' style is known."""
    if len(columns) == 3 and (parts := substitution_columns(table, columns)):
        return _join_substitutions(table, parts), None
    cells = [table.distinct_cells(column)[0] for column in columns]
    if any(map(_spans_sites, cells)) and all(map(_lists_mutations, cells)):
        return _join_mutations(table, columns), None
    return _join_alleles(table, columns)


def _join_substitutions(table: Table, columns: Sequence[int]) -> pa.Array:
    original, position, substitute = map(table.array, columns)
    substitute = pc.replace_substring_regex(substitute, "(?i)^stop$", "stop")
    labels = pc.binary_join_element_wise(original, pc.replace_substring(position, ".0", ""), substitute, "")
    return pc.if_else(pc.equal(original, substitute), "WT", labels)


def _spans_sites(cells: Sequence[str]) -> bool:
    """Whether a column has substitutions at several sites, and so is no single locus."""
    return len({re.sub(r"\D", "", cell) for cell in filterfalse(is_wild, cells) if has_substitution(cell)}) > 1


def _lists_mutations(cells: Sequence[str]) -> bool:
    """Whether a column names what has changed, and not alleles of which none is the wild type's."""
    return any(map(is_wild, cells)) or all(map(has_substitution, cells)) or _word_for_yes(cells) is not None


def _are_genes(table: Table, columns: Sequence[int]) -> bool:
    """Whether cells such as Δ, or one site twice in a row, make sense only with the gene that heads their column."""
    heads = [table.heads[column] for column in columns]
    if any(hint(head) == "genotype" or head.lower().startswith("mut") for head in heads):
        return False
    if not all(is_wild(cell) or has_substitution(cell) for c in columns for cell in table.distinct_cells(c)[0]):
        return True
    rows = map("+".join, zip(*map(table.sample, columns), strict=True))
    return any(len(set(sites)) < len(sites) for sites in map(sites_of, rows))


def _mutations(cells: Sequence[str], gene: str) -> list[str]:
    """Give each cell's mutations, after their gene if there is one. The word for yes stands for the gene."""
    if gene and (yes := _word_for_yes(cells)):
        return [gene if _plain(cell).lower() == yes else "" for cell in cells]
    return ["" if is_wild(cell) else f"{gene} {cell}".lstrip() for cell in cells]


def _join_mutations(table: Table, columns: Sequence[int]) -> pa.Array:
    """Join columns that each list a gene's mutations, or hold a row's first and second mutation."""
    genes = table.names if _are_genes(table, columns) else [""] * table.width
    parts = []
    for column in columns:
        cells, codes = table.distinct_cells(column)
        parts.append(string_array(_mutations(cells, genes[column])).take(codes).to_pylist())
    return string_array("+".join(filter(None, row)) or "WT" for row in zip(*parts, strict=True))


def _alleles(cells: Sequence[str], head: str) -> list[str]:
    """Give each cell's allele. Beside substitutions, an empty cell is the wild type's."""
    if bits := bit_of(cells, head):
        return [bits[cell] for cell in cells]
    empty = "-" if any(map(has_substitution, set(cells))) else ""
    return [_plain(cell) or empty for cell in cells]


def _odd_alleles(alleles: Sequence[str], codes: Index) -> list[int]:
    """Give the numbers of those that are no alleles: an empty one, and words among single letters."""
    is_letter = np.array([len(allele) == 1 for allele in alleles])
    words_are_odd = 4 * is_letter[codes].sum() >= 3 * len(codes) and not any(map(has_substitution, alleles))
    return [k for k, allele in enumerate(alleles) if not allele or (words_are_odd and not _LETTER.fullmatch(allele))]


def _are_stretches(alleles: Sequence[str]) -> bool:
    """Whether each cell holds several loci, as 01, NCS and Aa do."""
    distinct = list(set(alleles))
    if len(set(map(len, distinct))) > 1:
        return False
    if heterozygote_respellings(distinct):
        return True
    if not all(re.fullmatch(r"[01]+|[A-Z*-]+", allele) for allele in distinct):
        return False
    return 2 * Genotypes.of_sequences(distinct, distinct[0]).largest_group > len(distinct)


def odd_cell_fault(table: Table, columns: Sequence[int]) -> str | None:
    """Give the message for a cell that is no allele, if there is one."""
    for column in columns:
        cells, codes = table.distinct_cells(column)
        if odd := _odd_alleles(_alleles(cells, table.heads[column]), codes):
            place = table.at(int((codes == odd[0]).argmax()), column)
            usual = join_names((cell for k, cell in enumerate(cells) if k not in odd), 6)
            return f"{place}: {cells[odd[0]]!r} is no allele, as {usual} are. Mend the cell, or remove the row."
    return None


def _join_alleles(table: Table, columns: Sequence[int]) -> tuple[pa.Array, Style]:
    parts = []
    has_words = False
    for column in columns:
        cells, codes = table.distinct_cells(column)
        alleles = _alleles(cells, table.heads[column])
        if max(map(len, alleles)) > 1 and not _odd_alleles(alleles, codes) and not _are_stretches(alleles):
            has_words = True
        # An underscore will separate the loci.
        unbroken = [allele.replace("_", " ") if len(allele) > 1 else allele for allele in alleles]
        parts.append(string_array(unbroken).take(codes))
    return pc.binary_join_element_wise(*parts, "_" if has_words else ""), ALLELES if has_words else SEQUENCES


def check_each_is_needed(table: Table, columns: Sequence[int]) -> None:
    """Ask about a column such as `viable` among the loci, which would split a whole landscape into halves."""
    sizes = {column: size for column in columns if (size := len(table.distinct_cells(column)[0])) > 1}
    possible = math.prod(sizes.values())
    if len(sizes) < 3 or possible > _MAX_ALLELES * table.height:
        return
    count = _count_combinations(table, list(sizes))
    for column in reversed(sizes):
        if count == possible // sizes[column] and count == _count_combinations(table, list(sizes.keys() - {column})):
            name = table.names[column]
            raise ModelError(
                f"{table.place}: column {name} may be a locus, but the other loci make a whole landscape without it. "
                f"Pass {Option('ignore_column', name)} or {Option('value_column', name)}, "
                f"or name every locus with {Option('genotype_column')}."
            )
