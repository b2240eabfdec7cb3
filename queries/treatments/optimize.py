"""`optimize`: the constant parameters, or the cycle of conditions, that holds growth lowest."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from loopforest.engine.errors import QueryError, join_names, notify, quietly
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.options import Option
from loopforest.engine.serialization import Serializable
from loopforest.importers.loading import ModelLike, as_model
from loopforest.queries.analyses.result import Result
from loopforest.queries.analyses.solve import solve
from loopforest.queries.filters import whole_number
from loopforest.queries.optimum.objective import Objective
from loopforest.queries.optimum.region import Bounds, Region
from loopforest.queries.optimum.search import Outcome, search
from loopforest.queries.question import TOLERANCE, SolverOptions, make_question
from loopforest.queries.tabular import Tables, Tabular
from loopforest.queries.treatments.best_cycle import BestCycle, best_cycle
from loopforest.storage.progress import track_share

_MAX_STARTS = 10_000


@dataclass(frozen=True, eq=False)
class Optimum(Tabular, Serializable):
    """The best constant parameters that `optimize` found.

    `to_arrow` and `to_pandas` have one table, `by="parameter"`.

    Attributes
    ----------
    summary : str
        The answer in words.
    parameters : dict of str to float
        The best value of each parameter that was varied.
    mean_fitness : float
        The long-run growth rate there, or in discrete time the factor per step.
    binding : list of str
        The bounds and constraints that the answer touches.
    flat : list of str
        The parameters that have other values that do as well.
    starts : int
        From how many points the search ran.
    agreed : int
        How many of them ended at this point, or at an equal mean fitness. If few did, a better optimum may exist. It is
        0 if only a scan along each parameter led to the answer.
    relative_error : float
        A bound on the rounding error of `mean_fitness`, as a share of its size. It does not cover `parameters`.
    notices : tuple of str
        What to know before relying on the answer.

    Examples
    --------
    A drug slows the sensitive cells but favours the resistant ones, so the best dose lies inside its bounds:

    >>> import loopforest as lf
    >>> growth = {"sensitive": "1 - dose", "resistant": "0.4 + 0.2 * dose"}
    >>> mutations = [("sensitive", "resistant", 0.01), ("resistant", "sensitive", 0.01)]
    >>> model = lf.Model(growth, mutations, {"dose": 0})
    >>> best = lf.optimize(model, {"dose": (0, 1)}, starts=3)
    >>> round(best.parameters["dose"], 3), round(best.mean_fitness, 3), best.binding
    (0.515, 0.497, [])
    """

    model: Model = field(repr=False)
    parameters: dict[str, float]
    mean_fitness: float
    maximize: bool
    binding: list[str]
    flat: list[str]
    starts: int
    agreed: int
    relative_error: float
    notices: tuple[str, ...]
    region: Region = field(repr=False)
    _confirmed: bool = field(default=True, repr=False)

    _json_keys = (
        "parameters",
        "mean_fitness",
        "binding",
        "flat",
        "starts",
        "agreed",
        "summary",
        "relative_error",
        "notices",
    )

    @property
    def summary(self) -> str:
        """The answer in words."""
        place = ", ".join(f"{name} = {value:.6g}" for name, value in self.parameters.items())
        extreme = "highest" if self.maximize else "lowest"
        if self._confirmed:
            sentences = [f"Mean fitness is {extreme}, {self.mean_fitness:.8g}, at {place}."]
        else:
            sentences = [f"The {extreme} mean fitness that was found is {self.mean_fitness:.8g}, at {place}."]
        if self.binding:
            sentences.append(f"What binds there: {join_names(self.binding)}.")
        else:
            sentences.append("No bound or constraint binds.")
        if self.agreed == 0:
            sentences.append("Every start of the search did worse; a scan along each parameter found this point.")
        elif self.starts == 1:
            sentences.append("The search had only one start.")
        elif self.agreed == self.starts:
            sentences.append("Both starts agreed." if self.starts == 2 else f"All {self.starts} starts agreed.")
        else:
            sentences.append(f"{self.agreed} of {self.starts} starts did this well, and the others did worse.")
        if self.flat:
            sentences.append(f"The optimum is flat: other values of {join_names(self.flat)} do as well.")
        return " ".join(sentences)

    def _tables(self) -> Tables:
        return {"parameter": lambda: {"parameter": list(self.parameters), "value": list(self.parameters.values())}}


@track_share("Optimizing")
def optimize(
    model: ModelLike,
    vary: Bounds | None = None,
    *,
    subject_to: Iterable[str] = (),
    cycle: int | None = None,
    duration: Rate | None = None,
    maximize: bool = False,
    starts: int = 8,
    seed: int = 0,
    tolerance: float = TOLERANCE,
) -> Optimum | BestCycle:
    """Find the constant parameters, or the cycle of conditions, that holds long-run growth lowest.

    Give `vary` to search for parameters, such as doses. That search is local, so it can miss an optimum far from every
    start. Or give `cycle` and `duration` to rank every cycle of the model's conditions. Both are for expected numbers,
    in a population with no drift and no limit to its size.

    Parameters
    ----------
    model : Model or path
        The model, or its file.
    vary : mapping, optional
        For each parameter to search over, its bounds `(low, high)`.
    subject_to : list of str, optional
        Constraints on those parameters, such as "a + b <= 1".
    cycle : int, optional
        In place of `vary`, how many phases a cycle has. A condition may repeat, and rotations count as one cycle.
    duration : number, optional
        With `cycle`, how long each phase lasts.
    maximize : bool, default False
        Find the highest growth instead.
    starts : int, default 8
        With `vary`, from how many points to search, up to 10,000.
    seed : int, default 0
        Chooses those points. The same seed gives the same answer.
    tolerance : float, default 1e-10
        The largest rounding error of a growth rate, as a share of its size.

    Returns
    -------
    Optimum or BestCycle
        An `Optimum` with `vary`, and a `BestCycle` with `cycle`.

    Raises
    ------
    QueryError
        If options do not go together, no point keeps the constraints, or there are too many cycles.
    ModelError
        If cycles are asked of a model with more than 256 traits.

    See Also
    --------
    control : The best small change from given values.
    steer : The best sequence of conditions where mutants are rare.

    Examples
    --------
    How to split a total dose of 1 between two drugs:

    >>> import loopforest as lf
    >>> path = lf.examples()["therapy"]
    >>> bounds = {"a": (0, 1), "b": (0, 1)}
    >>> best = lf.optimize(path, bounds, subject_to=["a + b <= 1"], starts=2)
    >>> {name: round(dose, 2) for name, dose in best.parameters.items()}
    {'a': 0.6, 'b': 0.4}

    The best pair of 15 antibiotics to give in turn:

    >>> path = lf.examples()["mira-2015"]
    >>> model = lf.read_landscape(path, value_column="*", mutation_rate=1e-8)
    >>> lf.optimize(model, cycle=2, duration=12).cycle
    ('AMC', 'CPR')
    """
    loaded = as_model(model)
    make_question(loaded, options=SolverOptions(tolerance=tolerance), sparse=True)  # This checks the tolerance.
    varies = vary is not None and len(vary) > 0
    if cycle is not None and duration is not None and not varies and not subject_to:
        return best_cycle(loaded, length=cycle, duration=duration, maximize=maximize, tolerance=tolerance)
    if vary is None or not varies or cycle is not None or duration is not None:
        raise QueryError(
            f"Give {Option('vary')} for each parameter, and perhaps {Option('subject_to')}; "
            f"or else both {Option('cycle')} and {Option('duration')}."
        )
    if whole_number(starts, "starts", 1) > _MAX_STARTS:
        raise QueryError(
            f"{Option('starts')} is {starts:,}, and each start is a whole search; give {_MAX_STARTS:,} or fewer."
        )
    region = Region(loaded, vary, subject_to)
    return _find_optimum(
        region, maximize=maximize, starts=int(starts), seed=whole_number(seed, "seed"), tolerance=tolerance
    )


def _find_optimum(region: Region, *, maximize: bool, starts: int, seed: int, tolerance: float) -> Optimum:
    def steady_state(model: Model) -> Result:
        return solve(model, method="determinant" if len(model.traits) <= MAX_TRAITS else "sparse", tolerance=tolerance)

    objective = Objective(region, maximize, steady_state)
    with quietly():
        outcome = search(objective, starts, seed)
        result = steady_state(region.model_at(outcome.point))
    notices = (*result.notices, *_search_notices(outcome, objective.fault))
    notify(*notices)
    return Optimum(
        model=result.model,
        parameters=region.parameters(outcome.point),
        mean_fitness=result.mean_fitness,
        maximize=maximize,
        binding=outcome.binding,
        flat=outcome.flat,
        starts=outcome.starts,
        agreed=outcome.agreed,
        relative_error=result.relative_error,
        notices=notices,
        region=region,
        _confirmed=outcome.confirmed,
    )


def _search_notices(outcome: Outcome, fault: str | None) -> list[str]:
    notices = []
    if not outcome.confirmed:
        notices.append(
            "The search could not confirm that this point is an optimum, so a better one may lie nearby. "
            f"Narrow the bounds of {Option('vary')} around it, or raise {Option('starts')}."
        )
    elif outcome.agreed == 0:
        notices.append("No start led to this optimum, so a better one may have been missed; narrow the bounds.")
    elif outcome.agreed == 1 and outcome.starts > 1:
        notices.append(
            f"Only one start ended at this optimum, so a better one may have been missed; raise {Option('starts')}."
        )
    if fault is not None:
        notices.append(f"Parts of the region give no valid model and were passed over. One of them: {fault}")
    return notices
