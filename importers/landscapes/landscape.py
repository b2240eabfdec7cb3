"""`read_landscape`: a table of genotypes and growth rates as a model."""

import dataclasses
import os
import re
from collections.abc import Mapping
from typing import Any

from loopforest.engine.errors import ModelError, join_names, match_name, notify, unknown_name
from loopforest.engine.models.checks import constant, mapping
from loopforest.engine.models.edges import LandscapeEdges, check_model_size
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.model import Model, Time
from loopforest.importers.error_columns import measured
from loopforest.importers.imported import Imported
from loopforest.importers.landscapes.assembly import Landscape, as_factors, assembled, wild_type_is_one
from loopforest.importers.landscapes.labels import BITS, SEQUENCES, SETS
from loopforest.importers.landscapes.measurements import checked_transform
from loopforest.importers.landscapes.pieces import piece_between
from loopforest.importers.landscapes.roles import Choices, layout_of
from loopforest.importers.tables.numbers import is_missing
from loopforest.importers.tables.reading import DecimalMark, Replacements, TableOptions, TableSource, read_tables
from loopforest.importers.tables.table import Columns, several
from loopforest.storage.progress import track_share
from loopforest.storage.sql_text import distinct_names

_ROLES = {
    "genotype": "genotype",
    "value": "value",
    "condition": "condition",
    "error": "error",
    "replicate": "replicate",
    "ignored": "ignore",
}


def read_landscape(
    table: TableSource,
    mutation_rate: Rate,
    *,
    back_rate: Rate | None = None,
    locus_rates: Mapping[Any, Rate] | None = None,
    genotype_column: Columns = None,
    value_column: Columns = None,
    condition_column: Columns = None,
    error_column: Columns = None,
    replicate_column: Columns = None,
    ignore_column: Columns = None,
    header_rows: int | None = None,
    replace: Replacements = None,
    transform: str | None = None,
    wild_type: Rate | None = None,
    replicates: int | None = None,
    per_generation: bool = False,
    between: tuple[str, str] | None = None,
    name: str = "",
    sheet: Columns = None,
    all_sheets: bool = False,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    delimiter: str | None = None,
) -> Model:
    """Read genotypes and growth rates from a path or a data frame, and join genotypes one change apart.

    The rates become the parameters `mu`, `mu_back` and `mu_<locus>`. Several value columns become conditions,
    of which the first is the default. Columns are given by name, by number from 1, or by a pattern.
    `replicates` is the count behind a column of standard deviations.
    `per_generation` reads the values as factors, for a model in discrete time.
    `between` keeps only the genotypes on shortest paths between two.
    A table that can be read in two ways is refused, with the arguments that choose each.
    """
    return import_landscape(**locals()).model


@track_share("Importing")
def import_landscape(table: TableSource, mutation_rate: Rate, **given: Any) -> Imported:
    """The arguments are those of `read_landscape`."""
    options, transform = TableOptions.among(given), checked_transform(given.get("transform"))
    rows = options.header_rows
    if rows is not None and (not isinstance(rows, int) or rows < 0):
        raise ModelError(f"--header-rows is {rows!r}; it must be a whole number, 0 or more.")
    if (replicates := given.get("replicates")) is not None and (not isinstance(replicates, int) or replicates < 1):
        raise ModelError(f"--replicates is {replicates!r}; it must be a whole number, 1 or more.")
    columns = {role: several(given.get(f"{word}_column")) for role, word in _ROLES.items()}
    dropped = frozenset(
        str(new or "") for new in mapping(options.replace, "replace").values() if new is None or is_missing(str(new))
    )
    choices = Choices(columns, rows, dropped)
    layouts = [
        layout_of(each, choices)
        for each in read_tables(table, dataclasses.replace(options, titled=choices.name_headings))
    ]
    place = layouts[0].table.place if len(layouts) == 1 else os.fspath(table)
    found = assembled(layouts, place, transform, given.get("wild_type"), replicates)
    if (ends := given.get("between")) is not None:
        found = piece_between(found, ends, place)
    check_model_size(found.genotypes.n, 0, f"{place}: the landscape")
    check_model_size(0, found.genotypes.step_count, f"{place}: the landscape of {found.genotypes.n:,} genotypes")
    if factors := bool(given.get("per_generation")):
        found = as_factors(found, place)
    model = _model(
        found,
        mutation_rate,
        given.get("back_rate"),
        mapping(given.get("locus_rates"), "locus_rates"),
        given.get("name", ""),
        factors,
    )
    notify(*(f"{place}: {text}" for text in dict.fromkeys(found.doubts)))
    reading = found.reading
    reference = f", with {reading.reference} as the reference" * (reading.style not in (BITS, SETS))
    counted = f", with the counts in column {join_names(found.counts, 4)}" * bool(found.counts)
    facts = {
        "genotypes": f"{reading.style} at {len(found.genotypes.loci)} loci{reference}"
        + ", as the heads of the columns" * layouts[0].table.turned,
        "values": "as they stand; the wild type's is 1, so for factors pass --per-generation"
        * (transform is None and not factors and wild_type_is_one(found)),
        "replicates": f"up to {found.replicates}, averaged" * (found.replicates > 1),
        "errors": f"standard errors are kept, for `uncertainty`{counted}"
        * any(own.se for own in model.errors.values()),
    }
    return Imported(model, layouts[0].shown, facts)


def _model(
    found: Landscape, forward: Rate, back: Rate | None, by_locus: Mapping[Any, Rate], name: str, factors: bool
) -> Model:
    rates, of_locus = _rates(found.genotypes, found.reading.style == SETS, forward, back, by_locus)
    names, reading = found.names, found.reading
    reference = reading.reference if reading.style in (BITS, SEQUENCES) else None
    means = {condition: own.to_pylist() for condition, own in found.values.items()}
    growth = first = next(iter(means.values()))
    conditions = {}
    # A factor is in several rates, so to be drawn from its error it needs a name.
    if named := len(means) > 1 or (factors and bool(found.errors)):
        growth = distinct_names(_parameter("growth", label) for label in names)
        conditions = {
            condition: dict(zip(growth, own, strict=True)) for condition, own in means.items() if len(means) > 1
        }
        rates |= dict(zip(growth, first, strict=True))
    back_name = None if back is None else "mu_back"
    edges = LandscapeEdges(found.genotypes, reference, "mu", back_name, of_locus, growth if factors else None)
    time: Time = "discrete" if factors else "continuous"
    model = Model.of_columns(names, growth, edges, rates, conditions, name, time)
    errors = {condition: measured(growth if named else names, own) for condition, own in found.errors.items()}
    for condition in conditions if errors else ():
        model = model.with_errors(errors[condition], condition)
    return model.with_errors(next(iter(errors.values()))) if errors else model


def _parameter(kind: str, label: str) -> str:
    return f"{kind}_" + re.sub(r"\W+", "_", label).strip("_")


def _rates(
    genotypes: Genotypes, by_name: bool, forward: Rate, back: Rate | None, by_locus: Mapping[Any, Rate]
) -> tuple[dict[str, Rate], dict[str, str]]:
    """The parameters, and the one for each locus that has its own."""
    given = {"mu": ("--mutation-rate", forward)} | ({} if back is None else {"mu_back": ("--back-rate", back)})
    loci = {locus.name: locus.name for locus in genotypes.loci}
    if by_name:
        loci |= {locus.name + allele: locus.name for locus in genotypes.loci for allele in locus.alleles}
    unspaced = {re.sub(r"[\W_]+", "", text): locus for text, locus in loci.items()}
    of_locus = {}
    for wanted, rate in by_locus.items():
        found = loci.get(match_name(str(wanted), loci) or "") or unspaced.get(re.sub(r"[\W_]+", "", str(wanted)))
        if found is None:
            raise ModelError(f"--locus-rate: {unknown_name('locus', str(wanted), loci)}")
        of_locus[found] = distinct_names([*given, "mu_back", _parameter("mu", found)])[-1]
        given[of_locus[found]] = f"--locus-rate {wanted}", rate
    for option, rate in given.values():
        if constant(rate, option).text.startswith("-"):
            raise ModelError(f"{option} is {rate}; a mutation rate cannot be negative.")
    return {parameter: rate for parameter, (_, rate) in given.items()}, of_locus
