"""The names and types of the stored rows' columns."""

from typing import Any

import numpy as np

from loopforest.engine.forests.generator import mask_type
from loopforest.engine.forests.packing import Packing


def pack_column(number: int) -> str:
    return f"pack_{number}"


def pack_columns(packing: Packing) -> list[str]:
    return list(map(pack_column, range(len(packing.packs))))


def stored_columns(packing: Packing) -> dict[str, np.dtype[Any]]:
    """Return the type of each stored column, in order. `relations` explains what they hold."""
    return {
        "forest_id": np.dtype(np.int64),
        "root_id": np.dtype(np.uint8),
        "n_loops": np.dtype(np.uint8),
        "component": np.dtype(mask_type(packing.graph.n)),
        **dict.fromkeys(pack_columns(packing), np.dtype(np.uint16)),
    }
