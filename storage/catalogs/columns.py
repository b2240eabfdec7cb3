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
    fixed = {"forest_id": np.int64, "root_id": np.uint8, "n_loops": np.uint8, "component": mask_type(packing.graph.n)}
    kinds: dict[str, Any] = fixed | dict.fromkeys(pack_columns(packing), np.uint16)
    return {name: np.dtype(kind) for name, kind in kinds.items()}
