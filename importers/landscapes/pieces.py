"""Cut a piece out of a landscape, small enough to list its forests."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from loopforest.engine.errors import ModelError, match_name, unknown_name
from loopforest.engine.models.graph import Index
from loopforest.engine.options import Option
from loopforest.importers.landscapes.assembly import Landscape


def piece_between(landscape: Landscape, ends: Iterable[object], place: str) -> Landscape:
    """Keep the genotypes on the shortest paths between two, which may go round those that are absent."""
    names = [ends] if isinstance(ends, str) else list(map(str, ends))
    if len(names) != 2:
        raise ModelError(f"between is {ends!r}; give two genotypes.")
    first, last = (_find_genotype(landscape, name, place) for name in names)
    genotypes = landscape.genotypes
    if genotypes.groups[first] != genotypes.groups[last]:
        raise ModelError(
            f"{place}: no chain of single changes joins {names[0]} and {names[1]}; choose two that one does."
        )
    sources, targets, _ = genotypes.steps()
    from_first = _distances(genotypes.n, sources, targets, start=first, end=last)
    from_last = _distances(genotypes.n, sources, targets, start=last, end=first)
    kept = np.flatnonzero(from_first + from_last == from_first[last])
    return replace(
        landscape,
        names=[landscape.names[k] for k in kept],
        genotypes=genotypes.subset(kept),
        values={condition: texts.take(kept) for condition, texts in landscape.values.items()},
        errors={condition: rows[:, kept] for condition, rows in landscape.errors.items()},
    )


def _find_genotype(landscape: Landscape, name: str, place: str) -> int:
    known = match_name(name, landscape.names)
    if known is None:
        raise ModelError(f"{place}: {Option('between')}: {unknown_name('genotype', name, landscape.names)}")
    return landscape.names.index(known)


def _distances(n: int, sources: Index, targets: Index, start: int, end: int) -> Index:
    """Count the steps from `start`, breadth first, until `end` is reached. Genotypes further away get n."""
    distances = np.full(n, n)
    distances[start] = 0
    depth = 0
    while distances[end] == n:
        reached = targets[(distances == depth)[sources]]
        depth += 1
        distances[reached[distances[reached] == n]] = depth
    return distances
