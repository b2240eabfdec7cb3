"""The description of a sharded catalog: `plan.json` while it is built, and `manifest.json` once it is whole."""

import json
import re
import zlib
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

from loopforest.engine.forests.generator import Prefix
from loopforest.engine.forests.shards import Shard
from loopforest.storage.catalogs.record import FORMAT_VERSION, DamagedCatalog, Record, read_record

MANIFEST, PLAN, VIEWS = "manifest.json", "plan.json", "views.sql"
# A shard's name holds its number and its checksum, so one rename both finishes it and seals it.
SHARD_NAME = re.compile(r"shard-(\d{6})-([0-9a-f]{8})\.parquet")


@dataclass(frozen=True)
class Manifest:
    """`files` has the name and the size of each shard, and is empty in a plan."""

    record: Record
    shards: tuple[Shard, ...]
    files: tuple[tuple[str, int], ...] = ()

    def text(self) -> str:
        shards = [{"forests": shard.forests, "prefixes": shard.prefixes} for shard in self.shards]
        whole = {"format_version": FORMAT_VERSION, "record": self.record.to_json(), "shards": shards}
        return json.dumps({**whole, "files": dict(self.files)}) + "\n"


def read_manifest(path: Path) -> Manifest:
    try:
        data = json.loads(path.read_bytes())
        record = read_record(path.parent, data["format_version"], json.dumps(data.get("record")))
        counts = [int(shard["forests"]) for shard in data["shards"]]
        shards = tuple(
            Shard(tuple(Prefix(root, tuple(digits)) for root, digits in shard["prefixes"]), first, count)
            for shard, first, count in zip(data["shards"], accumulate(counts, initial=0), counts, strict=False)
        )
        files = tuple((name, int(size)) for name, size in data["files"].items())
        numbers = [int(found[1]) if (found := SHARD_NAME.fullmatch(name)) else -1 for name, _ in files]
        if sum(counts) != record.forests or not shards or numbers != list(range(len(shards) * (path.name == MANIFEST))):
            raise ValueError
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        raise DamagedCatalog(path.parent, f"its {path.name} cannot be read") from None
    return Manifest(record, shards, files)


def checksum(path: Path) -> str:
    value = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            value = zlib.crc32(block, value)
    return f"{value:08x}"


def is_intact(shard: Path) -> bool:
    try:
        return shard.stem.endswith(checksum(shard))
    except OSError:
        return False
