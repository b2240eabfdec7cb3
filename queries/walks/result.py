"""The `Walk` that `walk` gives, with its JSON form and its tables."""

from __future__ import annotations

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
    """A path of substitutions from a start to an end, with its chance.

    Attributes
    ----------
    path : tuple of str
        The traits in order. Where walks can turn back, their cycles are erased.
    chance : float
        The chance of this path among all walks.
    log10_chance : float
        Its logarithm, which holds also where the chance is too small for a double.

    Examples
    --------
    >>> import loopforest as lf
    >>> likeliest = lf.walk(lf.examples()["tem-4-loci"], "0000").pathways[0]
    >>> likeliest.path, round(likeliest.chance, 3)
    (('0000', '0001', '0011'), 0.295)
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
        The condition of this stage. None for a first stage at the model's own values.
    ends : ndarray, shape (traits,)
        The chance of being at each of the model's traits.
    log10_ends : ndarray, shape (traits,)
        Its logarithm, which holds also where the chance is too small for a double.

    Examples
    --------
    The likeliest genotype after cefprozil, and after the ampicillin that follows it:

    >>> import loopforest as lf
    >>> path = lf.examples()["mira-2015"]
    >>> model = lf.read_landscape(path, value_column="*", mutation_rate=1e-8)
    >>> for stage in lf.walk(model, "0000", condition="CPR", then="AMP").stages:
    ...     likeliest = model.traits[stage.ends.argmax()]
    ...     print(stage.condition, likeliest, round(stage.ends.max(), 3))
    CPR 0101 0.533
    AMP 1111 0.533
    """

    condition: str | None
    ends: Doubles
    log10_ends: Doubles


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Walk(Tabular, Serializable):
    """What becomes of a population that holds one trait at a time, as `walk` gives it.

    Arrays follow `model.traits`, but for `flows`. After several conditions (`then`), the answer is `ends` and `stages`,
    and what describes the way there is None or empty.

    `to_arrow` and `to_pandas` take `by="trait"` (the default), `by="pathway"` and `by="mutation"`. After several
    conditions they take `by="trait"` and `by="stage"`.

    Attributes
    ----------
    summary : str
        The answer in words.
    ends : ndarray, shape (traits,)
        The chance of ending at each trait.
    visits : ndarray of shape (traits,), or None
        The expected number of times at each trait, the start included. Uphill, that is the chance of passing it.
        It is infinite where a walk that never ends keeps returning.
    flows : ndarray of shape (mutations,), or None
        The expected number of times that each of `model.mutations` is taken.
    never : float
        The chance that the walk never ends.
    mean_steps : float or None
        The mean number of substitutions until the end, over all walks. None if some walks never end.
    mean_time : float or None
        The mean time until the end (first-passage time), in the model's unit. None if some walks never end, and under
        the uphill rules, which have no time. A mean too large for a double is infinite, and `log10` has its size.
    pathways : tuple of WalkPath
        The likeliest paths, to the traits of `to` if there are any.
    pathways_proven : bool
        False if the search stopped at its work limit. The chances are then right, but a likelier path may be missing.
    accessible_paths : int or None
        Uphill from one start: how many paths lead to the traits of `to`, or else to any end. None past 2^53.
    long_run : ndarray of shape (traits,), or None
        With a population: the share of time at each trait if walks never stop. None if that depends on the start.
    stages : tuple of WalkStage
        With `then`: the ends after each condition, the first included.
    rule : str or None
        The rule of the steps. None with a population.
    population : int or None
        The number of individuals, if one was given.
    log10 : mapping
        The logarithms of `ends`, `visits`, `long_run`, `never`, `mean_steps` and `mean_time`.
    relative_error : float
        A bound on the rounding error of every number, as a share of its size. For a number beyond the range of doubles,
        it bounds the error of the logarithm.
    notices : tuple of str
        What to know before relying on the answer.

    Examples
    --------
    In ampicillin, TEM β-lactamase has three peaks, and only half of the walks from the wild type reach the highest:

    >>> import loopforest as lf
    >>> result = lf.walk(lf.examples()["tem-4-loci"], "0000")
    >>> {trait: round(chance, 3) for trait, chance in result.to_dict()["ends"].items()}
    {'0011': 0.459, '0110': 0.038, '1111': 0.503}
    >>> result.accessible_paths, round(result.mean_steps, 2)
    (8, 3.01)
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
