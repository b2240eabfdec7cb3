"""Put the measurements of all sheets together, and say what is left out or in doubt."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.arithmetic import Undefined
from loopforest.engine.models.expression import Expression
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.options import Option
from loopforest.importers.columns.choices import Choices
from loopforest.importers.columns.quantities import transform_option
from loopforest.importers.columns.vocabulary import hint, without_replicate
from loopforest.importers.error_columns import errors_by_group
from loopforest.importers.landscapes.grouping import merge_spellings
from loopforest.importers.landscapes.labels import BITS, SEQUENCES, SETS, Reading, read_labels
from loopforest.importers.landscapes.layout import Layout
from loopforest.importers.landscapes.measurements import Measurements, apply_transform, measurements
from loopforest.importers.tables.cells import encode_distinct, string_array
from loopforest.importers.tables.exact_text import group_means, to_doubles
from loopforest.importers.tables.numbers import readings

_MAX_NAMED = 64
_MAX_VALUES = 1 << 26


@dataclass(frozen=True, eq=False)
class Landscape:
    """The genotypes that have a value under every condition. `values` has their exact texts, by condition."""

    reading: Reading
    names: list[str]
    genotypes: Genotypes
    values: dict[str, pa.Array]
    replicates: int  # the most that one value has
    notices: list[str]
    errors: dict[str, Doubles]  # by condition, if the table has any


class _WildType(NamedTuple):
    """A wild type that the table lacks, and the landscape's genotypes with it put first."""

    name: str
    genotypes: Genotypes


class _Grid(NamedTuple):
    """All sheets' numbers, sorted into a grid of conditions by genotypes."""

    conditions: list[str]
    texts: pa.Array
    cells: Index  # of each text, counted row by row
    counts: Index  # of the texts in each cell


def assemble(layouts: Sequence[Layout], choices: Choices, place: str) -> Landscape:
    """Average the sheets' measurements by genotype and condition, and keep the genotypes that have them all."""
    parts = [measurements(layout, choices.formula, choices.replicates) for layout in layouts]
    reading, of_labels = _joint_reading(layouts, place)
    grid = _grid(parts, _condition_names(layouts, parts), of_labels, len(reading.names), place)
    means = group_means(grid.texts, grid.cells, grid.counts.size, place)
    used, kept = _complete_part(grid, place)
    kept_cells = {grid.conditions[k]: k * len(reading.names) + kept for k in used}
    stated_errors = _stated_errors(parts)
    landscape = Landscape(
        reading=reading,
        names=reading.names if len(kept) == len(reading.names) else [reading.names[k] for k in kept],
        genotypes=reading.genotypes.subset(kept),
        values={condition: means.take(cells) for condition, cells in kept_cells.items()},
        replicates=int(grid.counts.max()),
        notices=[],
        errors=_errors_of_means(grid, stated_errors, kept_cells, place),
    )
    landscape = _with_wild_type(landscape, place, choices.wild_type, choices.formula)
    notices = [
        *_sheet_notices(layouts, parts),
        *_empty_condition_notices(grid.conditions, used),
        *(_unused_option_notices(choices.replicates, choices.error_kind) if stated_errors is None else []),
        *_left_out_notices(reading, kept, list(kept_cells), grid.counts[used], landscape.names[0]),
        *_label_notices(landscape, layouts),
        *_landscape_notices(landscape, layouts),
    ]
    return replace(landscape, notices=notices)


def _grid(
    parts: Sequence[Measurements], condition_names: list[str], of_labels: list[Index], genotype_count: int, place: str
) -> _Grid:
    conditions, merged = merge_spellings(condition_names, [1] * len(condition_names))
    if genotype_count * len(conditions) > _MAX_VALUES:
        raise ModelError(
            f"{place}: {genotype_count:,} genotypes under {len(conditions):,} conditions ({join_names(conditions, 4)}) "
            f"are too many. Check {Option('condition_column')}, or import fewer."
        )
    starts = np.cumsum([0, *(len(part.conditions) for part in parts)])
    cells = np.concatenate(
        [
            merged[start + part.of_condition] * genotype_count + genotype_of_label[part.labels]
            for start, part, genotype_of_label in zip(starts, parts, of_labels, strict=False)
        ]
    )
    counts = np.bincount(cells, minlength=len(conditions) * genotype_count).reshape(-1, genotype_count)
    return _Grid(conditions, pa.concat_arrays([part.texts for part in parts]), cells, counts)


def _complete_part(grid: _Grid, place: str) -> tuple[Index, Index]:
    """Give the conditions that have any value, and the genotypes that have one under all of those."""
    used = np.flatnonzero(grid.counts.any(axis=1))
    if not len(used):
        raise ModelError(f"{place}: the value columns are empty; name others with {Option('value_column')}.")
    kept = np.flatnonzero(grid.counts[used].all(axis=0))
    if not len(kept):
        raise ModelError(
            f"{place}: no genotype has a value under every condition ({join_names(grid.conditions, 6)}); "
            f"choose fewer with {Option('value_column')} or {Option('sheet')}, "
            f"or average over a column with {Option('replicate_column')}."
        )
    return used, kept


def _errors_of_means(
    grid: _Grid, stated: Doubles | None, kept_cells: dict[str, Index], place: str
) -> dict[str, Doubles]:
    if stated is None and grid.counts.max() == 1:
        return {}
    errors = errors_by_group(to_doubles(grid.texts, place), grid.cells, grid.counts.ravel(), stated)
    return {condition: errors[:, cells] for condition, cells in kept_cells.items()}


def _unused_option_notices(replicates: int | None, error_kind: str | None) -> list[str]:
    """Give the notices for a table without errors."""
    notices = []
    if replicates is not None:
        notices.append(
            f"{Option('replicates')} is the count behind a column of errors, and the table has none, so it is not used."
        )
    if error_kind is not None:
        notices.append(
            f"{Option('error_kind')} is not used, as no column holds errors. Name one with {Option('error_column')}."
        )
    return notices


def _condition_names(layouts: Sequence[Layout], parts: Sequence[Measurements]) -> list[str]:
    """Name each sheet's conditions. Among several sheets, each name starts with that of its sheet."""
    if len(parts) == 1:
        return parts[0].conditions
    names = []
    for layout, part in zip(layouts, parts, strict=True):
        sheet = str(layout.table.sheet)
        names += [f"{sheet} {name}" if len(part.conditions) > 1 else sheet for name in part.conditions]
    return names


def _stated_errors(parts: Sequence[Measurements]) -> Doubles | None:
    """Put together the errors that the sheets give, with NaN for a sheet that gives none."""
    if all(part.errors is None for part in parts):
        return None
    return np.hstack([np.full((3, len(part.texts)), np.nan) if part.errors is None else part.errors for part in parts])


def _empty_condition_notices(conditions: list[str], used: Index) -> list[str]:
    if len(used) == len(conditions):
        return []
    empty = [name for k, name in enumerate(conditions) if k not in used]
    share = _describe_share(len(empty), len(conditions), "conditions")
    return [f"{share} left out, as they have no value: {join_names(empty)}."]


def _sheet_notices(layouts: Sequence[Layout], parts: Sequence[Measurements]) -> list[str]:
    notices = [text for layout, part in zip(layouts, parts, strict=True) for text in (*layout.notices, *part.notices)]
    sheets = [layout.table.sheet or "" for layout in layouts] if len(layouts) > 1 else []
    return notices + [
        f"the sheet {sheet!r} is taken for a condition, despite its name. {Option('sheet')} chooses others."
        for sheet in sheets
        if hint(sheet) == "error" or without_replicate(sheet) == ""
    ]


def check_are_factors(landscape: Landscape, place: str) -> None:
    for condition, texts in landscape.values.items():
        negative = np.flatnonzero(to_doubles(texts, "a value") < 0)
        if len(negative):
            trait = int(negative[0])
            under = f" under {condition}" if len(landscape.values) > 1 else ""
            raise ModelError(
                f"{place}: {landscape.names[trait]} has the value {texts[trait]}{under}, "
                f"and a factor cannot be negative. If the values are logarithms, "
                f"leave out {Option('per_generation', True)}, "
                f"or add {transform_option('exp(value)')}."
            )


def wild_type_is_one(landscape: Landscape) -> bool:
    """Whether the wild type's value is 1 under every condition, as in a table of relative fitness."""
    wild = np.flatnonzero(landscape.genotypes.distances() == 0)
    return len(wild) > 0 and all(to_doubles(texts.take(wild), "a value")[0] == 1 for texts in landscape.values.values())


def _joint_reading(layouts: Sequence[Layout], place: str) -> tuple[Reading, list[Index]]:
    """Read all sheets' labels together, and give for each sheet the genotype of each of its labels."""
    first = layouts[0]
    if all(layout.labels.distinct == first.labels.distinct for layout in layouts):
        return first.reading, [first.reading.of_label] * len(layouts)
    labels, codes = encode_distinct(string_array(label for layout in layouts for label in layout.labels.distinct))
    reading = None
    if len({(layout.labels.style, len(layout.labels.columns)) for layout in layouts}) == 1:
        reading = read_labels(labels, first.table.reference, first.labels.style, trusting=True)
    if reading is None or reading.strays or not _labelled_alike(layouts, reading):
        kinds = join_names((f"{layout.table.sheet!r} has {layout.labels.distinct[-1]}" for layout in layouts), 6)
        raise ModelError(
            f"{place}: the sheets do not label their genotypes alike ({kinds}); "
            f"choose those that do with {Option('sheet')}."
        )
    ends = np.cumsum([len(layout.labels.distinct) for layout in layouts])
    return reading, np.split(reading.of_label[codes], ends[:-1])


def _labelled_alike(layouts: Sequence[Layout], joint: Reading) -> bool:
    """Whether all sheets have one style and length of label. Where leading zeros were lost, length says nothing."""
    forms = set()
    for layout in layouts:
        length = 0 if layout.reading.padded or joint.padded else len(layout.reading.reference)
        forms.add((layout.reading.style, length))
    return len(forms) == 1


def _describe_share(part: int, whole: int, what: str) -> str:
    return f"most {what}, {part:,} of {whole:,}, are" if 2 * part > whole else f"{part:,} of {whole:,} {what} are"


def _left_out_notices(reading: Reading, kept: Index, conditions: list[str], counts: Index, first: str) -> list[str]:
    notices = []
    if len(kept) < len(reading.names):
        empty = [reading.names[k] for k in np.setdiff1d(np.arange(len(reading.names)), kept)]
        under = ""
        if len(conditions) > 1:
            sparsest = conditions[int((counts > 0).sum(axis=1).argmin())]
            under = f" under some condition (the fewest have one under {sparsest})"
        notices.append(
            f"{_describe_share(len(empty), len(reading.names), 'genotypes')} left out, "
            f"as they have no value{under}: {join_names(empty, _MAX_NAMED)}."
        )
    if reading.genotypes.distances().max() > 1:
        absent = [name for name in reading.absent() if name != first]
        if absent:
            notices.append(f"left out, as they are absent from the table: {join_names(absent, _MAX_NAMED)}.")
    return notices


def _missing_wild_type(landscape: Landscape) -> _WildType | None:
    """Find the wild type, unless it is among the genotypes."""
    reading, genotypes = landscape.reading, landscape.genotypes
    if reading.style == SEQUENCES and reading.reference in landscape.names:
        # No label says which sequence is the wild type, so the commonest allele at each locus stands for it.
        letters = list(reading.reference)
        for locus in genotypes.loci:
            counts = np.bincount(locus.codes, minlength=1)
            if counts.max() > genotypes.n - len(locus.codes):
                letters[int(locus.name) - 1] = locus.alleles[counts.argmax()]
        name = "".join(letters)
        return (
            None if name in landscape.names else _WildType(name, Genotypes.of_sequences([name, *landscape.names], name))
        )
    if genotypes.distances().min() == 0:
        return None
    named = [reading.names[k] for k in np.flatnonzero(reading.genotypes.distances() == 0)]
    loci = tuple(replace(locus, carriers=locus.carriers + 1) for locus in genotypes.loci)
    return _WildType(named[0] if named else reading.spell([]), Genotypes(genotypes.n + 1, loci))


def _check_wild_type_is_not_needed(landscape: Landscape, place: str) -> None:
    """Refuse a table that lacks the wild type, if most genotypes are joined only through it."""
    genotypes = landscape.genotypes
    if genotypes.largest_group == genotypes.n:
        return
    wild = _missing_wild_type(landscape)
    if wild is None:
        return
    joined = int((wild.genotypes.groups == 0).sum()) - 1
    joins_most = landscape.reading.style == SETS and 2 * joined > genotypes.n and joined > genotypes.largest_group
    if joined == genotypes.n or joins_most:
        raise ModelError(
            f"{place}: the wild type ({wild.name}) has no value, and only it would join the {genotypes.n:,} "
            f"genotypes. Give its value with {Option('wild_type', placeholder='VALUE')} (often 1, "
            f"or 0 on a log scale), or go on without it with {Option('wild_type', choice='none')}."
        )


def _with_wild_type(landscape: Landscape, place: str, value: object, transform: Expression | None) -> Landscape:
    """Add the wild type, if the user has given its value."""
    if value is None:
        _check_wild_type_is_not_needed(landscape, place)
        return landscape
    if str(value).lower() == "none":
        return landscape
    wild = _missing_wild_type(landscape)
    if wild is None:
        raise ModelError(f"{place}: the table has a value for the wild type; leave out {Option('wild_type')}.")
    by_mark = readings(str(value))
    text = by_mark.get(".") or by_mark.get(",")
    if not text:
        raise ModelError(f"{Option('wild_type')} is {value!r}; give a number, or none.")
    try:
        text = text if transform is None else apply_transform(text, transform)
    except Undefined as error:
        raise ModelError(
            f"{Option('wild_type')} is {value}, where {Option('transform', choice=str(transform))} {error}. "
            f"Give it as the table would."
        ) from None
    values = {name: pa.concat_arrays([string_array([text]), column]) for name, column in landscape.values.items()}
    errors = {name: np.insert(column, 0, np.nan, axis=1) for name, column in landscape.errors.items()}
    reading = (
        replace(landscape.reading, reference=wild.name) if landscape.reading.style == SEQUENCES else landscape.reading
    )
    return replace(
        landscape,
        reading=reading,
        names=[wild.name, *landscape.names],
        genotypes=wild.genotypes,
        values=values,
        errors=errors,
    )


def _label_notices(landscape: Landscape, layouts: Sequence[Layout]) -> list[str]:
    reading, genotypes, first = landscape.reading, landscape.genotypes, layouts[0]
    notices = []
    if reading.padded and "locus" not in first.roles:
        notices.append(f"leading zeros were restored, to {len(reading.reference)} digits.")
    if reading.style != BITS and len(reading.of_label) > len(reading.names) and len(layouts) == 1:
        respelled = [
            label
            for label, k in zip(first.labels.distinct, reading.of_label.tolist(), strict=True)
            if label not in ("", reading.names[k])
        ]
        if respelled:
            notices.append(f"took {join_names(map(repr, respelled))} for other spellings of the same genotypes.")
    if reading.bare_names and genotypes.n > 2 and not first.labels.trusted:
        notices.append("each label is taken for a single mutant of the wild type. Join the mutations of others by +.")
    return notices


def _landscape_notices(landscape: Landscape, layouts: Sequence[Layout]) -> list[str]:
    genotypes = landscape.genotypes
    notices = []
    if any(layout.unlabelled_repeats for layout in layouts):
        notices.append(
            f"genotypes have up to {landscape.replicates} replicates, and the mean is used. No column labels them; if "
            f"the rows are different conditions, give them a column and name it with {Option('condition_column')}."
        )
    if genotypes.largest_group < genotypes.n:
        sizes = Counter(genotypes.groups.tolist())
        apart = [landscape.names[k] for k in np.flatnonzero(genotypes.groups != sizes.most_common(1)[0][0])]
        notices.append(
            f"the {genotypes.n:,} genotypes fall into {len(sizes):,} groups that no single change joins. Outside the "
            f"largest are {join_names(apart)}. Check their labels."
        )
    return notices
