"""The parts of a model file that keep a large model small and quick to read: a rule, and blocks of lines."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
import tomli_w

from loopforest.engine.errors import ModelError, unknown_name
from loopforest.engine.models.checks import checked_mapping
from loopforest.engine.models.edges import Edges, LandscapeEdges, ListedEdges
from loopforest.engine.models.expression import parse
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.models.measurement_errors import Errors, MeasurementError
from loopforest.engine.models.rates import Rates

RULE_KEYS = ("reference", "changes", "rate", "back_rate", "locus_rates", "times_growth")


def block_text(key: str, text: str) -> str:
    """Write a block of lines under a key that is already in TOML.

    It is a literal string if possible, because the reader takes those whole, and any other letter by letter.
    """
    if "'''" in text:
        return key + tomli_w.dumps({"k": text}, multiline_strings=True).removeprefix("k")
    return f"{key} = '''\n{text}'''\n"


def pair_lines(names: Iterable[str], texts: Iterable[str]) -> str:
    """Write a line for each name, with a tab and its text. Tabs and line ends within a text become spaces."""
    values = list(texts)
    all_values = "".join(values)
    if any(space in all_values for space in "\t\n\r\f\v"):
        values = [" ".join(value.split()) for value in values]
    return "\n".join(map("\t".join, zip(names, values, strict=True))) + "\n"


def read_pairs(text: str, place: str) -> tuple[list[str], list[str]]:
    """Read what `pair_lines` wrote, as the names and their texts."""
    text = text.strip("\n")
    if not text:
        return [], []
    lines = text.split("\n")
    # One split of the whole block is far quicker than one for each line.
    cells = "\t".join(lines).split("\t")
    if len(cells) != 2 * len(lines) or not all("\t" in line for line in lines):
        for number, line in enumerate(lines, start=1):
            if line.count("\t") != 1:
                raise ModelError(
                    f"{place}, line {number} of the block is {line[:60]!r}; write a name, a tab and a value."
                )
    return cells[::2], cells[1::2]


def error_lines(errors: Errors) -> str:
    """Write a line for each measured value, with its se, n and sd. A dash stands for what is unknown."""
    return pair_lines(errors, map(_measured_text, errors.values()))


def _measured_text(measured: MeasurementError) -> str:
    return " ".join("-" if part is None else repr(part) for part in measured)


def read_errors(text: str) -> dict[str, MeasurementError]:
    """Read what `error_lines` wrote."""
    errors = {}
    names, texts = read_pairs(text, "errors")
    for name, sizes in zip(names, texts, strict=True):
        try:
            measured = _parse_measured(sizes)
        except ValueError:
            raise ModelError(
                f"errors: {name} has {sizes!r}; write its se, n and sd, with - for what is unknown."
            ) from None
        if name in errors:
            raise ModelError(f"errors: {name} is given twice; keep one.")
        errors[name] = measured
    return errors


def _parse_measured(text: str) -> MeasurementError:
    se, n, sd = (None if part == "-" else float(part) for part in text.split())
    if not all(size is None or 0 <= size < math.inf for size in (se, n, sd)):
        raise ValueError("a size is negative or not finite")
    if n is None:
        return MeasurementError(se, None, sd)
    if n == 0 or not n.is_integer():
        raise ValueError("n is not a count")
    return MeasurementError(se, int(n), sd)


def change_lines(edges: LandscapeEdges) -> str:
    """Write a line for each genotype, with each changed locus and its allele, or a dash if there is no change."""
    lines = ("\t".join(chain.from_iterable(changes)) or "-" for changes in edges.genotypes.changes())
    return "\n".join(lines) + "\n"


def rule_text(edges: LandscapeEdges, genotypes: str) -> str:
    """Write the table [landscape]. `genotypes` is the reference, or else the lines of changes."""
    rule: dict[str, object] = {"reference": edges.reference, "rate": edges.rate, "back_rate": edges.back_rate}
    if edges.factors is not None:
        rule["times_growth"] = True
    text = "[landscape]\n" + tomli_w.dumps({key: value for key, value in rule.items() if value is not None})
    if edges.reference is None:
        text += block_text("changes", genotypes)
    changed_loci = {locus.name for locus in edges.genotypes.loci if len(locus.carriers)}
    locus_rates = {locus: rate for locus, rate in edges.locus_rates.items() if locus in changed_loci}
    if locus_rates:
        text += "\n[landscape.locus_rates]\n" + tomli_w.dumps(locus_rates)
    return text


def read_rule(rule: dict[str, Any], traits: Sequence[str], growth: Sequence[str]) -> LandscapeEdges:
    """Read the table [landscape], which gives the mutations between the traits by a rule."""
    reference = rule.get("reference")
    changes = rule.get("changes")
    if "rate" not in rule or isinstance(reference, str) == isinstance(changes, str):
        raise ModelError('[landscape] needs a rate, and a reference such as "0000" or a block of changes.')
    genotypes = _read_changes(changes, traits) if isinstance(changes, str) else _read_sequences(str(reference), traits)
    times_growth = rule.get("times_growth", False)
    if not isinstance(times_growth, bool):
        raise ModelError(f"landscape.times_growth is {times_growth!r}; write true or false.")
    loci = [locus.name for locus in genotypes.loci]
    locus_rates = checked_mapping(rule.get("locus_rates"), "landscape.locus_rates")
    unknown_loci = locus_rates.keys() - loci
    if unknown_loci:
        raise ModelError(f"landscape.locus_rates: {unknown_name('locus', min(unknown_loci), loci)}")
    return LandscapeEdges(
        genotypes,
        reference,
        rate=parse(rule["rate"], "landscape.rate").text,
        back_rate=parse(rule["back_rate"], "landscape.back_rate").text if "back_rate" in rule else None,
        locus_rates={locus: parse(rate, f"landscape.locus_rates.{locus}").text for locus, rate in locus_rates.items()},
        factors=growth if times_growth else None,
    )


def _read_sequences(reference: str, traits: Sequence[str]) -> Genotypes:
    if set(map(len, traits)) != {len(reference)}:
        misfit = next((trait for trait in traits if len(trait) != len(reference)), "")
        raise ModelError(f"the trait {misfit!r} is not as long as landscape.reference, {reference!r}; mend one.")
    return Genotypes.of_sequences(traits, reference)


def _read_changes(text: str, traits: Sequence[str]) -> Genotypes:
    lines = [[] if line == "-" else line.split("\t") for line in text.strip("\n").split("\n")]
    if len(lines) != len(traits):
        raise ModelError(f"landscape.changes has {len(lines):,} lines for {len(traits):,} traits; give one a trait.")
    # A dictionary serves as a set that keeps its order.
    genotypes: dict[frozenset[tuple[str, str]], None] = {}
    for trait, cells in zip(traits, lines, strict=True):
        changes = frozenset(zip(cells[::2], cells[1::2], strict=False))
        has_each_locus_once = 2 * len(dict(changes)) == len(cells)
        if not has_each_locus_once or changes in genotypes:
            raise ModelError(
                f"landscape.changes: the line for {trait!r} must give each changed locus once, with its allele, "
                "and differ from all others. Mend it."
            )
        genotypes[changes] = None
    return Genotypes.of_changes(list(genotypes))


def edge_lines(edges: Edges) -> str:
    """Write a line for each mutation: the numbers of its two traits, its rate, and its tag if any has one."""
    import pyarrow as pa
    import pyarrow.compute as pc

    texts = pa.array([" ".join(text.split()) for text in edges.rates.texts], pa.large_string())
    columns = [pa.array(ends).cast(pa.large_string()) for ends in (edges.graph.sources, edges.graph.targets)]
    columns.append(texts if edges.rates.codes is None else texts.take(edges.rates.codes))
    if any(edges.tags):
        columns.append(pa.array([tag or "" for tag in edges.tags], pa.large_string()).take(edges.tag_codes))
    tab = pa.scalar("\t", pa.large_string())
    newline = pa.scalar("\n", pa.large_string())
    lines = pc.binary_join_element_wise(*columns, tab)
    # Arrow joins only within a list, so all the lines become one.
    as_one_list = pa.LargeListArray.from_arrays([0, len(lines)], lines)
    return str(pc.binary_join(as_one_list, newline)[0].as_py()) + "\n"


def read_edge_lines(text: str, n: int) -> ListedEdges:
    """Read what `edge_lines` wrote, for a model of `n` traits."""
    import pyarrow as pa
    import pyarrow.csv

    column_types = {"from": pa.int32(), "to": pa.int32(), "rate": pa.string(), "tag": pa.string()}
    first_line = text[: text.find("\n", 1)]
    names = list(column_types) if first_line.count("\t") > 2 else ["from", "to", "rate"]
    remedy = f"each line has two traits by their numbers from 0 to {n - 1}, a rate and perhaps a tag, between tabs."
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter="\t", quote_char=False),
            pyarrow.csv.ConvertOptions(column_types=column_types, null_values=[]),
        )
    except pa.ArrowInvalid as error:
        raise ModelError(f"the block of mutations cannot be read ({error}); {remedy}") from None
    sources, targets = (table[name].to_numpy() for name in ("from", "to"))
    outside = (np.minimum(sources, targets) < 0) | (np.maximum(sources, targets) >= n)
    if outside.any():
        raise ModelError(f"mutations[{outside.argmax()}] names no trait; {remedy}")
    rate_column = table["rate"].combine_chunks().dictionary_encode()
    rates = Rates(rate_column.dictionary.to_pylist(), rate_column.indices.to_numpy())
    graph = BasicGraph(n, sources, targets)
    if "tag" not in names:
        return ListedEdges(graph, rates)
    tag_column = table["tag"].combine_chunks().dictionary_encode()
    tags = [tag or None for tag in tag_column.dictionary.to_pylist()]
    return ListedEdges(graph, rates, tags, tag_column.indices.to_numpy())
