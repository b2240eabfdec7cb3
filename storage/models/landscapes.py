"""`read_landscape`: a table of genotypes and growth rates as a model."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from loopforest.engine.errors import ModelError, listed, match_name, notify, unknown
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model, constant
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.storage.models.genotypes import SEQUENCES, SETS, Changes, Genotypes, steps
from loopforest.storage.models.landscape_layout import Labels, find_condition_column, find_labels, find_values
from loopforest.storage.sql_text import distinct_names
from loopforest.storage.tables.exact_text import fraction, fraction_text
from loopforest.storage.tables.table import DecimalMark, TableSource, read_table

Columns = str | int | Iterable[str | int] | None
Measurements = dict[str, dict[Changes, list[Fraction]]]
_MOST_NAMED = 64


def read_landscape(
    table: TableSource,
    mutation_rate: Rate,
    *,
    back_rate: Rate | None = None,
    locus_rates: Mapping[Any, Rate] | None = None,
    genotype_column: Columns = None,
    value_column: Columns = None,
    condition_column: str | int | None = None,
    name: str = "",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> Model:
    """Read genotypes and growth rates from a path or a data frame, and join genotypes one change apart.

    The rates become the parameters `mu`, `mu_back` and `mu_<locus>`. Several value columns become conditions,
    of which the first is the default. Columns are given by name, or by number from 1.
    """
    labels = find_labels(read_table(table, sheet=sheet, encoding=encoding, decimal=decimal), _several(genotype_column))
    place, genotypes = labels.table.place, labels.genotypes
    by_condition = find_condition_column(labels, condition_column)
    values = find_values(labels, _several(value_column), by_condition)
    measured = _measurements(labels, values, by_condition)
    kept = {
        changes: label for changes, label in genotypes.names.items() if all(changes in m for m in measured.values())
    }
    if not kept:
        raise ModelError(f"{place}: no genotype has a value under every condition; choose fewer with --value-column.")

    rates, of_locus = _rates(genotypes, mutation_rate, back_rate, locus_rates or {})
    names = list(kept.values())
    edges = [
        (names[source], names[target], "mu_back" if back and back_rate is not None else of_locus.get(locus, "mu"))
        for source, target, locus, back in steps(list(kept))
    ]
    means = {
        condition: [fraction_text(sum(own[changes], Fraction(0)) / len(own[changes])) for changes in kept]
        for condition, own in measured.items()
    }
    first = next(iter(means.values()))
    if len(means) == 1:
        model = Model(dict(zip(names, first, strict=True)), edges, rates, name=name)
    else:
        growth = distinct_names(_parameter("growth", label) for label in names)
        conditions = {condition: dict(zip(growth, own, strict=True)) for condition, own in means.items()}
        defaults = rates | dict(zip(growth, first, strict=True))
        model = Model(dict(zip(names, growth, strict=True)), edges, defaults, conditions, name)
    notify(*(f"{place}: {text}" for text in _understood(labels, values, measured, model)))
    return model


def _several(columns: Columns) -> list[str | int]:
    return [] if columns is None else [columns] if isinstance(columns, str | int) else list(columns)


def _parameter(kind: str, label: str) -> str:
    return f"{kind}_" + re.sub(r"\W+", "_", label).strip("_")


def _measurements(labels: Labels, values: dict[str, list[int]], by_condition: int | None) -> Measurements:
    table = labels.table
    found: Measurements = defaultdict(lambda: defaultdict(list))
    for row, label in zip(table.rows, labels.cells, strict=True):
        for group, columns in values.items():
            for column in columns:
                if (number := table.optional_number(row, column)) is None:
                    continue
                for needed in (labels.columns[0], by_condition):
                    if needed is not None and not row.cells[needed]:
                        raise ModelError(
                            f"{table.at(row, needed)}: the cell is empty, but its row has a value. Fill it in; "
                            "the genotype with no mutation can be called anc."
                        )
                parts = [] if by_condition is None else [row.cells[by_condition]]
                condition = " ".join(parts if parts and len(values) == 1 else [*parts, group])
                found[condition][labels.genotypes.of_label[label]].append(fraction(number, table.at(row, column)))
    if not found:
        raise ModelError(f"{table.place}: the value columns are empty; name others with --value-column.")
    order = list(found) if by_condition is not None else [group for group in values if group in found]
    return {condition: dict(found[condition]) for condition in order}


def _rates(
    genotypes: Genotypes, forward: Rate, back: Rate | None, by_locus: Mapping[str | int, Rate]
) -> tuple[dict[str, Rate], dict[str, str]]:
    """The parameters, and the one for each locus that has its own."""
    given = {"mu": ("--mutation-rate", forward)} | ({} if back is None else {"mu_back": ("--back-rate", back)})
    loci = {locus: locus for locus in genotypes.alleles}
    if genotypes.style == SETS:
        loci |= {locus + allele: locus for locus, alleles in genotypes.alleles.items() for allele in alleles}
    of_locus = {}
    for wanted, rate in by_locus.items():
        if (found := match_name(str(wanted), loci)) is None:
            raise ModelError(f"--locus-rate: {unknown('locus', str(wanted), loci)}")
        of_locus[loci[found]] = distinct_names([*given, "mu_back", _parameter("mu", loci[found])])[-1]
        given[of_locus[loci[found]]] = f"--locus-rate {wanted}", rate
    for option, rate in given.values():
        if constant(rate, option).text.startswith("-"):
            raise ModelError(f"{option} is {rate}; a mutation rate cannot be negative.")
    return {parameter: rate for parameter, (_, rate) in given.items()}, of_locus


def _understood(labels: Labels, values: dict[str, list[int]], measured: Measurements, model: Model) -> list[str]:
    table, genotypes = labels.table, labels.genotypes
    reference = f", with {genotypes.reference} as the reference" if genotypes.style == SEQUENCES else ""
    found = [
        f"{len(model.traits)} genotypes at {len(genotypes.alleles)} loci, as {genotypes.style}{reference}, from column "
        f"{listed(table.names[c] for c in labels.columns)}; growth rates from "
        f"{listed((table.names[c] for columns in values.values() for c in columns), 20)}."
    ]
    if genotypes.padded:
        found.append(f"leading zeros were restored, to {len(genotypes.reference)} digits.")
    if (most := max(len(each) for own in measured.values() for each in own.values())) > 1:
        found.append(
            f"genotypes have up to {most} replicates, and the mean is used. "
            "If the rows are different conditions, name their column with --condition-column."
        )
    if empty := [name for name in genotypes.names.values() if name not in model.traits]:
        under = " under some condition" if len(measured) > 1 else ""
        found.append(f"left out, as they have no value{under}: {listed(empty, _MOST_NAMED)}.")
    if absent := genotypes.absent():
        found.append(f"left out, as they are absent from the table: {listed(absent, _MOST_NAMED)}.")
    if len(model.graph.classes) > 1:
        largest = max(model.graph.classes, key=len)
        apart = (name for trait, name in enumerate(model.traits) if trait not in largest)
        found.append(f"no chain of single changes joins these to the others: {listed(apart)}. Check their labels.")
    if len(model.traits) > MAX_TRAITS:
        found.append(f"at most {MAX_TRAITS} traits can be solved, so leave some genotypes out first.")
    return found
