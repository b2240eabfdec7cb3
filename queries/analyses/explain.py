"""`explain`: why a trait is as frequent as it is, relative to the anchor."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from flint import arb

from loopforest.engine.errors import QueryError, notify
from loopforest.engine.forests.forest import Forest, WeightedForest, forest_of
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ArbBalls, Doubles
from loopforest.engine.numbers.precision import LADDER, NeedsPrecision, working_precision
from loopforest.engine.options import Option
from loopforest.engine.searches.heaviest_forests import heaviest_forests
from loopforest.engine.searches.heaviest_paths import AnchorMinor, exit_weights, heaviest_paths
from loopforest.engine.serialization import Labelled, Serializable
from loopforest.importers.loading import ModelLike
from loopforest.queries.catalogs.select_forests import checked_top, read_heaviest_forests, weights_of
from loopforest.queries.filters import Filter, resolve_filter, whole_number
from loopforest.queries.question import TOLERANCE, Question, SolverOptions, check_choice, make_question
from loopforest.queries.sums.precision_ladder import Rounded, refine
from loopforest.queries.sums.ratios import Values
from loopforest.queries.sums.sparse_method import sparse_notices, sparse_state
from loopforest.queries.sums.steady_state import SteadyState
from loopforest.queries.tabular import Tables, Tabular, by_mutation, by_trait
from loopforest.storage.catalogs.planning import MAX_FORESTS
from loopforest.storage.progress import track, track_share
from loopforest.storage.text import PathLike

# The default limits give each search a few seconds. The work of a step grows as the square of the number of traits
# in the search for pathways, and as the number of exits in the search for forests.
_MAX_PATHWAY_STEPS = 30_000
_PATHWAY_WORK = 5_000_000
_FOREST_WORK = 600_000

# A path of traits' numbers, and its share.
_WeightedPath = tuple[tuple[int, ...], arb]


@dataclass(frozen=True)
class Pathway:
    """A chain of mutations from the anchor to a trait, with its share of the trait's frequency.

    Attributes
    ----------
    path : tuple of str
        The traits in order, from the anchor to the trait that is explained.
    share : float
        The share of the weight in forests that join the two by this path. The shares of all pathways sum to 1.

    Examples
    --------
    >>> import loopforest as lf
    >>> pathway = lf.explain(lf.examples()["therapy"], "1").pathways[0]
    >>> pathway.path, round(pathway.share, 2)
    (('4', '3', '1'), 0.51)
    """

    path: tuple[str, ...]
    share: float


@dataclass(frozen=True, eq=False)
class Explanation(Tabular, Serializable):
    """What makes up a trait's frequency, as `explain` gives it.

    The trait's frequency is in proportion to `W[trait, anchor]`: the total weight of the forests in which the anchor
    leads to the trait, their root. Shares are parts of that weight. A loop can weigh less than zero, and so can the
    share of a forest, an edge or a loop. The share of a pathway cannot.

    `to_arrow` and `to_pandas` take `by="trait"` (the default), `by="mutation"` and `by="pathway"`. Past 256 traits
    there are only pathways.

    Attributes
    ----------
    trait, anchor : str
        The trait that is explained, and the one that it is compared with.
    ratio : float
        The trait's frequency over the anchor's.
    log10_ratio : float
        Its logarithm, which holds also where the ratio is too small for a double.
    pathways : tuple of Pathway
        The chains of mutations from the anchor with the largest shares, the largest first.
    forests : tuple of WeightedForest
        The heaviest forests by absolute weight. It is empty past 256 traits.
    pathways_cover, forests_cover : float
        The sum of the shares of those that are listed.
    pathways_proven, forests_proven : bool
        False if the search stopped at its work limit. The shares are then right, but a heavier one may be missing.
    edge_shares : ndarray of shape (mutations,), or None
        For each of the model's mutations, the share in forests that contain it. That includes side branches, off the
        path from the anchor, so the edges into a trait can add up to more than 1. For what passes through an edge, add
        up the `pathways` that have it. None past 256 traits.
    loop_shares : ndarray of shape (traits,), or None
        For each trait, the share in forests that contain its loop. None past 256 traits.
    response : float or None
        The derivative of mean fitness that was asked for with `response`.
    response_forests : tuple of WeightedForest
        The heaviest forests of that response. They often cancel, so their shares can be far above 1.
    relative_error : float
        A bound on the rounding error of every number, as a share of its size.
    notices : tuple of str
        What to know before relying on the answer.

    Examples
    --------
    The sensitive trait 1 is rare under two drugs, and is fed from the resistant trait 4 by two routes:

    >>> import loopforest as lf
    >>> result = lf.explain(lf.examples()["therapy"], "1")
    >>> print(f"{result.ratio:.1e} times as frequent as trait {result.anchor}")
    3.4e-05 times as frequent as trait 4
    >>> [(pathway.path, round(pathway.share, 2)) for pathway in result.pathways]
    [(('4', '3', '1'), 0.51), (('4', '2', '1'), 0.49)]
    """

    model: Model = field(repr=False)
    trait: str
    anchor: str
    ratio: float
    log10_ratio: float
    pathways: tuple[Pathway, ...]
    pathways_proven: bool
    forests: tuple[WeightedForest, ...]
    forests_proven: bool
    edge_shares: Doubles | None = field(repr=False)
    loop_shares: Doubles | None = field(repr=False)
    response: float | None
    response_forests: tuple[WeightedForest, ...]
    relative_error: float
    notices: tuple[str, ...]

    _json_keys = (
        "trait",
        "anchor",
        "ratio",
        "log10_ratio",
        "pathways",
        "pathways_cover",
        "pathways_proven",
        "forests",
        "forests_cover",
        "forests_proven",
        "edge_shares",
        "loop_shares",
        "response",
        "response_forests",
        "relative_error",
        "notices",
    )

    @property
    def pathways_cover(self) -> float:
        """The sum of the shares of the listed pathways."""
        return math.fsum(pathway.share for pathway in self.pathways)

    @property
    def forests_cover(self) -> float:
        """The sum of the shares of the listed forests."""
        return math.fsum(forest.share or 0 for forest in self.forests)

    def _tables(self) -> Tables:
        tables: dict[str, Callable[[], Any]] = {}
        if self.loop_shares is not None:
            tables["trait"] = lambda: by_trait(self.model, loop_shares=self.loop_shares)
            tables["mutation"] = lambda: by_mutation(self.model, edge_shares=self.edge_shares)
        tables["pathway"] = lambda: {
            "path": [list(pathway.path) for pathway in self.pathways],
            "share": [pathway.share for pathway in self.pathways],
        }
        return tables

    def _json_overrides(self) -> Mapping[str, object]:
        overrides: dict[str, object] = {
            "forests": list(map(_with_named_ends, self.forests)),
            "response_forests": list(map(_with_named_ends, self.response_forests)),
        }
        if self.edge_shares is not None and self.loop_shares is not None:
            pairs = zip(self.model.mutations, self.edge_shares.tolist(), strict=True)
            overrides["edge_shares"] = [
                {"from": edge.source, "to": edge.target, "share": share} for edge, share in pairs
            ]
            overrides["loop_shares"] = Labelled(self.model.traits, self.loop_shares)
        return overrides


def _with_named_ends(forest: WeightedForest) -> dict[str, Any]:
    """Give a forest's fields, with each edge as JSON has it."""
    return asdict(forest) | {"edges": [{"from": source, "to": target} for source, target in forest.edges]}


@track_share("Explaining")
def explain(
    model: ModelLike,
    trait: str,
    *,
    anchor: str | None = None,
    top: int = 10,
    response: Literal["growth", "mutation"] | None = None,
    to: str | None = None,
    max_steps: int | None = None,
    catalog: PathLike | None = None,
    tolerance: float = TOLERANCE,
    max_forests: int = MAX_FORESTS,
) -> Explanation:
    """Break a trait's steady-state frequency down into the mutational pathways and the forests behind it.

    The frequency is taken relative to that of another trait, the anchor. The pathways say by which chains of mutations
    the trait descends from the anchor, and how much each contributes.

    Parameters
    ----------
    model : Model or path
        The model, or its file.
    trait : str
        The trait to explain.
    anchor : str, optional
        Where the pathways start. By default it is the commonest of the population's distant ancestors. For the
        routes to that trait itself, name another, such as the wild type.
    top : int, default 10
        How many pathways and forests to list.
    response : {"growth", "mutation"}, optional
        Also list the heaviest forests of a response of mean fitness: to the trait's growth rate, or to its mutation
        `to` another trait. This needs a catalog, and so a small model.
    to : str, optional
        With `response="mutation"`, the trait that the mutation leads to.
    max_steps : int, optional
        The work limit of each search. The default allows a few seconds.
    catalog : path, optional
        The catalog for `response`, as `build` writes it. By default the cache is used.
    tolerance : float, default 1e-10
        The largest rounding error of any number, as a share of its size. It can be as low as 1e-15.
    max_forests : int, default 1_000_000_000
        Refuse to build a catalog of more forests than this.

    Returns
    -------
    Explanation
        The heaviest pathways and forests, and the share of each edge and loop. Past 256 traits, only the pathways.

    Raises
    ------
    QueryError
        If no chain of mutations leads from the anchor to the trait, or `response` and `to` do not go together.
    ModelError
        If a trait is not the model's, or the model has no single steady state.

    See Also
    --------
    sql : Its relation `pathways` lists every pathway.
    walk : The paths that a population with rare mutants takes.
    draw : A picture of pathways or forests.

    Examples
    --------
    A double mutant arises mostly by way of the single mutant that is less harmful:

    >>> import loopforest as lf
    >>> growth = {"ab": 1.0, "Ab": 0.9, "aB": 0.6, "AB": 0.8}
    >>> steps = [("ab", "Ab"), ("ab", "aB"), ("Ab", "AB"), ("aB", "AB")]
    >>> model = lf.Model(growth, [(source, target, 1e-6) for source, target in steps])
    >>> for pathway in lf.explain(model, "AB").pathways:
    ...     print(" -> ".join(pathway.path), round(pathway.share, 3))
    ab -> Ab -> AB 0.8
    ab -> aB -> AB 0.2
    """
    options = SolverOptions(anchor=anchor, catalog=catalog, tolerance=tolerance, max_forests=max_forests)
    question = make_question(model, options=options, sparse=response is None)
    _check_response(trait, response, to)
    target = None if to is None else question.model.trait_number(to, "to")
    if max_steps is not None:
        max_steps = whole_number(max_steps, "max_steps", 1)
    trait_number = question.model.trait_number(trait, "trait")
    top = checked_top(top)
    if question.method == "sparse":
        explanation = _sparse_explanation(question, trait_number, top, max_steps)
    else:
        explainer = _Explainer(question, trait_number, top, target)
        explanation = explainer.explanation(max_steps, with_response=response is not None)
    notify(*explanation.notices)
    return explanation


def _check_response(trait: str, response: str | None, to: str | None) -> None:
    if response is not None:
        check_choice(response, "response", ("growth", "mutation"))
    lacks_target = response == "mutation" and (to is None or str(to) == str(trait))
    has_stray_target = response != "mutation" and to is not None
    if lacks_target or has_stray_target:
        raise QueryError(
            f"{Option('response', choice='mutation')} goes with {Option('to')}, "
            "the other trait that the mutation leads to."
        )


def work_limit_notices(explanation: Explanation) -> list[str]:
    """Give those of an explanation's notices that say that a search was cut short."""
    return [
        *_work_limit_notices("pathways", explanation.pathways_proven, explanation.pathways),
        *_work_limit_notices("forests", explanation.forests_proven, explanation.forests),
    ]


def _work_limit_notices(kind: str, proven: bool, listed: Sequence[Pathway | WeightedForest]) -> list[str]:
    if proven:
        return []
    covered = sum(item.share or 0 for item in listed)
    covered_text = "over 0.999" if 0.999 < covered <= 1 else f"{covered:.3g}"
    return [
        f"The search for {kind} stopped at its work limit. Those listed cover {covered_text} of the weight, "
        f"and some that are not listed may be heavier than the last; raise {Option('max_steps')}."
    ]


def _trait_is_anchor_notices(names: Sequence[str], trait: int, anchor: int) -> list[str]:
    if trait != anchor or len(names) == 1:
        return []
    if trait == 0:
        remedy = f"from another trait, name that as {Option('anchor')}"
    else:
        remedy = f"from {names[0]}, pass {Option('anchor', names[0])}"
    return [f"{names[trait]} is the anchor itself, so no pathway leads to it. For the routes to it {remedy}."]


def _dies_out_error(trait: str, anchor: str) -> QueryError:
    return QueryError(
        f"{trait!r} dies out: no chain of mutations leads to it from the anchor {anchor!r}, so there is no forest to "
        f"show. Choose another {Option('trait')}."
    )


def _named_pathways(names: Sequence[str], paths: Sequence[_WeightedPath], shares: Doubles) -> tuple[Pathway, ...]:
    """Pair each path, by its traits' names, with its rounded share."""
    pathways = []
    for (path, _), share in zip(paths, shares.tolist(), strict=True):
        pathways.append(Pathway(tuple(names[trait] for trait in path), share))
    return tuple(pathways)


def _sparse_explanation(question: Question, trait: int, top: int, max_steps: int | None) -> Explanation:
    """Explain a trait of a model that is too large for forests, by its pathways alone."""
    from loopforest.engine.sparse.routes import affordable_steps, sparse_exit_weights
    from loopforest.engine.sparse.system import Stuck, Work
    from loopforest.engine.sparse.ties import explain_obstacle

    names = question.model.traits
    state = sparse_state(question)
    frequency = state.by_trait["distribution"][[trait]].total()
    anchor_frequency = state.by_trait["distribution"][[state.anchor]].total()
    if frequency.is_zero():
        raise _dies_out_error(names[trait], names[state.anchor])
    max_steps = max_steps or affordable_steps(state)
    rounded = Rounded()
    with working_precision(LADDER[0]), track("Searching for pathways", 2 * max_steps) as advance:
        weights_after = sparse_exit_weights(state, trait)
        # The search has a limit of its own, so its linear solves need none.
        state.system.work = Work(lambda share: advance(0), math.inf)

        def exits(path: tuple[int, ...]) -> dict[int, arb]:
            advance(1)
            return weights_after(path)

        try:
            paths, proven = heaviest_paths(exits, state.anchor, trait, top, max_steps)
        except Stuck as reason:
            obstacle = explain_obstacle(state.system)
            raise QueryError(f"The pathways cannot be weighed, because {reason}. {obstacle}") from None
        ratio = frequency / anchor_frequency * arb(1, state.relative_error)
        rounded.add("ratio", ArbBalls.of([ratio]), never_zero=True)
        rounded.add("pathways", ArbBalls.of([share for _, share in paths]), never_zero=True)
    pathways = _named_pathways(names, paths, rounded.values["pathways"])
    notices = [
        *sparse_notices(question, state, by_trait=False),
        *rounded.notices(question.tolerance),
        *_trait_is_anchor_notices(names, trait, state.anchor),
        *_work_limit_notices("pathways", proven, pathways),
    ]
    return Explanation(
        model=question.model,
        trait=names[trait],
        anchor=names[state.anchor],
        ratio=float(rounded.values["ratio"][0]),
        log10_ratio=float(rounded.log10["ratio"][0]),
        pathways=pathways,
        pathways_proven=proven,
        forests=(),
        forests_proven=False,
        edge_shares=None,
        loop_shares=None,
        response=None,
        response_forests=(),
        relative_error=rounded.relative_error,
        notices=tuple(notices),
    )


class _Explainer:
    """Works out the parts of an explanation, each at the precision that it needs.

    `target` is where the mutation leads, if the response to a mutation is to be explained.
    """

    def __init__(self, question: Question, trait: int, top: int, target: int | None) -> None:
        self.question = question
        self.trait = trait
        self.top = top
        self.target = target
        self.graph = question.model.graph
        self.names = question.model.traits
        self.state = SteadyState(question, None, [] if target is None else [(trait, target)])
        self.anchor = self.state.anchor
        self.rounded_parts: list[Rounded] = []
        if self.state.spectrum.right[trait].is_zero():
            raise _dies_out_error(self.names[trait], self.names[self.anchor])

    def explanation(self, max_steps: int | None, with_response: bool) -> Explanation:
        n_traits = len(self.names)
        n_exits = n_traits + len(self.question.model.mutations)
        pathways, pathways_proven = self._pathways(max_steps or min(_MAX_PATHWAY_STEPS, _PATHWAY_WORK // n_traits**2))
        forests, forests_proven = self._forests(max_steps or _FOREST_WORK // n_exits)
        shares = self._ratio_and_shares()
        response, response_forests = self._response() if with_response else (None, ())

        notices = self.state.notices()
        for part in self.rounded_parts:
            notices += part.notices(self.question.tolerance)
        notices += _work_limit_notices("pathways", pathways_proven, pathways)
        notices += _work_limit_notices("forests", forests_proven, forests)
        notices += _trait_is_anchor_notices(self.names, self.trait, self.anchor)
        return Explanation(
            model=self.question.model,
            trait=self.names[self.trait],
            anchor=self.names[self.anchor],
            ratio=float(shares.values["ratio"][0]),
            log10_ratio=float(shares.log10["ratio"][0]),
            pathways=pathways,
            pathways_proven=pathways_proven,
            forests=forests,
            forests_proven=forests_proven,
            edge_shares=shares.values["edge_shares"],
            loop_shares=shares.values["loop_shares"],
            response=response,
            response_forests=response_forests,
            relative_error=max(part.relative_error for part in (self.state.answer.rounded, *self.rounded_parts)),
            notices=tuple(notices),
        )

    def _refine(self, compute: Callable[[], dict[str, ArbBalls]]) -> Rounded:
        """Compute one part to the tolerance, and keep it for its error and its notices."""
        rounded = refine(self.question, lambda: Values(compute()), never_zero=["ratio", "pathways"])
        self.rounded_parts.append(rounded)
        return rounded

    def _minor(self) -> AnchorMinor:
        return AnchorMinor(self.graph, self.question.spectrum(), self.anchor)

    def _pathways(self, max_steps: int) -> tuple[tuple[Pathway, ...], bool]:
        """Find the heaviest pathways, and say whether the search proved them so."""
        paths: list[_WeightedPath] = []
        proven = False

        def compute() -> dict[str, ArbBalls]:
            nonlocal paths, proven
            exits = exit_weights(self.graph, self.question.spectrum(), self.trait)
            paths, proven = heaviest_paths(exits, self.anchor, self.trait, self.top, max_steps)
            return {"pathways": ArbBalls.of([share for _, share in paths])}

        shares = self._refine(compute).values["pathways"]
        return _named_pathways(self.names, paths, shares), proven

    def _forests(self, max_steps: int) -> tuple[tuple[WeightedForest, ...], bool]:
        """Find the heaviest forests of W[trait, anchor], and say whether the search proved them so."""
        spectrum = self.state.spectrum
        targets_by_forest, proven = heaviest_forests(
            self.graph, spectrum.loops, spectrum.rates, self.anchor, self.trait, self.top, max_steps
        )
        forests = [forest_of(self.names, self.trait, targets) for targets in targets_by_forest]
        return self._with_shares(forests, lambda minor: minor.entry(self.trait, self.anchor)), proven

    def _ratio_and_shares(self) -> Rounded:
        def compute() -> dict[str, ArbBalls]:
            minor = self._minor()
            loop_shares, edge_shares = minor.exit_shares(self.trait)
            return {
                "ratio": ArbBalls.of([minor.right[self.trait]]),
                "loop_shares": ArbBalls.of(loop_shares),
                "edge_shares": ArbBalls.of(edge_shares),
            }

        return self._refine(compute)

    def _response(self) -> tuple[float, tuple[WeightedForest, ...]]:
        """Give the response, and the heaviest forests of its numerator.

        Those are rooted at the trait. For a mutation, they are the ones in which its target does not lead to the root.
        """
        trait, target = self.trait, self.target
        if target is None:
            quantity, index = "response_growth", trait
            numerator_filter = Filter(roots=[self.names[trait]])
        else:
            quantity, index = "response_mutation", 0
            numerator_filter = Filter(roots=[self.names[trait]], not_connected=[self.names[target]])
        if self.state.answer.rounded.log10[quantity][index] == -math.inf:
            raise QueryError(
                "That response is zero, so its forests cancel and have no shares. `draw` still shows them."
            )
        selection = resolve_filter(self.question.model, numerator_filter)
        forests = read_heaviest_forests(self.question.with_changes(selection=selection, method="catalog"), self.top)

        def numerator(minor: AnchorMinor) -> arb:
            return minor.entry(trait, trait) - (0 if target is None else minor.entry(trait, target))

        return float(self.state.values[quantity][index]), self._with_shares(forests, numerator)

    def _with_shares(self, forests: list[Forest], total_of: Callable[[AnchorMinor], arb]) -> tuple[WeightedForest, ...]:
        """Weigh the forests, and give each its share of the sum that `total_of` computes."""

        def compute() -> dict[str, ArbBalls]:
            weights = weights_of(self.question, forests)
            total = total_of(self._minor())
            if not abs(total) > 0:
                raise NeedsPrecision
            return {"weight": weights, "share": weights / ArbBalls.of([total])}

        values = self._refine(compute).values
        rows = zip(forests, values["weight"].tolist(), values["share"].tolist(), strict=True)
        return tuple(WeightedForest(**asdict(forest), weight=weight, share=share) for forest, weight, share in rows)
