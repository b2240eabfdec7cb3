"""What a catalog says about itself."""

import json
from dataclasses import dataclass
from typing import Any

from loopforest.engine.errors import CatalogError, LoopforestError, join_names
from loopforest.engine.forests.limits import Budget, Limits
from loopforest.engine.forests.packing import Packing
from loopforest.engine.models.model import Model
from loopforest.storage.models.model_files import model_text, parse_model

FORMAT_VERSION = 1


class DamagedCatalog(CatalogError):
    """A file is not the catalog that it should be."""

    def __init__(self, path: object, fault: str) -> None:
        super().__init__(path, fault)

    def __str__(self) -> str:
        return f"{self.args[0]} is damaged or not a catalog: {self.args[1]}. Build it again with `loopforest build`."


@dataclass(frozen=True)
class Record:
    """The catalog holds every forest of the model's graph within the limits, and no other."""

    model: Model
    limits: Limits
    packing: Packing
    forests: int
    versions: dict[str, str]

    @property
    def partial(self) -> bool:
        return not Limits.none(self.model.graph).within(self.limits, self.model.graph)

    def scope(self) -> str:
        """What the catalog is complete for, in words."""
        model, limits = self.model, self.limits
        n = len(model.traits)
        parts = [f"at most {limits.max_loops} loops"] if limits.max_loops < n - 1 else []
        parts += [f"at most {n - 1 - limits.min_loops} edges"] if limits.min_loops else []
        tags = {edges: tag for tag, edges in model.tags.items()}
        for budget in limits.budgets:
            edges = (f"{model.mutations[e].source} -> {model.mutations[e].target}" for e in sorted(budget.edges))
            which = f"tagged {tags[budget.edges]}" if budget.edges in tags else join_names(edges, 6)
            parts.append(f"at most {budget.most} of the edges {which}")
        if len(limits.roots) < n:
            parts.append(f"a root among {join_names(model.traits[root] for root in limits.roots)}")
        return "forests with " + " and ".join(parts) if self.partial else "all forests"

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
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise CatalogError(
            f"{path}: catalog format {version} needs a newer release of loopforest; this one reads format "
            f"{FORMAT_VERSION}. Upgrade, or build the catalog again."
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
        record.scope()
    except (ValueError, LookupError, TypeError, LoopforestError):
        raise DamagedCatalog(path, "its description cannot be read") from None
    return record
