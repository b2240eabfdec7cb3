"""What a catalog says about itself."""

import json
from dataclasses import dataclass
from typing import Any

from loopforest.engine.errors import CatalogError, LoopforestError, counted, join_names
from loopforest.engine.forests.limits import Budget, Limits
from loopforest.engine.forests.packing import Packing
from loopforest.engine.models.model import Model
from loopforest.storage.models.model_files import model_text, parse_model

FORMAT_VERSION = 1
# A sample has a format of its own, so that a release that knows only full catalogs does not take it for one.
SAMPLE_FORMAT_VERSION = 2


class DamagedCatalog(CatalogError):
    """A file is not the catalog that it should be."""

    def __init__(self, path: object, reason: str) -> None:
        # With both as its arguments, the error survives being pickled by a worker.
        super().__init__(path, reason)
        self.path = str(path)
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.path} is damaged or not a catalog: {self.reason}. Build it again with `loopforest build`."


@dataclass(frozen=True)
class Record:
    """A catalog's description. It holds every forest of the model's graph within the limits, and no other."""

    model: Model
    limits: Limits
    packing: Packing
    forests: int
    versions: dict[str, str]

    @property
    def partial(self) -> bool:
        return not Limits.none(self.model.graph).within(self.limits, self.model.graph)

    def scope(self) -> str:
        """Say in words which forests the catalog holds."""
        traits = self.model.traits
        limits = self.limits
        exits = len(traits) - 1
        conditions = []
        if limits.max_loops < exits:
            conditions.append(f"at most {counted(limits.max_loops, 'loop')}")
        if limits.min_loops:
            conditions.append(f"at most {counted(exits - limits.min_loops, 'edge')}")
        for budget in limits.budgets:
            conditions.append(f"at most {budget.most} of the edges {self._describe_edges(budget.edges)}")
        if len(limits.roots) < len(traits):
            conditions.append(f"a root among {join_names(traits[root] for root in limits.roots)}")
        if not self.partial:
            return "all forests"
        return "forests with " + " and ".join(conditions)

    def _describe_edges(self, edges: frozenset[int]) -> str:
        tag_of_edges = {tagged: tag for tag, tagged in self.model.tags.items()}
        if edges in tag_of_edges:
            return f"tagged {tag_of_edges[edges]}"
        mutations = (self.model.mutations[edge] for edge in sorted(edges))
        return join_names((f"{mutation.source} -> {mutation.target}" for mutation in mutations), 6)

    def to_json(self) -> dict[str, Any]:
        return {
            "model": model_text(self.model),
            "min_loops": self.limits.min_loops,
            "max_loops": self.limits.max_loops,
            "roots": list(self.limits.roots),
            "budgets": [{"edges": sorted(budget.edges), "most": budget.most} for budget in self.limits.budgets],
            "packs": [list(pack) for pack in self.packing.packs],
            "forests": self.forests,
            "versions": self.versions,
        }


def read_record(path: object, version: object, text: str) -> Record:
    """Read a record from its JSON text. `version` is the format that the catalog at `path` states."""
    if isinstance(version, int) and version > SAMPLE_FORMAT_VERSION:
        raise CatalogError(
            f"{path}: catalog format {version} needs a newer release of loopforest; this one reads formats "
            f"{FORMAT_VERSION} and {SAMPLE_FORMAT_VERSION}. Upgrade, or build the catalog again."
        )
    try:
        data = json.loads(text)
        model = parse_model(data["model"])
        budgets = tuple(Budget(frozenset(budget["edges"]), int(budget["most"])) for budget in data["budgets"])
        limits = Limits(int(data["min_loops"]), int(data["max_loops"]), tuple(data["roots"]), budgets)
        packing = Packing(model.graph, tuple(map(tuple, data["packs"])))
        record = Record(model, limits, packing, int(data["forests"]), dict(data["versions"]))
        if version != FORMAT_VERSION or sorted(packing.places) != list(range(model.graph.n)):
            raise ValueError
        record.scope()  # This fails if the limits name a trait or an edge that the model lacks.
    except (ValueError, LookupError, TypeError, LoopforestError):
        raise DamagedCatalog(path, "its description cannot be read") from None
    return record
