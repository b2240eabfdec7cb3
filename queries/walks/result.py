"""The `Walk` that `walk` gives, with its JSON form and its tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.serialization import OMITTED, Labelled, Serializable
from loopforest.queries.tabular import Tables, Tabular, by_mutation, by_trait, finite_or_null

_BY_TRAIT = ("ends", "visits", "long_run")


@dataclass(frozen=True)
class WalkPath:
    """A path from a start to an end.

    Attributes
    ----------
    path : tuple of str
        The traits in order. Where walks can turn back, their cycles are erased.
    chance : float
        The chance of this path among all walks.
    log10_chance : float
        Its logarithm, which holds also where the chance is too small for a double.
    """

    path: tuple[str, ...]
    chance: float
    log10_chance: float


@dataclass(frozen=True, eq=False)
class WalkStage:
    """Where the walks are when one of several conditions ends.

    Attributes
    ----------
    condition : str or None
        None for a first stage at the model's own values.
    ends, log10_ends : ndarray
        The chance of each trait, and its logarithm.
    """

    condition: str | None
    ends: Doubles
    log10_ends: Doubles


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Walk(Tabular, Serializable):
    """What becomes of a population that holds one trait at a time. Arrays follow `model.traits`.

    After several conditions (`then`), the answer is `ends` and `stages`. What describes the way there is then None
    or empty.

    Attributes
    ----------
    summary : str
        The answer in words.
    ends : ndarray
        The chance of ending at each trait.
    visits : ndarray or None
        The expected number of times at each trait, the start included. Uphill, that is the chance of passing it.
        It is infinite where a walk that never ends keeps returning.
    never : float
        The chance that the walk never ends.
    mean_steps, mean_time : float or None
        Until the end, over all walks. Both are None if some walks never end, and the uphill rules have no time.
        A mean that is too large for a double is infinite here and null in JSON, and `log10` has its size.
    pathways : tuple of WalkPath
        The likeliest paths, to the `targets` if there are any.
    pathways_proven : bool
        False if the search stopped at its work limit. The chances are then right, but a likelier path may be missing.
    accessible_paths : int or None
        Uphill from one start: how many paths lead to the targets, or else to any end. None past 2^53.
    long_run : ndarray or None
        With a population: the share of time at each trait if walks never stop. None if that depends on the start.
    stages : tuple of WalkStage
        With `then`: the ends after each condition, the first included.
    log10 : mapping
        The logarithms of `ends`, `visits`, `long_run`, `never`, `mean_steps` and `mean_time`.
    relative_error : float
        A bound for every number. For one beyond the range of doubles, it bounds the error of the logarithm.
    notices : tuple of str
        What to know before relying on the answer.
    model : Model
        The model under the first condition.
    rule, population, generation_time, steps
        As they were asked for. `rule` is None with a population.
    start : ndarray
        Each trait's share of the start.
    targets : tuple of str
        The traits of `to`.
    is_end : ndarray of bool, or None
        Where a walk stops, whether or not one gets there.
    """

    model: Model
    rule: str | None
    population: int | None
    generation_time: float
    steps: int | None
    start: Doubles
    targets: tuple[str, ...]
    summary: str
    ends: Doubles
    log10: Mapping[str, Any]
    relative_error: float
    notices: tuple[str, ...]
    visits: Doubles | None = None
    never: float = 0.0
    mean_steps: float | None = None
    mean_time: float | None = None
    pathways: tuple[WalkPath, ...] = ()
    pathways_proven: bool = True
    accessible_paths: int | None = None
    long_run: Doubles | None = None
    stages: tuple[WalkStage, ...] = ()
    is_end: Mask | None = None
    # A large model has too many mutations to keep their flows unasked.
    _compute_flows: Callable[[], Doubles] | None = None

    _json_keys = (
        "summary",
        "ends",
        "visits",
        "never",
        "mean_steps",
        "mean_time",
        "pathways",
        "pathways_proven",
        "accessible_paths",
        "long_run",
        "stages",
        "rule",
        "population",
        "log10",
        "relative_error",
        "notices",
    )

    @property
    def traits(self) -> tuple[str, ...]:
        """The names that the arrays follow."""
        return self.model.traits

    @cached_property
    def flows(self) -> Doubles | None:
        """The expected number of times that each of `model.mutations` is taken. None after several conditions."""
        return None if self._compute_flows is None else self._compute_flows()

    def _json_overrides(self) -> Mapping[str, object]:
        log10 = dict(self.log10)
        log10["ends"] = self._where_possible(self.log10["ends"], self.log10["ends"])
        overrides: dict[str, object] = {"ends": self._where_possible(self.ends, self.log10["ends"]), "log10": log10}
        for name in ("visits", "long_run"):
            if getattr(self, name) is not None:
                overrides[name] = Labelled(self.traits, getattr(self, name))
                log10[name] = Labelled(self.traits, self.log10[name])
        overrides["stages"] = [self._stage_json(stage) for stage in self.stages] or OMITTED
        return overrides

    def _stage_json(self, stage: WalkStage) -> dict[str, object]:
        return {
            "condition": stage.condition,
            "ends": self._where_possible(stage.ends, stage.log10_ends),
            "log10_ends": self._where_possible(stage.log10_ends, stage.log10_ends),
        }

    def _where_possible(self, values: Doubles, log10_chances: Doubles) -> Labelled:
        """Label the values of the traits whose chance is not exactly 0."""
        possible = np.flatnonzero(np.isfinite(log10_chances))
        return Labelled([self.traits[trait] for trait in possible.tolist()], values[possible])

    def _tables(self) -> Tables:
        if self.stages:
            return {"trait": self._trait_columns, "stage": self._stage_columns}
        return {
            "trait": self._trait_columns,
            "pathway": self._pathway_columns,
            "mutation": lambda: by_mutation(self.model, flow=self.flows),
        }

    def _trait_columns(self) -> dict[str, Any]:
        names = [name for name in _BY_TRAIT if getattr(self, name) is not None]
        values = {name: finite_or_null(getattr(self, name)) for name in names}
        logarithms = {f"log10_{name}": finite_or_null(self.log10[name]) for name in names}
        return by_trait(self.model, start=self.start, **values, **logarithms)

    def _pathway_columns(self) -> dict[str, Any]:
        import pyarrow as pa

        return {
            "path": pa.array([pathway.path for pathway in self.pathways], pa.list_(pa.string())),
            "chance": np.array([pathway.chance for pathway in self.pathways]),
            "log10_chance": np.array([pathway.log10_chance for pathway in self.pathways]),
        }

    def _stage_columns(self) -> dict[str, Any]:
        """Make a row for each stage and each trait at which it can end."""
        import pyarrow as pa

        log10_ends = np.array([stage.log10_ends for stage in self.stages])
        stages, traits = np.nonzero(np.isfinite(log10_ends))
        return {
            "stage": stages + 1,
            "condition": pa.array([stage.condition for stage in self.stages], pa.string()).take(stages),
            "trait": pa.array(self.traits, pa.string()).take(traits),
            "ends": np.array([stage.ends for stage in self.stages])[stages, traits],
            "log10_ends": log10_ends[stages, traits],
        }

    def __repr__(self) -> str:
        return f"<Walk: {self.summary}>"
