"""`explain`: why a trait is as frequent as it is, relative to the anchor."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from flint import arb

from loopforest.engine.errors import QueryError, notify
from loopforest.engine.forests.forest import Forest, WeightedForest, forest_of
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ArbBalls, Doubles
from loopforest.engine.numbers.precision import LADDER, NeedsPrecision, working_precision
from loopforest.engine.searches.heaviest_forests import heaviest_forests
from loopforest.engine.searches.heaviest_paths import AnchorMinor, exit_weights, heaviest_paths
from loopforest.importers.loading import ModelLike
from loopforest.queries.catalogs.select_forests import checked_top, heaviest, weights_of
from loopforest.queries.filters import Filter, resolve_filter, whole_number
from loopforest.queries.keys import json_number
from loopforest.queries.question import TOLERANCE, Question, SolverOptions, check_choice, make_question
from loopforest.queries.sums.precision_ladder import Rounded, refine
from loopforest.queries.sums.ratios import Values
from loopforest.queries.sums.sparse_method import sparse_notices, sparse_state
from loopforest.queries.sums.steady_state import SteadyState
from loopforest.queries.tabular import Tables, Tabular, by_mutation, by_trait
from loopforest.storage.catalogs.planning import MAX_FORESTS
from loopforest.storage.progress import track, track_share
from loopforest.storage.text import PathLike


@dataclass(frozen=True)
class Pathway:
    """The forests in which this path joins the anchor to the trait, and their share."""

    path: tuple[str, ...]
    share: float


@dataclass(frozen=True, eq=False)
class Explanation(Tabular):
    """`ratio` is the trait's frequency over the anchor's. Shares are of W[trait, anchor].

    `edge_shares` and `loop_shares` follow `model.mutations` and `model.traits`. A search that stopped at its
    work limit is not `proven`: its shares are right, but a heavier one may be missing. Past 256 traits there
    are only pathways.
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

    @property
    def pathways_cover(self) -> float:
        return math.fsum(pathway.share for pathway in self.pathways)

    @property
    def forests_cover(self) -> float:
        return math.fsum(forest.share or 0 for forest in self.forests)

    def _tables(self) -> Tables:
        paths = {"path": [list(own.path) for own in self.pathways], "share": [own.share for own in self.pathways]}
        shares = {
            "trait": lambda: by_trait(self.model, loop_shares=self.loop_shares),
            "mutation": lambda: by_mutation(self.model, edge_shares=self.edge_shares),
        }
        return ({} if self.loop_shares is None else shares) | {"pathway": lambda: paths}

    def to_dict(self) -> dict[str, Any]:
        def listed(forests: tuple[WeightedForest, ...]) -> list[dict[str, Any]]:
            return [
                asdict(forest)
                | {"edges": [{"from": s, "to": t} for s, t in forest.edges], "weight": json_number(forest.weight)}
                for forest in forests
            ]

        edges = loops = None
        if self.edge_shares is not None and self.loop_shares is not None:
            pairs = zip(self.model.mutations, self.edge_shares.tolist(), strict=True)
            edges = [{"from": edge.source, "to": edge.target, "share": share} for edge, share in pairs]
            loops = dict(zip(self.model.traits, self.loop_shares.tolist(), strict=True))
        return {
            "trait": self.trait,
            "anchor": self.anchor,
            "ratio": json_number(self.ratio),
            "log10_ratio": self.log10_ratio,
            "pathways": list(map(asdict, self.pathways)),
            "pathways_cover": self.pathways_cover,
            "pathways_proven": self.pathways_proven,
            "forests": listed(self.forests),
            "forests_cover": self.forests_cover,
            "forests_proven": self.forests_proven,
            "edge_shares": edges,
            "loop_shares": loops,
            "response": self.response,
            "response_forests": listed(self.response_forests),
            "relative_error": self.relative_error,
            "notices": list(self.notices),
        }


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
    """Break a trait's frequency down into its `top` pathways and forests, and the shares of edges and loops.

    `response` adds the heaviest forests of the response to the trait's growth rate, or to its mutation `to`
    another, which takes a catalog. `max_steps` limits each search; the default allows a few seconds.
    """
    question = make_question(model, options=SolverOptions.among(locals()), sparse=response is None)
    names = question.model.traits
    if response is not None:
        check_choice(response, "response", ("growth", "mutation"))
    if (response == "mutation") != (to is not None) or (to is not None and str(to) == str(trait)):
        raise QueryError("--response mutation goes with --to, the other trait that the mutation leads to.")
    target = None if to is None else question.model.trait_number(to, "to")
    limit = None if max_steps is None else whole_number(max_steps, "max_steps", 1)
    if question.method == "sparse":
        return _sparse_explanation(question, question.model.trait_number(trait, "trait"), checked_top(top), limit)
    parts = _Parts(question, question.model.trait_number(trait, "trait"), checked_top(top), target)

    pathways, pathways_proven = parts.pathways(limit or min(30_000, 5_000_000 // len(names) ** 2))
    forests, forests_proven = parts.forests(limit or 600_000 // (len(names) + len(question.model.mutations)))
    shares = parts.shares()
    value, response_forests = parts.response() if response else (None, ())
    notices = [*parts.state.notices(), *(text for part in parts.rounded for text in part.notices(tolerance))]
    notices += _unproven("pathways", pathways_proven, pathways) + _unproven("forests", forests_proven, forests)
    notices += _own_anchor(names, parts.trait, parts.anchor)
    notify(*notices)
    return Explanation(
        question.model,
        names[parts.trait],
        names[parts.anchor],
        float(shares.values["ratio"][0]),
        float(shares.log10["ratio"][0]),
        pathways,
        pathways_proven,
        forests,
        forests_proven,
        shares.values["edge_shares"],
        shares.values["loop_shares"],
        value,
        response_forests,
        max(part.relative_error for part in (parts.state.answer.rounded, *parts.rounded)),
        tuple(notices),
    )


def _unproven(kind: str, proven: bool, found: Sequence[Pathway | WeightedForest]) -> list[str]:
    text = (
        f"The search for {kind} stopped at its work limit. Those listed cover "
        f"{sum(each.share or 0 for each in found):.3g} of the weight, and heavier ones may exist; raise --max-steps."
    )
    return [] if proven else [text]


def _own_anchor(names: Sequence[str], trait: int, anchor: int) -> list[str]:
    if trait != anchor or len(names) == 1:
        return []
    start = f"from {names[0]}, pass --anchor {names[0]!r}" if trait else "from another trait, name that as --anchor"
    return [f"{names[trait]} is the anchor itself, so no pathway leads to it. For the routes to it {start}."]


def _dies_out(trait: str, anchor: str) -> QueryError:
    return QueryError(
        f"{trait!r} dies out: no chain of mutations leads to it from the anchor {anchor!r}, so there is no forest to "
        "show. Choose another --trait."
    )


def _sparse_explanation(question: Question, trait: int, top: int, limit: int | None) -> Explanation:
    from loopforest.engine.sparse.routes import affordable_steps, sparse_exit_weights
    from loopforest.engine.sparse.system import Stuck, Work

    names, state = question.model.traits, sparse_state(question)
    own, anchor = (state.by_trait["distribution"][[number]].total() for number in (trait, state.anchor))
    if own.is_zero():
        raise _dies_out(names[trait], names[state.anchor])
    limit, rounded = limit or affordable_steps(state), Rounded()
    with working_precision(LADDER[0]), track("Searching for pathways", 2 * limit) as advance:
        state.system.work, weights = Work(lambda share: advance(0), math.inf), sparse_exit_weights(state, trait)

        def exits(path: tuple[int, ...]) -> dict[int, arb]:
            advance(1)
            return weights(path)

        try:
            paths, proven = heaviest_paths(exits, state.anchor, trait, top, limit)
        except Stuck as reason:
            raise QueryError(
                f"The pathways cannot be weighed, because {reason}. `import landscape --between A B` cuts out a piece."
            ) from None
        rounded.add("ratio", ArbBalls.of([own / anchor * arb(1, state.relative_error)]), True)
        rounded.add("pathways", ArbBalls.of([share for _, share in paths]), True)
    named = (tuple(names[step] for step in path) for path, _ in paths)
    pathways = tuple(map(Pathway, named, rounded.values["pathways"].tolist()))
    notices = [*sparse_notices(question, state, by_trait=False), *rounded.notices(question.tolerance)]
    notices += _own_anchor(names, trait, state.anchor)
    notify(*(notices := notices + _unproven("pathways", proven, pathways)))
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


class _Parts:
    """Each part is worked out at the precision that it needs."""

    def __init__(self, question: Question, trait: int, top: int, target: int | None) -> None:
        self.question, self.trait, self.top, self.target = question, trait, top, target
        self.graph, self.names = question.model.graph, question.model.traits
        self.state = SteadyState(question, None, [] if target is None else [(trait, target)])
        self.anchor = self.state.anchor
        self.rounded: list[Rounded] = []
        if self.state.spectrum.right[trait].is_zero():
            raise _dies_out(self.names[trait], self.names[self.anchor])

    def _refined(self, compute: Callable[[], dict[str, ArbBalls]]) -> Rounded:
        self.rounded.append(refine(self.question, lambda: Values(compute()), never_zero=["ratio", "pathways"]))
        return self.rounded[-1]

    def _minor(self) -> AnchorMinor:
        return AnchorMinor(self.graph, self.question.spectrum(), self.anchor)

    def pathways(self, limit: int) -> tuple[tuple[Pathway, ...], bool]:
        paths: list[tuple[tuple[int, ...], arb]] = []
        proven = False

        def compute() -> dict[str, ArbBalls]:
            nonlocal paths, proven
            paths, proven = heaviest_paths(
                exit_weights(self.graph, self.question.spectrum(), self.trait), self.anchor, self.trait, self.top, limit
            )
            return {"pathways": ArbBalls.of([share for _, share in paths])}

        shares = self._refined(compute).values["pathways"].tolist()
        named = (tuple(self.names[trait] for trait in path) for path, _ in paths)
        return tuple(map(Pathway, named, shares)), proven

    def forests(self, limit: int) -> tuple[tuple[WeightedForest, ...], bool]:
        found = self.state.spectrum
        chosen, proven = heaviest_forests(
            self.graph, found.loops, found.rates, self.anchor, self.trait, self.top, limit
        )
        forests = [forest_of(self.names, self.trait, targets) for targets in chosen]
        return self._weighted(forests, lambda minor: minor.entry(self.trait, self.anchor)), proven

    def shares(self) -> Rounded:
        def compute() -> dict[str, ArbBalls]:
            minor = self._minor()
            loops, edges = minor.exit_shares(self.trait)
            return {
                "ratio": ArbBalls.of([minor.right[self.trait]]),
                "loop_shares": ArbBalls.of(loops),
                "edge_shares": ArbBalls.of(edges),
            }

        return self._refined(compute)

    def response(self) -> tuple[float, tuple[WeightedForest, ...]]:
        trait, target = self.trait, self.target
        name, place = ("response_growth", trait) if target is None else ("response_mutation", 0)
        if self.state.answer.rounded.log10[name][place] == -math.inf:
            raise QueryError(
                "That response is zero, so its forests cancel and have no shares. `draw` still shows them."
            )
        family = Filter(roots=[self.names[trait]], not_connected=[] if target is None else [self.names[target]])
        rooted = self.question.varied(selection=resolve_filter(self.question.model, family), method="catalog")

        def total(minor: AnchorMinor) -> arb:
            return minor.entry(trait, trait) - (0 if target is None else minor.entry(trait, target))

        return float(self.state.values[name][place]), self._weighted(heaviest(rooted, self.top), total)

    def _weighted(self, forests: list[Forest], total: Callable[[AnchorMinor], arb]) -> tuple[WeightedForest, ...]:
        def compute() -> dict[str, ArbBalls]:
            weights, whole = weights_of(self.question, forests), total(self._minor())
            if not abs(whole) > 0:
                raise NeedsPrecision
            return {"weight": weights, "share": weights / ArbBalls.of([whole])}

        values = self._refined(compute).values
        rows = zip(forests, values["weight"].tolist(), values["share"].tolist(), strict=True)
        return tuple(WeightedForest(**asdict(forest), weight=weight, share=share) for forest, weight, share in rows)
