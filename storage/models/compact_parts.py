"""The parts of a model file that keep a large model small and quick to read: a rule, and blocks of lines."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import tomli_w

from loopforest.engine.errors import ModelError, unknown_name
from loopforest.engine.models.checks import mapping
from loopforest.engine.models.edges import Edges, LandscapeEdges, ListedEdges
from loopforest.engine.models.expression import parse
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.models.measured import Errors, Measured
from loopforest.engine.models.rates import Rates

RULE_KEYS = ("reference", "changes", "rate", "back_rate", "locus_rates", "times_growth")


def block(key: str, text: str) -> str:
    """`key` is already in TOML. The reader takes a literal string whole, and any other letter by letter."""
    if "'''" in text:
        return key + tomli_w.dumps({"k": text}, multiline_strings=True)[1:]
    return f"{key} = '''\n{text}'''\n"


def pair_lines(names: Iterable[str], texts: Iterable[str]) -> str:
    joined = list(texts)
    if any(space in "".join(joined) for space in "\t\n\r\f\v"):
        joined = [" ".join(text.split()) for text in joined]
    return "\n".join(map("\t".join, zip(names, joined, strict=True))) + "\n"


def read_pairs(text: str, place: str) -> tuple[list[str], list[str]]:
    lines = text.strip("\n").split("\n") if text.strip("\n") else []
    cells = "\t".join(lines).split("\t") if lines else []
    if len(cells) != 2 * len(lines) or not all("\t" in line for line in lines):
        number, line = next((k, line) for k, line in enumerate(lines, start=1) if line.count("\t") != 1)
        raise ModelError(f"{place}, line {number} of the block is {line[:60]!r}; write a name, a tab and a value.")
    return cells[::2], cells[1::2]


def error_lines(errors: Errors) -> str:
    return pair_lines(
        errors, (" ".join("-" if part is None else repr(part) for part in own) for own in errors.values())
    )


def read_errors(text: str) -> dict[str, Measured]:
    found = {}
    for name, own in zip(*read_pairs(text, "errors"), strict=True):
        try:
            se, n, sd = (None if part == "-" else float(part) for part in own.split())
            if not all(0 <= (size or 0) < math.inf for size in (se, n, sd)) or n == 0 or (n or 0) % 1:
                raise ValueError
        except ValueError:
            raise ModelError(
                f"errors: {name} has {own!r}; write its se, n and sd, with - for what is unknown."
            ) from None
        if name in found:
            raise ModelError(f"errors: {name} is given twice; keep one.")
        found[name] = Measured(se, None if n is None else int(n), sd)
    return found


def change_lines(edges: LandscapeEdges) -> str:
    lines = ("\t".join(part for change in changes for part in change) or "-" for changes in edges.genotypes.changes())
    return "\n".join(lines) + "\n"


def rule_text(edges: LandscapeEdges, genotypes: str) -> str:
    """`genotypes` is the reference, or else the lines of changes."""
    keys = {"reference": edges.reference, "rate": edges.rate, "back_rate": edges.back_rate}
    scaled = {"times_growth": True} if edges.factors is not None else {}
    text = "[landscape]\n" + tomli_w.dumps({key: value for key, value in keys.items() if value is not None} | scaled)
    if edges.reference is None:
        text += block("changes", genotypes)
    changed = {locus.name for locus in edges.genotypes.loci if len(locus.carriers)}
    by_locus = {locus: rate for locus, rate in edges.locus_rates.items() if locus in changed}
    return text + ("\n[landscape.locus_rates]\n" + tomli_w.dumps(by_locus)) * bool(by_locus)


def read_rule(rule: dict[str, Any], traits: Sequence[str], growth: Sequence[str]) -> LandscapeEdges:
    reference, changes = rule.get("reference"), rule.get("changes")
    if "rate" not in rule or isinstance(reference, str) == isinstance(changes, str):
        raise ModelError('[landscape] needs a rate, and a reference such as "0000" or a block of changes.')
    if isinstance(changes, str):
        genotypes = _of_changes(changes, traits)
    else:
        if set(map(len, traits)) != {len(str(reference))}:
            odd = next((trait for trait in traits if len(trait) != len(str(reference))), "")
            raise ModelError(f"the trait {odd!r} is not as long as landscape.reference, {reference!r}; mend one.")
        genotypes = Genotypes.of_sequences(traits, str(reference))
    if not isinstance(rule.get("times_growth", False), bool):
        raise ModelError(f"landscape.times_growth is {rule['times_growth']!r}; write true or false.")
    known = [locus.name for locus in genotypes.loci]
    by_locus = mapping(rule.get("locus_rates"), "landscape.locus_rates")
    for locus in by_locus.keys() - known:
        raise ModelError(f"landscape.locus_rates: {unknown_name('locus', locus, known)}")
    return LandscapeEdges(
        genotypes,
        reference,
        parse(rule["rate"], "landscape.rate").text,
        parse(rule["back_rate"], "landscape.back_rate").text if "back_rate" in rule else None,
        {locus: parse(rate, f"landscape.locus_rates.{locus}").text for locus, rate in by_locus.items()},
        growth if rule.get("times_growth") is True else None,
    )


def _of_changes(text: str, traits: Sequence[str]) -> Genotypes:
    lines = [[] if line == "-" else line.split("\t") for line in text.strip("\n").split("\n")]
    if len(lines) != len(traits):
        raise ModelError(f"landscape.changes has {len(lines):,} lines for {len(traits):,} traits; give one a trait.")
    found: dict[frozenset[tuple[str, str]], None] = {}
    for trait, cells in zip(traits, lines, strict=True):
        own = frozenset(zip(cells[::2], cells[1::2], strict=False))
        if 2 * len(dict(own)) != len(cells) or own in found:
            raise ModelError(
                f"landscape.changes: the line for {trait!r} must give each changed locus once, with its allele, "
                "and differ from all others. Mend it."
            )
        found[own] = None
    return Genotypes.of_changes(list(found))


def edge_lines(edges: Edges) -> str:
    import pyarrow as pa
    import pyarrow.compute as pc

    texts = pa.array([" ".join(text.split()) for text in edges.rates.texts], pa.large_string())
    columns = [pa.array(ends).cast(pa.large_string()) for ends in (edges.graph.sources, edges.graph.targets)]
    columns.append(texts if edges.rates.codes is None else texts.take(edges.rates.codes))
    if any(edges.tags):
        columns.append(pa.array([tag or "" for tag in edges.tags], pa.large_string()).take(edges.tag_codes))
    tab, end = (pa.scalar(text, pa.large_string()) for text in "\t\n")
    lines = pc.binary_join_element_wise(*columns, tab)
    return str(pc.binary_join(pa.LargeListArray.from_arrays([0, len(lines)], lines), end)[0].as_py()) + "\n"


def read_edge_lines(text: str, n: int) -> ListedEdges:
    import pyarrow as pa
    import pyarrow.csv

    kinds = {"from": pa.int32(), "to": pa.int32(), "rate": pa.string(), "tag": pa.string()}
    names = list(kinds)[: max(3, text[: text.find("\n", 1)].count("\t") + 1)]
    remedy = f"each line has two traits by their numbers from 0 to {n - 1}, a rate and perhaps a tag, between tabs."
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter="\t", quote_char=False),
            pyarrow.csv.ConvertOptions(column_types=kinds, null_values=[]),
        )
    except pa.ArrowInvalid as error:
        raise ModelError(f"the block of mutations cannot be read ({error}); {remedy}") from None
    sources, targets = (table[name].to_numpy() for name in ("from", "to"))
    if (outside := (np.minimum(sources, targets) < 0) | (np.maximum(sources, targets) >= n)).any():
        raise ModelError(f"mutations[{outside.argmax()}] names no trait; {remedy}")
    rates, *tags = (table[name].combine_chunks().dictionary_encode() for name in names[2:])
    typed = Rates(rates.dictionary.to_pylist(), rates.indices.to_numpy())
    tagged = ([tag or None for tag in tags[0].dictionary.to_pylist()], tags[0].indices.to_numpy()) if tags else ()
    return ListedEdges(BasicGraph(n, sources, targets), typed, *tagged)
