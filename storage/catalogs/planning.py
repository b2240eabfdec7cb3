"""Count a catalog before it is built, and refuse one that is too large."""

import os
import shutil
from collections.abc import Callable, Iterable
from dataclasses import replace
from decimal import Decimal
from functools import partial
from itertools import takewhile
from pathlib import Path

from loopforest.engine.errors import CatalogError
from loopforest.engine.forests.counts import count_forests
from loopforest.engine.forests.generator import mask_type
from loopforest.engine.forests.limits import Budget, Limits
from loopforest.engine.forests.packing import Packing
from loopforest.engine.models.model import Model
from loopforest.storage.catalogs.record import Record
from loopforest.storage.provenance import versions

MAX_FORESTS = 1_000_000_000
_EMPTY_FILE_BYTES = 2**20


class NoRoom(CatalogError):
    """The disk is too full for a catalog."""


def plan(model: Model, limits: Limits, max_forests: int, answers: Callable[[Limits], bool] = bool) -> Record:
    """A refusal names only filters for which `answers` holds."""
    mask_type(model.graph.n)
    record = Record(model, limits, Packing.of(model.graph), count_forests(model.graph, limits), versions())
    if record.forests > max_forests:
        fitting = filters_that_fit(model, limits, max_forests, partial(count_forests, model.graph), answers)
        advice = f"It would fit with {fitting}. Or raise" if fitting else "Raise"
        raise CatalogError(
            f"A catalog would hold {record.forests:,} forests in about {size_text(estimated_bytes(record))}, "
            f"more than --max-forests {max_forests:,}. {advice} --max-forests. "
            "`solve` needs no catalog unless it has --where."
        )
    return record


def estimated_bytes(record: Record) -> int:
    """On the high side. The last pack, the loop count and the component change too fast to compress much."""
    per_forest = 2 + mask_type(record.model.graph.n).itemsize * 0.75 + 0.5 * len(record.packing.packs)
    return _EMPTY_FILE_BYTES + record.forests * int(4 * per_forest) // 4


def free_bytes(path: Path) -> int:
    folder = next(folder for folder in (path.absolute(), *path.absolute().parents) if os.path.isdir(folder))
    return shutil.disk_usage(folder).free


def check_room(record: Record, path: Path, written: int = 0) -> None:
    free = free_bytes(path)
    if estimated_bytes(record) - written > free:
        raise NoRoom(
            f"{path} would hold {record.forests:,} forests in about {size_text(estimated_bytes(record))}, "
            f"but its disk has {size_text(free)} free. Make room, choose another place, or add a count filter."
        )


def size_text(size: int) -> str:
    for power, unit in enumerate(("bytes", "kB", "MB", "GB", "TB", "PB")):
        if size < 999.5 * 1000**power:
            return f"{size / 1000**power:.3g} {unit}"
    return f"{Decimal(size):.1e} bytes"


def filters_that_fit(
    model: Model, limits: Limits, most: int, size: Callable[[Limits], int], answers: Callable[[Limits], bool]
) -> str:
    """As flags, the loosest count filters whose `size` is no more than `most`, if they give an answer."""
    last = model.graph.n - 1
    options: dict[str, Iterable[Limits]] = {
        "--max-edges ": (replace(limits, min_loops=max(limits.min_loops, last - k)) for k in range(last)),
        "--max-loops ": (replace(limits, max_loops=min(limits.max_loops, k)) for k in range(last)),
    }
    for tag, edges in model.tags.items():
        tighter = [replace(limits, budgets=(*limits.budgets, Budget(edges, k))) for k in range(3)]
        options[f"--max-tagged {tag}="] = tighter
    fitting = []
    for flag, candidates in options.items():
        small = list(takewhile(lambda each: size(each) <= most, candidates))
        if small and size(small[-1]) and answers(small[-1]):
            fitting.append(f"{flag}{len(small) - 1} ({size(small[-1]):,} forests)")
    return " or ".join(fitting)
