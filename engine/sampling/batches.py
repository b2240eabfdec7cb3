"""Draws for one root, as arrays."""

from dataclasses import dataclass

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Mask


@dataclass(frozen=True)
class ForestBatch:
    """Forests with one root. Equal ones may be merged, and may also come more than once.

    Forest k has the `edges` from `offsets[k]` up to `offsets[k + 1]`, as numbers of the model's edges in the order of
    their sources. Every other trait but the root has its loop. `in_component` says of each of those edges whether its
    source leads to the root. `signs` has the sign of each forest's weight, and `counts` says how many draws gave it.
    """

    offsets: Index
    edges: Index
    in_component: Mask
    signs: Index
    counts: Index


@dataclass(frozen=True)
class PathBatch:
    """Paths to one root, with the `counts` of draws that gave each.

    Path k has the `traits` from `offsets[k]` up to `offsets[k + 1]`. They run from the anchor to the root, both
    included.
    """

    offsets: Index
    traits: Index
    counts: Index
