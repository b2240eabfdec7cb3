"""Steady states and responses of mutation-selection models, from rooted 0/1 loop forests.

A `Model` has traits, such as genotypes or life stages, with their growth rates and the mutations between them. Make
one, pass it to a function, and read the result's attributes. `help(loopforest.solve)` describes a function.

=================================================  ==============================================================
To                                                 Use
=================================================  ==============================================================
Get a model                                        `Model`, `load_model`, `examples`
Import a table                                     `read_landscape`, `read_edges`, `read_matrix`
Find the mutation-selection balance                `solve`, `approx`, `sweep`, `uncertainty`
See why it is so                                   `explain`, `formula`
Follow a large population in time                  `simulate`, `cycle`
Follow a population in which mutants are rare      `walk`
Choose a treatment                                 `control`, `optimize`, `steer`
Count, list and query forests                      `count`, `forests`, `select_forests`, `sql`, `build`, `Filter`
Show a result                                      `plot`, `draw`, `report`
=================================================  ==============================================================

Examples
--------
A mutant arises at the rate 0.001 and grows 0.1 more slowly than the wild type. It stays at the frequency
0.001 / 0.1, and the mutation load equals the mutation rate:

>>> import loopforest as lf
>>> model = lf.Model({"wild": 1.0, "mutant": 0.9}, [("wild", "mutant", 0.001)])
>>> result = lf.solve(model)
>>> result.distribution.round(6).tolist()
[0.99, 0.01]
>>> round(result.mean_fitness, 6)
0.999
"""

import os as _os
import sys as _sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from loopforest.engine.display import display_with as _display_with
from loopforest.engine.errors import CatalogError, LoopforestError, ModelError, Notice, QueryError
from loopforest.engine.version import VERSION as __version__

if TYPE_CHECKING:
    from loopforest.bundled import examples
    from loopforest.engine.forests.forest import Forest, WeightedForest
    from loopforest.engine.models.edges import Mutation
    from loopforest.engine.models.graph_objects import from_igraph, from_networkx, to_igraph, to_networkx
    from loopforest.engine.models.model import Model
    from loopforest.importers.landscapes.landscape import read_landscape
    from loopforest.importers.loading import load_model
    from loopforest.importers.networks.edge_tables import read_edges
    from loopforest.importers.networks.matrix_tables import read_matrix
    from loopforest.queries.analyses.approx import Approximation, approx
    from loopforest.queries.analyses.control import Control, control
    from loopforest.queries.analyses.explain import Explanation, Pathway, explain
    from loopforest.queries.analyses.result import Result
    from loopforest.queries.analyses.solve import solve
    from loopforest.queries.catalogs.build import CacheInfo, CatalogInfo, build, cache, info
    from loopforest.queries.catalogs.count import Counts, count, forests
    from loopforest.queries.catalogs.select_forests import select_forests
    from loopforest.queries.catalogs.sql import sql, sql_batches
    from loopforest.queries.catalogs.verify import Verification, verify
    from loopforest.queries.filters import Filter
    from loopforest.queries.sweeps.sweep import sweep, sweep_batches
    from loopforest.queries.treatments.best_cycle import BestCycle
    from loopforest.queries.treatments.cycle import Cycle, CyclePhase, cycle
    from loopforest.queries.treatments.optimize import Optimum, optimize
    from loopforest.queries.treatments.simulate import Takeover, TimeCourse, simulate
    from loopforest.queries.uncertainty.result import Uncertainty
    from loopforest.queries.uncertainty.uncertainty import uncertainty
    from loopforest.queries.walks.result import Walk, WalkPath, WalkStage
    from loopforest.queries.walks.steer import steer
    from loopforest.queries.walks.steering import Steering
    from loopforest.queries.walks.walk import walk
    from loopforest.reports.figures.draw import draw
    from loopforest.reports.figures.plots.plot import plot
    from loopforest.reports.formulas.formula import Formula, formula
    from loopforest.reports.pages.report import report
    from loopforest.storage.models.model_files import save_model
    from loopforest.storage.results.sweep_files import SavedSweep, save_sweep

_NAMES_BY_MODULE = {
    "bundled": ("examples",),
    "engine.forests.forest": ("Forest", "WeightedForest"),
    "engine.models.edges": ("Mutation",),
    "engine.models.graph_objects": ("from_igraph", "from_networkx", "to_igraph", "to_networkx"),
    "engine.models.model": ("Model",),
    "importers.landscapes.landscape": ("read_landscape",),
    "importers.loading": ("load_model",),
    "importers.networks.edge_tables": ("read_edges",),
    "importers.networks.matrix_tables": ("read_matrix",),
    "queries.analyses.approx": ("Approximation", "approx"),
    "queries.analyses.control": ("Control", "control"),
    "queries.analyses.explain": ("Explanation", "Pathway", "explain"),
    "queries.analyses.result": ("Result",),
    "queries.analyses.solve": ("solve",),
    "queries.catalogs.build": ("CacheInfo", "CatalogInfo", "build", "cache", "info"),
    "queries.catalogs.count": ("Counts", "count", "forests"),
    "queries.catalogs.select_forests": ("select_forests",),
    "queries.catalogs.sql": ("sql", "sql_batches"),
    "queries.catalogs.verify": ("Verification", "verify"),
    "queries.filters": ("Filter",),
    "queries.sweeps.sweep": ("sweep", "sweep_batches"),
    "queries.treatments.best_cycle": ("BestCycle",),
    "queries.treatments.cycle": ("Cycle", "CyclePhase", "cycle"),
    "queries.treatments.optimize": ("Optimum", "optimize"),
    "queries.treatments.simulate": ("Takeover", "TimeCourse", "simulate"),
    "queries.uncertainty.result": ("Uncertainty",),
    "queries.uncertainty.uncertainty": ("uncertainty",),
    "queries.walks.result": ("Walk", "WalkPath", "WalkStage"),
    "queries.walks.steer": ("steer",),
    "queries.walks.steering": ("Steering",),
    "queries.walks.walk": ("walk",),
    "reports.figures.draw": ("draw",),
    "reports.figures.plots.plot": ("plot",),
    "reports.formulas.formula": ("Formula", "formula"),
    "reports.pages.report": ("report",),
    "storage.models.model_files": ("save_model",),
    "storage.results.sweep_files": ("SavedSweep", "save_sweep"),
}

__all__ = [
    "Approximation",
    "BestCycle",
    "CacheInfo",
    "CatalogError",
    "CatalogInfo",
    "Control",
    "Counts",
    "Cycle",
    "CyclePhase",
    "Explanation",
    "Filter",
    "Forest",
    "Formula",
    "LoopforestError",
    "Model",
    "ModelError",
    "Mutation",
    "Notice",
    "Optimum",
    "Pathway",
    "QueryError",
    "Result",
    "SavedSweep",
    "Steering",
    "Takeover",
    "TimeCourse",
    "Uncertainty",
    "Verification",
    "Walk",
    "WalkPath",
    "WalkStage",
    "WeightedForest",
    "__version__",
    "approx",
    "build",
    "cache",
    "control",
    "count",
    "cycle",
    "draw",
    "examples",
    "explain",
    "forests",
    "formula",
    "from_igraph",
    "from_networkx",
    "info",
    "load_model",
    "optimize",
    "plot",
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
    "steer",
    "sweep",
    "sweep_batches",
    "to_igraph",
    "to_networkx",
    "uncertainty",
    "verify",
    "walk",
]


def _notebook_html(result: Any) -> Any:
    """Show a result in a notebook. The pages are imported only then, as they are slow to load."""
    return import_module("loopforest.reports.pages.notebook").html(result)


def _after_fork() -> None:
    """Reset the locks that other threads held, which would never be released in the child."""
    for name in ("engine.numbers.precision", "reports.figures.style"):
        module = _sys.modules.get(f"loopforest.{name}")
        if module is not None:
            module.forget_other_threads()


_display_with(_notebook_html)
if hasattr(_os, "register_at_fork"):
    _os.register_at_fork(after_in_child=_after_fork)


def __dir__() -> list[str]:
    return list(__all__)


# Hidden from type checkers, which would otherwise accept any misspelled name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(f"loopforest.{module}"), name)
        raise AttributeError(f"module 'loopforest' has no attribute {name!r}")
