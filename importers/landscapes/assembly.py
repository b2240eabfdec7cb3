"""Put the measurements of all sheets together, and say what is left out or in doubt."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.arithmetic import Undefined
from loopforest.engine.models.expression import Expression
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles
from loopforest.importers.error_columns import by_group
from loopforest.importers.landscapes.grouping import merged_spellings
from loopforest.importers.landscapes.labels import BITS, SEQUENCES, SETS, Reading, read_labels
from loopforest.importers.landscapes.measurements import measurements, transformed
from loopforest.importers.landscapes.roles import Layout
from loopforest.importers.landscapes.vocabulary import hint, is_relative, without_replicate
from loopforest.importers.tables.cells import encoded, strings
from loopforest.importers.tables.exact_text import doubles, means
from loopforest.importers.tables.numbers import readings

_MOST_NAMED = 64
_MOST_VALUES = 1 << 26
_RELATIVE = (
    "the values are headed as relative fitness, and are taken as growth rates as they stand. If they are "
    'factors per generation, pass --per-generation, or --transform "log(value)" for continuous time.'
)


@dataclass(frozen=True, eq=False)
class Landscape:
    """The genotypes that have a value under every condition. `values` has their exact texts, by condition."""

    reading: Reading
    names: list[str]
    genotypes: Genotypes
    values: dict[str, pa.Array]
    replicates: int  # the most that one value has
    doubts: list[str]
    errors: dict[str, Doubles]  # by condition, if the table has any
    counts: list[str]


def assembled(
    layouts: Sequence[Layout], place: str, transform: Expression | None, wild_type: object, replicates: int | None
) -> Landscape:
    parts = [measurements(layout, transform, replicates) for layout in layouts]
    doubts = [text for layout, part in zip(layouts, parts, strict=True) for text in (*layout.doubts, *part.doubts)]
    reading, of_labels = _one_reading(layouts, place)
    names = [
        name if len(parts) == 1 else f"{layout.table.sheet}{f' {name}' * (len(part.conditions) > 1)}"
        for layout, part in zip(layouts, parts, strict=True)
        for name in part.conditions
    ]
    for sheet in (layout.table.sheet or "" for layout in layouts if len(layouts) > 1):
        if hint(sheet) == "error" or without_replicate(sheet) == "":
            doubts.append(f"the sheet {sheet!r} is taken for a condition, despite its name. --sheet chooses others.")
    conditions, merged = merged_spellings(names, [1] * len(names))
    starts = np.cumsum([0, *(len(part.conditions) for part in parts)])
    n = len(reading.names)
    if n * len(conditions) > _MOST_VALUES:
        raise ModelError(
            f"{place}: {n:,} genotypes under {len(conditions):,} conditions ({join_names(conditions, 4)}) "
            "are too many. Check --condition-column, or import fewer."
        )
    groups = np.concatenate(
        [
            merged[start + part.of_condition] * n + own[part.labels]
            for start, part, own in zip(starts, parts, of_labels, strict=False)
        ]
    )
    counts = np.bincount(groups, minlength=len(conditions) * n).reshape(-1, n)
    texts = pa.concat_arrays([part.texts for part in parts])
    values = means(texts, groups, counts.size, place)
    used = np.flatnonzero(counts.any(axis=1))
    if not len(used):
        raise ModelError(f"{place}: the value columns are empty; name others with --value-column.")
    if len(used) < len(conditions):
        empty = [name for k, name in enumerate(conditions) if k not in used]
        doubts.append(
            f"{_share(len(empty), len(conditions), 'conditions')} left out, as they have no value: {join_names(empty)}."
        )
    kept = np.flatnonzero(counts[used].all(axis=0))
    if not len(kept):
        raise ModelError(
            f"{place}: no genotype has a value under every condition ({join_names(conditions, 6)}); choose fewer with "
            "--value-column or --sheet, or average over a column with --replicate-column."
        )
    by_condition = {conditions[k]: values.take(k * n + kept) for k in used}
    names = reading.names if len(kept) == n else [reading.names[k] for k in kept]
    errors, given = {}, None
    if any(part.errors is not None for part in parts):
        given = np.hstack(
            [np.full((3, len(part.texts)), np.nan) if part.errors is None else part.errors for part in parts]
        )
    elif replicates is not None:
        doubts.append("--replicates is the count behind a column of errors, and the table has none, so it is not used.")
    if given is not None or counts.max() > 1:
        rows = by_group(doubles(texts, place), groups, counts.ravel(), given)
        errors = {conditions[k]: rows[:, k * n + kept] for k in used}
    counted = list(dict.fromkeys(name for part in parts for name in part.counts))
    found = Landscape(
        reading, names, reading.genotypes.taken(kept), by_condition, int(counts.max()), doubts, errors, counted
    )
    found = _with_wild_type(found, place, wild_type, transform)
    doubts += _left_out(reading, kept, [conditions[k] for k in used], counts[used], found.names[0])
    return replace(found, doubts=[*doubts, *_doubts(found, layouts, transform)])


def as_factors(found: Landscape, place: str) -> Landscape:
    for condition, texts in found.values.items():
        for trait in np.flatnonzero(doubles(texts, "a value") < 0)[:1].tolist():
            under = f" under {condition}" * (len(found.values) > 1)
            raise ModelError(
                f"{place}: {found.names[trait]} has the value {texts[trait]}{under}, and a factor cannot be negative. "
                'If the values are logarithms, leave out --per-generation, or add --transform "exp(value)".'
            )
    return replace(found, doubts=[text for text in found.doubts if text != _RELATIVE])


def wild_type_is_one(found: Landscape) -> bool:
    """As it is in a table of relative fitness."""
    wild = np.flatnonzero(found.genotypes.distances() == 0)
    return len(wild) > 0 and all(doubles(own.take(wild), "a value")[0] == 1 for own in found.values.values())


def _one_reading(layouts: Sequence[Layout], place: str) -> tuple[Reading, list[Index]]:
    """For all sheets' labels, and for each sheet the genotype of each of its own."""
    first = layouts[0]
    if all(layout.labels.distinct == first.labels.distinct for layout in layouts):
        return first.reading, [first.reading.of_label] * len(layouts)
    labels, codes = encoded(strings(label for layout in layouts for label in layout.labels.distinct))
    found = (
        read_labels(labels, first.table.reference, first.labels.style, trusting=True)
        if len({(layout.labels.style, len(layout.labels.columns)) for layout in layouts}) == 1
        else None
    )
    if (
        found is None
        or found.strays
        or len(
            {
                (layout.reading.style, len(layout.reading.reference) * (not layout.reading.padded and not found.padded))
                for layout in layouts
            }
        )
        > 1
    ):
        kinds = join_names((f"{layout.table.sheet!r} has {layout.labels.distinct[-1]}" for layout in layouts), 6)
        raise ModelError(
            f"{place}: the sheets do not label their genotypes alike ({kinds}); choose those that do with --sheet."
        )
    return found, np.split(found.of_label[codes], np.cumsum([len(layout.labels.distinct) for layout in layouts])[:-1])


def _share(part: int, whole: int, what: str) -> str:
    return f"most {what}, {part:,} of {whole:,}, are" if 2 * part > whole else f"{part:,} of {whole:,} {what} are"


def _left_out(reading: Reading, kept: Index, conditions: list[str], counts: Index, first: str) -> list[str]:
    found = []
    if len(kept) < len(reading.names):
        empty = [reading.names[k] for k in np.setdiff1d(np.arange(len(reading.names)), kept)]
        under = (
            f" under some condition (the fewest have one under {conditions[int((counts > 0).sum(axis=1).argmin())]})"
            * (len(conditions) > 1)
        )
        found.append(
            f"{_share(len(empty), len(reading.names), 'genotypes')} left out, "
            f"as they have no value{under}: {join_names(empty, _MOST_NAMED)}."
        )
    if reading.genotypes.distances().max() > 1 and (absent := [name for name in reading.absent() if name != first]):
        found.append(f"left out, as they are absent from the table: {join_names(absent, _MOST_NAMED)}.")
    return found


def _wild_type(found: Landscape) -> tuple[str, Genotypes] | None:
    """The name of the wild type, and the genotypes with it first, unless it is among them."""
    reading, genotypes = found.reading, found.genotypes
    if reading.style == SEQUENCES and reading.reference in found.names:
        # No label says which sequence is the wild type, so the commonest allele at each locus stands for it.
        letters = list(reading.reference)
        for locus in genotypes.loci:
            counts = np.bincount(locus.codes, minlength=1)
            if counts.max() > genotypes.n - len(locus.codes):
                letters[int(locus.name) - 1] = locus.alleles[counts.argmax()]
        name = "".join(letters)
        return None if name in found.names else (name, Genotypes.of_sequences([name, *found.names], name))
    if genotypes.distances().min() == 0:
        return None
    named = [reading.names[k] for k in np.flatnonzero(reading.genotypes.distances() == 0)]
    loci = tuple(replace(locus, carriers=locus.carriers + 1) for locus in genotypes.loci)
    return named[0] if named else reading.spelled([]), Genotypes(genotypes.n + 1, loci)


def _with_wild_type(found: Landscape, place: str, value: object, transform: Expression | None) -> Landscape:
    genotypes = found.genotypes
    if (str(value).lower() == "none" and value is not None) or (
        value is None and genotypes.largest_group == genotypes.n
    ):
        return found
    wild = _wild_type(found)
    if value is None:
        if wild is not None:
            joined = int((wild[1].groups == 0).sum()) - 1
            if joined == genotypes.n or (
                found.reading.style == SETS and 2 * joined > genotypes.n and joined > genotypes.largest_group
            ):
                raise ModelError(
                    f"{place}: the wild type ({wild[0]}) has no value, and only it would join the {genotypes.n:,} "
                    "genotypes. Give its value with --wild-type VALUE (often 1, or 0 on a log scale), or go on "
                    "without it with --wild-type none."
                )
        return found
    if wild is None:
        raise ModelError(f"{place}: the table has a value for the wild type; leave out --wild-type.")
    if not (text := readings(str(value)).get(".") or readings(str(value)).get(",")):
        raise ModelError(f"--wild-type is {value!r}; give a number, or none.")
    try:
        text = text if transform is None else transformed(text, transform)
    except Undefined as error:
        raise ModelError(
            f"--wild-type is {value}, where --transform {transform} {error}. Give it as the table would."
        ) from None
    values = {name: pa.concat_arrays([strings([text]), own]) for name, own in found.values.items()}
    errors = {name: np.insert(own, 0, np.nan, axis=1) for name, own in found.errors.items()}
    reading = replace(found.reading, reference=wild[0]) if found.reading.style == SEQUENCES else found.reading
    return replace(
        found, reading=reading, names=[wild[0], *found.names], genotypes=wild[1], values=values, errors=errors
    )


def _doubts(found: Landscape, layouts: Sequence[Layout], transform: Expression | None) -> list[str]:
    reading, genotypes, first = found.reading, found.genotypes, layouts[0]
    doubts = []
    if reading.padded and "locus" not in first.roles:
        doubts.append(f"leading zeros were restored, to {len(reading.reference)} digits.")
    if reading.style != BITS and len(reading.of_label) > len(reading.names) and len(layouts) == 1:
        again = [
            label
            for label, k in zip(first.labels.distinct, reading.of_label.tolist(), strict=True)
            if label not in ("", reading.names[k])
        ]
        doubts += [f"took {join_names(map(repr, again))} for other spellings of the same genotypes."] * bool(again)
    if reading.bare_names and genotypes.n > 2 and not first.labels.trusted:
        doubts.append("each label is taken for a single mutant of the wild type. Join the mutations of others by +.")
    if any(layout.unlabelled_repeats for layout in layouts):
        doubts.append(
            f"genotypes have up to {found.replicates} replicates, and the mean is used. No column labels them; if "
            "the rows are different conditions, give them a column and name it with --condition-column."
        )
    if genotypes.largest_group < genotypes.n:
        sizes = Counter(genotypes.groups.tolist())
        apart = [found.names[k] for k in np.flatnonzero(genotypes.groups != sizes.most_common(1)[0][0])]
        doubts.append(
            f"the {genotypes.n:,} genotypes fall into {len(sizes):,} groups that no single change joins. Outside the "
            f"largest are {join_names(apart)}. Check their labels."
        )
    heads = [first.table.heads[column] for column in first.values]
    if transform is None and all(map(is_relative, heads)):
        doubts.append(_RELATIVE)
    return doubts
