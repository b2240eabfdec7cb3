"""Cut a piece out of a landscape, small enough to list its forests."""

from dataclasses import replace
from typing import Any

import numpy as np

from loopforest.engine.errors import ModelError, match_name, unknown_name
from loopforest.importers.landscapes.assembly import Landscape


def piece_between(found: Landscape, ends: Any, place: str) -> Landscape:
    """The genotypes on the shortest paths between two, which may go round those that are absent."""
    if isinstance(ends, str) or len(ends := list(map(str, ends))) != 2:
        raise ModelError(f"between is {ends!r}; give two genotypes.")
    numbers = []
    for name in ends:
        if (known := match_name(name, found.names)) is None:
            raise ModelError(f"{place}: --between: {unknown_name('genotype', name, found.names)}")
        numbers.append(found.names.index(known))
    genotypes = found.genotypes
    if genotypes.groups[numbers[0]] != genotypes.groups[numbers[1]]:
        raise ModelError(
            f"{place}: no chain of single changes joins {ends[0]} and {ends[1]}; choose two that one does."
        )
    sources, targets, _ = genotypes.steps()
    distances = np.full((2, genotypes.n), genotypes.n)
    for own, start, end in zip(distances, numbers, numbers[::-1], strict=True):
        own[start], depth = 0, 0
        while own[end] == genotypes.n:
            reached = targets[(own == depth)[sources]]
            own[reached[own[reached] == genotypes.n]] = depth = depth + 1
    kept = np.flatnonzero(distances.sum(axis=0) == distances[0, numbers[1]])
    values = {condition: own.take(kept) for condition, own in found.values.items()}
    errors = {condition: own[:, kept] for condition, own in found.errors.items()}
    return replace(
        found, errors=errors, names=[found.names[k] for k in kept], genotypes=genotypes.taken(kept), values=values
    )
