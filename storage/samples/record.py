"""What a sample says about itself."""

import json
from dataclasses import asdict, dataclass
from typing import Any

from loopforest.engine.errors import LoopforestError, counted, join_names
from loopforest.engine.models.model import Model
from loopforest.storage.catalogs.record import DamagedCatalog
from loopforest.storage.models.model_files import model_text, parse_model
from loopforest.storage.samples.relations import TABLES
from loopforest.storage.sql_text import rows


@dataclass(frozen=True)
class RootDraws:
    """The forests that were drawn for one root. Each draw weighs its sign times 10**log10_total / drawn."""

    root: str
    drawn: int
    negative: int
    log10_total: float

    @property
    def net(self) -> int:
        """The sum of the signs of the draws."""
        return self.drawn - 2 * self.negative

    @property
    def effective(self) -> float:
        """(Σw)² / Σw² over the single draws: as many draws without signs would be about as precise."""
        return self.net**2 / self.drawn if self.drawn else 0.0


@dataclass(frozen=True)
class SampleRecord:
    """A sample's description. It has `size` draws for each of its `roots`, except for those that die out.

    `draws` follows `roots`, and is empty if only paths were drawn. `forests` and `paths` count the stored rows.
    `notices` are those about the model and the anchor. Only a sample in a file has a `checksum`.
    """

    model: Model
    anchor: str
    roots: tuple[str, ...]
    dying_roots: tuple[str, ...]
    size: int
    seed: int
    notices: tuple[str, ...]
    versions: dict[str, str]
    draws: tuple[RootDraws, ...] = ()
    forests: int = 0
    paths: int = 0
    checksum: str = ""

    @property
    def living_roots(self) -> tuple[str, ...]:
        dying = set(self.dying_roots)
        return tuple(root for root in self.roots if root not in dying)

    def scope(self) -> str:
        """Say in words which forests the sample holds."""
        if len(self.roots) == 1:
            roots = f"the root {self.roots[0]}"
        elif len(self.roots) == len(self.model.traits):
            roots = "each root"
        else:
            roots = f"each of the roots {join_names(self.roots, 6)}"
        draws = counted(self.size, "draw")
        return f"a sample of {draws} for {roots}, from the forests in which {self.anchor} leads to the root"

    def samples_sql(self) -> str:
        """Write a SELECT of the rows of the relation `samples`."""
        return rows(TABLES["samples"], ((entry.root, entry.drawn, entry.effective) for entry in self.draws))

    def to_json(self) -> dict[str, Any]:
        return {
            "model": model_text(self.model),
            "anchor": self.anchor,
            "roots": self.roots,
            "dying_roots": self.dying_roots,
            "size": self.size,
            "seed": self.seed,
            "notices": self.notices,
            "versions": self.versions,
            "draws": [asdict(root_draws) for root_draws in self.draws],
            "forests": self.forests,
            "paths": self.paths,
            "checksum": self.checksum,
        }


def read_sample_record(path: object, text: str) -> SampleRecord:
    """Read the record of the sample at `path` from its JSON text."""
    try:
        data = json.loads(text)
        record = SampleRecord(
            model=parse_model(data["model"]),
            anchor=data["anchor"],
            roots=tuple(data["roots"]),
            dying_roots=tuple(data["dying_roots"]),
            size=int(data["size"]),
            seed=int(data["seed"]),
            notices=tuple(map(str, data["notices"])),
            versions=dict(data["versions"]),
            draws=tuple(
                RootDraws(entry["root"], int(entry["drawn"]), int(entry["negative"]), float(entry["log10_total"]))
                for entry in data["draws"]
            ),
            forests=int(data["forests"]),
            paths=int(data["paths"]),
            checksum=str(data["checksum"]),
        )
        names_are_traits = {record.anchor, *record.roots} <= set(record.model.traits)
        if not names_are_traits or record.roots != tuple(root_draws.root for root_draws in record.draws):
            raise ValueError
    except (ValueError, LookupError, TypeError, OverflowError, LoopforestError):
        raise DamagedCatalog(path, "its description cannot be read") from None
    return record
