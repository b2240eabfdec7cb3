"""The description of a sharded catalog: `plan.json` while it is built, and `manifest.json` once it is whole."""

import json
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from loopforest.engine.forests.generator import Prefix
from loopforest.engine.forests.shards import Shard
from loopforest.storage.catalogs.record import FORMAT_VERSION, DamagedCatalog, Record, read_record

MANIFEST, PLAN, VIEWS = "manifest.json", "plan.json", "views.sql"
# A shard's name holds its number and its checksum, so one rename both finishes it and seals it.
SHARD_NAME = re.compile(r"shard-(\d{6})-([0-9a-f]{8})\.parquet")


@dataclass(frozen=True)
class Manifest:
    """How a catalog is divided into shards. `files` has the name and the size of each, and is empty in a plan."""

    record: Record
    shards: tuple[Shard, ...]
    files: tuple[tuple[str, int], ...] = ()

    def text(self) -> str:
        shards = [{"forests": shard.forests, "prefixes": shard.prefixes} for shard in self.shards]
        document = {
            "format_version": FORMAT_VERSION,
            "record": self.record.to_json(),
            "shards": shards,
            "files": dict(self.files),
        }
        return json.dumps(document) + "\n"


def read_manifest(path: Path) -> Manifest:
    """Read a manifest or a plan, and check that its parts agree."""
    try:
        data = json.loads(path.read_bytes())
        record = read_record(path.parent, data["format_version"], json.dumps(data.get("record")))
        shards = _read_shards(data["shards"])
        files = tuple((name, int(size)) for name, size in data["files"].items())
        if not shards or sum(shard.forests for shard in shards) != record.forests:
            raise ValueError
        expected_numbers = list(range(len(shards))) if path.name == MANIFEST else []
        if [shard_number(name) for name, _ in files] != expected_numbers:
            raise ValueError
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        raise DamagedCatalog(path.parent, f"its {path.name} cannot be read") from None
    return Manifest(record, shards, files)


def _read_shards(entries: list[dict[str, Any]]) -> tuple[Shard, ...]:
    shards = []
    first_id = 0
    for entry in entries:
        prefixes = tuple(Prefix(root, tuple(digits)) for root, digits in entry["prefixes"])
        forests = int(entry["forests"])
        shards.append(Shard(prefixes, first_id, forests))
        first_id += forests
    return tuple(shards)


def shard_number(name: str) -> int | None:
    """Return the number in a shard's name, or None for the name of any other file."""
    match = SHARD_NAME.fullmatch(name)
    return int(match[1]) if match else None


def checksum(path: Path) -> str:
    value = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            value = zlib.crc32(block, value)
    return f"{value:08x}"


def is_intact(shard: Path) -> bool:
    """Tell whether a shard has the checksum that its name states."""
    try:
        return shard.stem.endswith(checksum(shard))
    except OSError:
        return False
