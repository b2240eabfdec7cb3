"""The checksum of a sample. Unlike a full catalog, it has no determinant that would show a plausible change."""

import hashlib
import json
from collections.abc import Mapping

import numpy as np

from loopforest.storage.samples.merging import Draws


class Checksum:
    """SHA-256 of a sample's draws in their stored order, and of its record. Batches make no difference."""

    def __init__(self) -> None:
        self._rows = hashlib.sha256()
        self._numbers = hashlib.sha256()

    def add(self, root: int, draws: Draws) -> None:
        roots = np.full(len(draws.counts), root)
        rows = np.column_stack([roots, np.diff(draws.offsets), draws.signs, draws.counts])
        self._rows.update(rows.astype("<i8").tobytes())
        self._numbers.update(draws.numbers.astype("<i4").tobytes())

    def with_record(self, record_json: Mapping[str, object]) -> str:
        """Give the checksum of the draws so far and of the record, but for the record's own checksum."""
        description = json.dumps({**record_json, "checksum": ""}, sort_keys=True)
        return hashlib.sha256(self._rows.digest() + self._numbers.digest() + description.encode()).hexdigest()
