"""Count a catalog before it is built, and refuse one that is too large."""

import os
import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from loopforest.engine.errors import CatalogTooLarge, count_text
from loopforest.engine.forests.counts import count_forests
from loopforest.engine.forests.generator import mask_type, sample_in_sql
from loopforest.engine.forests.limits import Budget, Limits
from loopforest.engine.forests.packing import Packing
from loopforest.engine.models.model import Model
from loopforest.engine.options import Option
from loopforest.storage.catalogs.record import Record
from loopforest.storage.provenance import versions

MAX_FORESTS = 1_000_000_000
_EMPTY_FILE_BYTES = 2**20
_MAX_TAGGED_SUGGESTED = 2


class NoRoom(CatalogTooLarge):
    """The disk is too full for a catalog."""


def plan(model: Model, limits: Limits, max_forests: int, answers: Callable[[Limits], bool] = bool) -> Record:
    """Count the forests and describe their catalog, or refuse if there are too many.

    A refusal suggests only filters whose limits pass `answers`, that is, which would still give an answer.
    """
    mask_type(model.graph.n)  # This refuses more traits than a stored row can hold.
    record = Record(model, limits, Packing.of(model.graph), count_forests(model.graph, limits), versions())
    if record.forests > max_forests:
        fitting = filters_that_fit(model, limits, max_forests, partial(count_forests, model.graph), answers)
        advice = f"It would fit with {fitting}. Or raise" if fitting else "Raise"
        limit = Option("max_forests", placeholder=f"{max_forests:,}")
        raise CatalogTooLarge(
            f"A catalog would hold {count_text(record.forests)} forests in about {size_text(estimated_bytes(record))}, "
            f"more than {limit}. {advice} {Option('max_forests')}.",
            f"`solve` needs no catalog unless it has {Option('Filter(where=...)')}. {sample_in_sql()}",
        )
    return record


def estimated_bytes(record: Record) -> int:
    """Estimate a catalog's size, on the high side.

    The last pack, the loop count and the component change too fast to compress much.
    """
    per_forest = 2 + mask_type(record.model.graph.n).itemsize * 0.75 + 0.5 * len(record.packing.packs)
    # Whole quarters of a byte, because the count may be beyond a float's range.
    return _EMPTY_FILE_BYTES + record.forests * int(4 * per_forest) // 4


def free_bytes(path: Path) -> int:
    """Return the free space on the disk of a path, whose folders need not exist yet."""
    folder = next(folder for folder in (path.absolute(), *path.absolute().parents) if os.path.isdir(folder))
    return shutil.disk_usage(folder).free


def check_room(record: Record, path: Path, written: int = 0) -> None:
    """Refuse if the disk cannot take the catalog, of which `written` bytes are there already."""
    free = free_bytes(path)
    if estimated_bytes(record) - written > free:
        raise NoRoom(
            f"{path} would hold {count_text(record.forests)} forests in about {size_text(estimated_bytes(record))}, "
            f"but its disk has {size_text(free)} free. Make room, choose another place, or add a count filter.",
            sample_in_sql(),
        )


def size_text(size: int) -> str:
    for power, unit in enumerate(("bytes", "kB", "MB", "GB", "TB", "PB")):
        if size < 999.5 * 1000**power:
            return f"{size / 1000**power:.3g} {unit}"
    return f"{Decimal(size):.1e} bytes"


def filters_that_fit(
    model: Model, limits: Limits, most: int, size: Callable[[Limits], int], answers: Callable[[Limits], bool]
) -> str:
    """Name the loosest count filter of each kind whose `size` is no more than `most`, if it gives an answer."""
    suggestions = []
    for candidates in _count_filters(model, limits):
        fitting = list(takewhile(lambda candidate: size(candidate.limits) <= most, candidates))
        if not fitting:
            continue
        loosest = fitting[-1]
        forests = size(loosest.limits)
        if forests and answers(loosest.limits):
            suggestions.append(f"{loosest.text} ({forests:,} forests)")
    return " or ".join(suggestions)


class _CountFilter(NamedTuple):
    """A filter as a message names it, and the limits once it is added."""

    text: str
    limits: Limits


def _count_filters(model: Model, limits: Limits) -> Iterator[list[_CountFilter]]:
    """Yield the filters of each kind, from the tightest to the loosest."""
    # Each trait but the root has a loop or an edge, so a limit on edges is a least number of loops.
    exits = model.graph.n - 1
    yield [
        _CountFilter(str(Option("max_edges", count)), replace(limits, min_loops=max(limits.min_loops, exits - count)))
        for count in range(exits)
    ]
    yield [
        _CountFilter(str(Option("max_loops", count)), replace(limits, max_loops=min(limits.max_loops, count)))
        for count in range(exits)
    ]
    for tag, edges in model.tags.items():
        yield [
            _CountFilter(
                f"{Option('max_tagged')} {tag}={count}",
                replace(limits, budgets=(*limits.budgets, Budget(edges, count))),
            )
            for count in range(_MAX_TAGGED_SUGGESTED + 1)
        ]
