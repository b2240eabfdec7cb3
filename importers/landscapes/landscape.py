"""`read_landscape`: a table of genotypes and growth rates as a model."""

import dataclasses
import os
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from loopforest.engine.errors import ModelError, join_names, match_name, notify, unknown_name
from loopforest.engine.models.checks import checked_constant, checked_mapping
from loopforest.engine.models.edges import LandscapeEdges, check_model_size
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.model import Model, Time
from loopforest.engine.options import Option
from loopforest.importers.columns.choices import Choices
from loopforest.importers.error_columns import ErrorKind, errors_by_name
from loopforest.importers.imported import Imported
from loopforest.importers.landscapes.assembly import Landscape, as_factors, assemble, wild_type_is_one
from loopforest.importers.landscapes.blocks import data_rows
from loopforest.importers.landscapes.genotype_columns import check_label_count
from loopforest.importers.landscapes.labels import BITS, SEQUENCES, SETS
from loopforest.importers.landscapes.layout import assumption_notices, describe_rows, stated_keywords
from loopforest.importers.landscapes.measurements import parse_transform
from loopforest.importers.landscapes.pieces import piece_between
from loopforest.importers.landscapes.roles import layout_of, names_headings
from loopforest.importers.tables.numbers import is_missing
from loopforest.importers.tables.reading import DecimalMark, Replacements, TableOptions, TableSource, read_tables
from loopforest.importers.tables.table import Columns, as_list
from loopforest.storage.progress import track_share
from loopforest.storage.sql_text import distinct_names


@dataclasses.dataclass(frozen=True)
class _MutationRates:
    """The rates as the user gave them."""

    forward: Rate
    back: Rate | None
    by_locus: Mapping[Any, Rate]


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
    where: str | None = None,
    transform: str | None = None,
    wild_type: Rate | None = None,
    replicates: int | None = None,
    error_kind: ErrorKind | None = None,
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
    `value_column="*"` takes every column of numbers that has no other role.
    `where` keeps only the rows that pass a condition in SQL, as in "strain <> 'blank'".
    `replicates` is the count behind a column of standard deviations.
    `error_kind` says what the error columns hold: "sd", "se", "variance" or "variance-of-mean".
    `per_generation` reads the values as factors, for a model in discrete time.
    `between` keeps only the genotypes on shortest paths between two.
    A table that can be read in two ways is refused, with the arguments that choose each.
    """
    return import_landscape(
        table,
        mutation_rate,
        back_rate=back_rate,
        locus_rates=locus_rates,
        genotype_column=genotype_column,
        value_column=value_column,
        condition_column=condition_column,
        error_column=error_column,
        replicate_column=replicate_column,
        ignore_column=ignore_column,
        header_rows=header_rows,
        replace=replace,
        where=where,
        transform=transform,
        wild_type=wild_type,
        replicates=replicates,
        error_kind=error_kind,
        per_generation=per_generation,
        between=between,
        name=name,
        sheet=sheet,
        all_sheets=all_sheets,
        encoding=encoding,
        decimal=decimal,
        delimiter=delimiter,
    ).model


@track_share("Importing")
def import_landscape(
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
    where: str | None = None,
    transform: str | None = None,
    wild_type: Rate | None = None,
    replicates: int | None = None,
    error_kind: ErrorKind | None = None,
    per_generation: bool = False,
    between: tuple[str, str] | None = None,
    name: str = "",
    sheet: Columns = None,
    all_sheets: bool = False,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    delimiter: str | None = None,
) -> Imported:
    """Do as `read_landscape` does, and also say how the table was understood."""
    formula = parse_transform(transform)
    _check_count(header_rows, Option("header_rows"), least=0)
    _check_count(replicates, Option("replicates"), least=1)
    columns = {
        "genotype": as_list(genotype_column),
        "value": as_list(value_column),
        "condition": as_list(condition_column),
        "error": as_list(error_column),
        "replicate": as_list(replicate_column),
        "ignored": as_list(ignore_column),
    }
    choices = Choices(columns, header_rows, dropped=_missing_marks(replace), transformed=formula is not None)
    options = TableOptions(
        sheet=sheet,
        all_sheets=all_sheets,
        encoding=encoding,
        decimal=decimal,
        delimiter=delimiter,
        header_rows=header_rows,
        titled=names_headings(choices),
        replace=replace,
        where=where,
    )
    data_of = partial(data_rows, header_rows=header_rows)
    sheet_tables = read_tables(table, options, data_of)
    if between is None and len(sheet_tables) == 1:
        check_label_count(sheet_tables[0], data_of, choices)
    layouts = [layout_of(sheet_table, choices) for sheet_table in sheet_tables]
    place = layouts[0].table.place if len(layouts) == 1 else os.fspath(table)

    landscape = assemble(
        layouts, place, transform=formula, wild_type=wild_type, replicates=replicates, error_kind=error_kind
    )
    if between is not None:
        landscape = piece_between(landscape, between, place)
    genotypes = landscape.genotypes
    check_model_size(genotypes.n, 0, f"{place}: the landscape")
    check_model_size(0, genotypes.step_count, f"{place}: the landscape of {genotypes.n:,} genotypes")
    if per_generation:
        landscape = as_factors(landscape, place)
    rates = _MutationRates(mutation_rate, back_rate, checked_mapping(locus_rates, "locus_rates"))
    model = _build_model(landscape, rates, name, per_generation)
    notify(*(f"{place}: {text}" for text in dict.fromkeys([*assumption_notices(layouts), *landscape.notices])))
    facts = _facts(
        landscape,
        model,
        is_transposed=layouts[0].table.is_transposed,
        as_they_stand=formula is None and not per_generation,
    )
    facts["rows"] = describe_rows(layouts, _left_out(landscape))
    shown = layouts[0].shown
    return Imported(
        model,
        [(head, column.role) for head, column in shown],
        facts,
        evidence=[column.evidence for _, column in shown],
        keywords=stated_keywords(layouts) | ({"error_kind": error_kind} if error_kind else {}),
    )


def _left_out(landscape: Landscape) -> set[str]:
    """Name the table's genotypes that the landscape lacks."""
    if landscape.names == landscape.reading.names:
        return set()
    return set(landscape.reading.names).difference(landscape.names)


def _check_count(count: object, option: Option, least: int) -> None:
    if count is not None and (not isinstance(count, int) or count < least):
        raise ModelError(f"{option} is {count!r}; it must be a whole number, {least} or more.")


def _missing_marks(replace: Replacements) -> frozenset[str]:
    """Give the replacements, such as NA, that leave a cell out."""
    replacements = checked_mapping(replace, "replace").values()
    return frozenset(str(new or "") for new in replacements if new is None or is_missing(str(new)))


def _facts(landscape: Landscape, model: Model, *, is_transposed: bool, as_they_stand: bool) -> dict[str, str]:
    """Write the summary's lines. One with nothing to say is empty."""
    reading = landscape.reading
    facts = dict.fromkeys(("genotypes", "values", "replicates", "errors"), "")
    facts["genotypes"] = f"{reading.style} at {len(landscape.genotypes.loci)} loci"
    if reading.style not in (BITS, SETS):
        facts["genotypes"] += f", with {reading.reference} as the reference"
    if is_transposed:
        facts["genotypes"] += ", as the heads of the columns"
    if as_they_stand and wild_type_is_one(landscape):
        facts["values"] = f"as they stand; the wild type's is 1, so for factors pass {Option('per_generation', True)}"
    if landscape.replicates > 1:
        facts["replicates"] = f"up to {landscape.replicates}, averaged"
    if any(error.se for error in model.errors.values()):
        facts["errors"] = "standard errors are kept, for `uncertainty`"
        if landscape.counts:
            facts["errors"] += f", with the counts in column {join_names(landscape.counts, 4)}"
    return facts


def _build_model(landscape: Landscape, rates: _MutationRates, name: str, factors: bool) -> Model:
    names, reading = landscape.names, landscape.reading
    parameters, of_locus = _rate_parameters(landscape.genotypes, rates, by_name=reading.style == SETS)
    means = {condition: texts.to_pylist() for condition, texts in landscape.values.items()}
    default_values = next(iter(means.values()))
    growth = default_values
    conditions = {}
    # A factor is in several rates, so to be drawn from its error it needs a name.
    growth_is_named = len(means) > 1 or (factors and bool(landscape.errors))
    if growth_is_named:
        growth = distinct_names(_parameter("growth", label) for label in names)
        parameters |= dict(zip(growth, default_values, strict=True))
    if len(means) > 1:
        conditions = {condition: dict(zip(growth, values, strict=True)) for condition, values in means.items()}

    reference = reading.reference if reading.style in (BITS, SEQUENCES) else None
    back_name = None if rates.back is None else "mu_back"
    edges = LandscapeEdges(landscape.genotypes, reference, "mu", back_name, of_locus, growth if factors else None)
    time: Time = "discrete" if factors else "continuous"
    model = Model.of_columns(names, growth, edges, parameters, conditions, name, time)
    return _with_errors(model, landscape, growth if growth_is_named else names)


def _with_errors(model: Model, landscape: Landscape, measured_names: list[str]) -> Model:
    if not landscape.errors:
        return model
    errors = {condition: errors_by_name(measured_names, rows) for condition, rows in landscape.errors.items()}
    for condition in model.condition_names:
        model = model.with_errors(errors[condition], condition)
    return model.with_errors(next(iter(errors.values())))


def _parameter(kind: str, label: str) -> str:
    return f"{kind}_" + re.sub(r"\W+", "_", label).strip("_")


def _rate_parameters(
    genotypes: Genotypes, rates: _MutationRates, by_name: bool
) -> tuple[dict[str, Rate], dict[str, str]]:
    """Give the parameters for the rates, and the parameter of each locus that has a rate to itself.

    With `by_name`, a locus may also be named by one of its mutations.
    """
    parameters = {"mu": rates.forward}
    places = {"mu": str(Option("mutation_rate"))}
    if rates.back is not None:
        parameters["mu_back"] = rates.back
        places["mu_back"] = str(Option("back_rate"))
    loci = {locus.name: locus.name for locus in genotypes.loci}
    if by_name:
        loci |= {locus.name + allele: locus.name for locus in genotypes.loci for allele in locus.alleles}
    unspaced = {re.sub(r"[\W_]+", "", text): locus for text, locus in loci.items()}
    of_locus = {}
    for wanted, rate in rates.by_locus.items():
        locus = loci.get(match_name(str(wanted), loci) or "") or unspaced.get(re.sub(r"[\W_]+", "", str(wanted)))
        if locus is None:
            raise ModelError(f"{Option('locus_rates')}: {unknown_name('locus', str(wanted), loci)}")
        parameter = distinct_names([*parameters, "mu_back", _parameter("mu", locus)])[-1]
        of_locus[locus] = parameter
        parameters[parameter] = rate
        places[parameter] = f"{Option('locus_rates')} {wanted}"
    for parameter, rate in parameters.items():
        if checked_constant(rate, places[parameter]).text.startswith("-"):
            raise ModelError(f"{places[parameter]} is {rate}; a mutation rate cannot be negative.")
    return parameters, of_locus
