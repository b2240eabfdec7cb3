"""`read_landscape`: a table of genotypes and growth rates as a model."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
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
from loopforest.importers.landscapes.assembly import Landscape, assemble, check_are_factors, wild_type_is_one
from loopforest.importers.landscapes.blocks import data_rows
from loopforest.importers.landscapes.genotype_columns import check_label_count
from loopforest.importers.landscapes.labels import BITS, SEQUENCES, SETS
from loopforest.importers.landscapes.layout import Layout, assumption_notices, describe_rows, stated_keywords
from loopforest.importers.landscapes.pieces import piece_between
from loopforest.importers.landscapes.roles import layout_of, names_headings
from loopforest.importers.tables.reading import DecimalMark, Replacements, TableOptions, TableSource, read_tables
from loopforest.importers.tables.table import Columns
from loopforest.storage.progress import track_share
from loopforest.storage.sql_text import distinct_names


@dataclasses.dataclass(frozen=True)
class MutationRates:
    """The rates as the user gave them."""

    mutation_rate: Rate
    back_rate: Rate | None
    locus_rates: Mapping[Any, Rate] | None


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
    """Make a model from a fitness landscape: a table of genotypes and their growth rates.

    Mutations join the genotypes that are one change apart. A genotype may be a bit string ("0101"), a sequence
    ("NCSI"), a set of mutations ("S83L + D87N"), or a column for each locus. Replicates are averaged, and their errors
    are kept. Several columns of values become the model's conditions, and the first is the default.

    The role of each column is found from its heading and contents. A `Notice` tells you what was assumed. If the table
    can be read in two ways, it is refused, and the message gives the arguments that choose each. In the arguments that
    end in `_column`, give a heading, a number from 1, a pattern such as "AMP*", or a list of these.

    Parameters
    ----------
    table : path, data frame, mapping or array
        A file (CSV or other text, xlsx, Parquet or JSON), a pandas, Polars or Arrow table, or a mapping.
    mutation_rate : number or str
        The rate of each single change. It becomes the parameter `mu`.
    back_rate : number or str, optional
        Another rate for changes back to the reference allele, at all loci. It becomes `mu_back`, and may be 0.
    locus_rates : mapping, optional
        Other rates for some loci, each named by its position from 1 or by a mutation. They become `mu_<locus>`.
    genotype_column : str, int or list, optional
        The column of genotypes, or one column for each locus.
    value_column : str, int or list, optional
        The columns of growth rates. "*" takes every column of numbers that has no other role.
    condition_column : str, int or list, optional
        The column that gives each row's condition, such as a drug. With several, each combination is a condition.
    error_column : str, int or list, optional
        The columns that hold the errors of the values.
    replicate_column : str, int or list, optional
        The columns that label replicates, such as a plate. Rows that differ only in these are averaged.
    ignore_column : str, int or list, optional
        The columns to leave out.
    header_rows : int, optional
        How many rows the header has, which may be 0. By default it is detected.
    replace : mapping of str to number or str, optional
        What to read in place of certain cells, as in `{"<0.01": 0}`. The replacement "NA" makes a cell empty.
    where : str, optional
        Keep only the rows that pass this condition in SQL, such as "strain <> 'blank'".
    transform : str, optional
        An expression in `value` that turns each value into a growth rate, before any averaging. For doubling times
        it is "log(2)/value".
    wild_type : number or str, optional
        The value of a wild type that the table lacks, as in many mutational scans, in the table's units. "none" goes
        on without a wild type.
    replicates : int, optional
        The number of replicates behind each standard deviation, where the table does not give it.
    error_kind : {"sd", "se", "variance", "variance-of-mean"}, optional
        What the error columns hold, whatever their headings say. "variance-of-mean" is the squared standard error.
    per_generation : bool, default False
        Read the values as factors of growth per generation, and make a model in discrete time.
    between : (str, str), optional
        Keep only the genotypes on the shortest paths between these two.
    name : str, optional
        The model's title.
    sheet : str or list of str, optional
        The sheet to read from a workbook. Several sheets become conditions.
    all_sheets : bool, default False
        Read every sheet of a workbook, each as a condition.
    encoding : str, optional
        The encoding of a text file. By default UTF-8, UTF-16, UTF-32 and Windows-1252 are recognized.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,234 that leave it in doubt.
    delimiter : str, optional
        What separates the cells of a text file: one character, "tab" or "space". By default it is detected.

    Returns
    -------
    Model
        A trait for each genotype. With several conditions, the growth rates are the parameters `growth_<genotype>`.

    Raises
    ------
    ModelError
        If the table cannot be read, can be read in two ways, or does not seem to hold growth rates.

    See Also
    --------
    read_edges, read_matrix : For tables that give the mutations themselves.
    save_model : Keep the model as a file.

    Examples
    --------
    Two mutations each cost a little, so the double mutant is very rare:

    >>> import loopforest as lf
    >>> table = {"genotype": ["WT", "S83L", "D87N", "S83L + D87N"], "growth rate": [1.0, 0.98, 0.95, 0.9]}
    >>> model = lf.read_landscape(table, 1e-6)
    >>> for trait, frequency in zip(model.traits, lf.solve(model).distribution):
    ...     print(f"{trait}: {frequency:.2g}")
    WT: 1
    D87N: 2e-05
    S83L: 5e-05
    S83L + D87N: 7e-10

    A published table has a column for each of 15 antibiotics. The commonest genotype depends on the drug:

    >>> model = lf.read_landscape(lf.examples()["mira-2015"], 1e-8, value_column="*")
    >>> for drug in ("AMP", "CPR"):
    ...     print(drug, model.traits[lf.solve(model.at(condition=drug)).distribution.argmax()])
    AMP 1111
    CPR 0101
    """
    choices = Choices(
        genotype_column=genotype_column,
        value_column=value_column,
        condition_column=condition_column,
        error_column=error_column,
        replicate_column=replicate_column,
        ignore_column=ignore_column,
        header_rows=header_rows,
        replace=replace,
        transform=transform,
        wild_type=wild_type,
        replicates=replicates,
        error_kind=error_kind,
        per_generation=per_generation,
    )
    options = TableOptions(
        sheet=sheet, all_sheets=all_sheets, encoding=encoding, decimal=decimal, delimiter=delimiter, where=where
    )
    rates = MutationRates(mutation_rate, back_rate, locus_rates)
    return import_landscape(table, rates, choices, options, between, name).model


@track_share("Importing")
def import_landscape(
    table: TableSource,
    rates: MutationRates,
    choices: Choices,
    options: TableOptions,
    between: tuple[str, str] | None,
    name: str = "",
) -> Imported:
    """Do as `read_landscape` does, and also say how the table was understood."""
    options = dataclasses.replace(
        options, header_rows=choices.header_rows, replace=choices.replace, titled=names_headings(choices)
    )
    data_of = partial(data_rows, header_rows=choices.header_rows)
    sheet_tables = read_tables(table, options, data_of)
    if between is None and len(sheet_tables) == 1:
        check_label_count(sheet_tables[0], data_of, choices)
    layouts = [layout_of(sheet_table, choices) for sheet_table in sheet_tables]
    place = layouts[0].table.place if len(layouts) == 1 else os.fspath(table)

    landscape = assemble(layouts, choices, place)
    if between is not None:
        landscape = piece_between(landscape, between, place)
    genotypes = landscape.genotypes
    check_model_size(genotypes.n, 0, f"{place}: the landscape")
    check_model_size(0, genotypes.step_count, f"{place}: the landscape of {genotypes.n:,} genotypes")
    if choices.per_generation:
        check_are_factors(landscape, place)
    model = _build_model(landscape, rates, name, choices.per_generation)
    assumptions = assumption_notices(layouts, is_transformed=choices.transform is not None)
    notify(*(f"{place}: {text}" for text in dict.fromkeys([*assumptions, *landscape.notices])))
    shown = layouts[0].shown
    return Imported(
        model,
        [(head, column.role) for head, column in shown],
        _facts(landscape, model, layouts, choices),
        evidence=[column.evidence for _, column in shown],
        keywords=stated_keywords(layouts) | ({"error_kind": choices.error_kind} if choices.error_kind else {}),
    )


def _facts(landscape: Landscape, model: Model, layouts: Sequence[Layout], choices: Choices) -> dict[str, str]:
    """Write the summary's lines. One with nothing to say is empty."""
    reading = landscape.reading
    facts = dict.fromkeys(("genotypes", "values", "replicates", "errors"), "")
    loci = len(landscape.genotypes.loci)
    facts["genotypes"] = f"{reading.style} at {loci} {'locus' if loci == 1 else 'loci'}"
    if reading.style not in (BITS, SETS):
        facts["genotypes"] += f", with {reading.reference} as the reference"
    if layouts[0].table.is_transposed:
        facts["genotypes"] += ", as the heads of the columns"
    if choices.transform is None and not choices.per_generation and wild_type_is_one(landscape):
        facts["values"] = f"as they stand; the wild type's is 1, so for factors pass {Option('per_generation', True)}"
    if landscape.replicates > 1:
        facts["replicates"] = f"up to {landscape.replicates}, averaged"
    if any(error.se for error in model.errors.values()):
        facts["errors"] = "standard errors are kept, for `uncertainty`"
        counts = {each.table.names[v.count]: None for each in layouts for v in each.values if v.count is not None}
        if counts:
            facts["errors"] += f", with the counts in column {join_names(counts, 4)}"
    left_out = set() if landscape.names == reading.names else set(reading.names).difference(landscape.names)
    facts["rows"] = describe_rows(layouts, left_out)
    return facts


def _build_model(landscape: Landscape, rates: MutationRates, name: str, factors: bool) -> Model:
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
    back_name = None if rates.back_rate is None else "mu_back"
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
    genotypes: Genotypes, rates: MutationRates, by_name: bool
) -> tuple[dict[str, Rate], dict[str, str]]:
    """Give the parameters for the rates, and the parameter of each locus that has a rate to itself.

    With `by_name`, a locus may also be named by one of its mutations.
    """
    parameters = {"mu": rates.mutation_rate}
    places = {"mu": str(Option("mutation_rate"))}
    if rates.back_rate is not None:
        parameters["mu_back"] = rates.back_rate
        places["mu_back"] = str(Option("back_rate"))
    loci = {locus.name: locus.name for locus in genotypes.loci}
    if by_name:
        loci |= {locus.name + allele: locus.name for locus in genotypes.loci for allele in locus.alleles}
    unspaced = {re.sub(r"[\W_]+", "", text): locus for text, locus in loci.items()}
    of_locus = {}
    for wanted, rate in checked_mapping(rates.locus_rates, "locus_rates").items():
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
