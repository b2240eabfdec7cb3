"""Steady states and responses of mutation-selection models, from rooted 0/1 loop forests.

Names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from loopforest.engine.display import display_with as _display_with
from loopforest.engine.errors import CatalogError, LoopforestError, ModelError, Notice, QueryError
from loopforest.engine.version import VERSION as __version__

if TYPE_CHECKING:
    from loopforest.bundled import examples
    from loopforest.engine.forest import Forest, WeightedForest
    from loopforest.engine.graph_objects import from_igraph, from_networkx, to_igraph, to_networkx
    from loopforest.engine.model import Model, Mutation
    from loopforest.queries.approximation import Approximation, approx
    from loopforest.queries.catalogs import CacheInfo, CatalogInfo, build, cache, info
    from loopforest.queries.counting import Counts, count, forests
    from loopforest.queries.explaining import Explanation, Pathway, explain
    from loopforest.queries.filters import Filter
    from loopforest.queries.result import Result
    from loopforest.queries.selecting import select_forests
    from loopforest.queries.solving import solve
    from loopforest.queries.steering import Control, control
    from loopforest.queries.sweeping import sweep, sweep_batches
    from loopforest.queries.time_course import TimeCourse, simulate
    from loopforest.queries.user_sql import sql, sql_batches
    from loopforest.queries.verifying import Verification, verify
    from loopforest.reports.drawing import draw
    from loopforest.reports.formulas import Formula, formula
    from loopforest.reports.reporting import report
    from loopforest.storage.edge_tables import read_edges
    from loopforest.storage.landscapes import read_landscape
    from loopforest.storage.matrix_tables import read_matrix
    from loopforest.storage.model_files import load_model, save_model
    from loopforest.storage.sweep_files import SavedSweep, save_sweep

_HOMES = {
    "bundled": ("examples",),
    "engine.forest": ("Forest", "WeightedForest"),
    "engine.graph_objects": ("from_igraph", "from_networkx", "to_igraph", "to_networkx"),
    "engine.model": ("Model", "Mutation"),
    "queries.approximation": ("Approximation", "approx"),
    "queries.catalogs": ("CacheInfo", "CatalogInfo", "build", "cache", "info"),
    "queries.counting": ("Counts", "count", "forests"),
    "queries.explaining": ("Explanation", "Pathway", "explain"),
    "queries.filters": ("Filter",),
    "queries.result": ("Result",),
    "queries.selecting": ("select_forests",),
    "queries.solving": ("solve",),
    "queries.steering": ("Control", "control"),
    "queries.sweeping": ("sweep", "sweep_batches"),
    "queries.time_course": ("TimeCourse", "simulate"),
    "queries.user_sql": ("sql", "sql_batches"),
    "queries.verifying": ("Verification", "verify"),
    "reports.drawing": ("draw",),
    "reports.formulas": ("Formula", "formula"),
    "reports.reporting": ("report",),
    "storage.edge_tables": ("read_edges",),
    "storage.landscapes": ("read_landscape",),
    "storage.matrix_tables": ("read_matrix",),
    "storage.model_files": ("load_model", "save_model"),
    "storage.sweep_files": ("SavedSweep", "save_sweep"),
}

__all__ = [
    "Approximation",
    "CacheInfo",
    "CatalogError",
    "CatalogInfo",
    "Control",
    "Counts",
    "Explanation",
    "Filter",
    "Forest",
    "Formula",
    "LoopforestError",
    "Model",
    "ModelError",
    "Mutation",
    "Notice",
    "Pathway",
    "QueryError",
    "Result",
    "SavedSweep",
    "TimeCourse",
    "Verification",
    "WeightedForest",
    "__version__",
    "approx",
    "build",
    "cache",
    "control",
    "count",
    "draw",
    "examples",
    "explain",
    "forests",
    "formula",
    "from_igraph",
    "from_networkx",
    "info",
    "load_model",
    "read_edges",
    "read_landscape",
    "read_matrix",
    "report",
    "save_model",
    "save_sweep",
    "select_forests",
    "simulate",
    "solve",
    "sql",
    "sql_batches",
    "sweep",
    "sweep_batches",
    "to_igraph",
    "to_networkx",
    "verify",
]

_display_with(lambda thing: import_module("loopforest.reports.notebook").html(thing))


def __dir__() -> list[str]:
    return list(__all__)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"loopforest.{module}"), name)
        raise AttributeError(f"module 'loopforest' has no attribute {name!r}")
