"""Evaluate many points of one condition together, in doubles or in FLINT's balls."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.models.calculus import derivative
from loopforest.engine.models.expression import Node
from loopforest.engine.models.rates import SettingValues
from loopforest.engine.numbers.balls import BallsT, Doubles, FloatBalls, Mask
from loopforest.engine.numbers.precision import fingerprint
from loopforest.engine.numerics.batch_rates import BatchRates, FixedValues
from loopforest.engine.numerics.batch_spectrum import BatchSpectrum, batch_spectrum, rough_spectrum
from loopforest.queries.analyses.control import steering
from loopforest.queries.sums.forest_matrix import Sums
from loopforest.queries.sums.parameter_slopes import Slopes, chain_rule, moved_rates, rate_trees
from loopforest.queries.sums.ratios import Pairs, ratios
from loopforest.queries.sweeps.plan import SweepPlan
from loopforest.queries.sweeps.truncation import batch_truncation_errors

# From the rates at some points and their loop weights to W.
Summer = Callable[[BatchRates[BallsT], BallsT], Sums[BallsT]]


@dataclass(frozen=True)
class SolvedBatch:
    """`values` has a row for each value and a column for each of the `points`. They hold only where `valid`."""

    points: NDArray[np.intp]
    values: FloatBalls
    truncation_error: Doubles  # 0 if the plan reports none
    valid: Mask


class BatchSolver:
    """Made and used at one working precision. Raises `Undefined` if a rate that does not vary is so."""

    def __init__(self, plan: SweepPlan, condition: str | None) -> None:
        self.plan, self.model = plan, plan.question.model
        self.fixed = FixedValues(SettingValues(self.model.settings_at(plan.parameters, condition)))
        self.trees = rate_trees(self.model)
        self.growth, self.rates = self.trees[: self.model.graph.n], self.trees[self.model.graph.n :]
        self.exact = plan.question.exact()
        self._needs_exact_values = not plan.question.whole and (plan.reports_truncation or bool(plan.controls))
        self.derivatives = {
            name: (moved, [derivative(self.trees[rate], name) for rate in moved])
            for name, moved in moved_rates(self.model, {*plan.responding, *plan.controls}).items()
        }
        self._pairs: dict[tuple[bool, int], Pairs] = {}

    def evaluate(self, at: BatchRates[BallsT], summer: Summer[BallsT] | None) -> Iterator[SolvedBatch]:
        """Solve the points, in one batch for each anchor.

        Without a summer, W is the product of the eigenvectors. Points with a doubtful rate are left out.
        """
        graph = self.model.graph
        rough = BatchRates(FloatBalls, at.fixed, at.varied).rows(self.trees)
        growth, rates = rough[: graph.n], rough[graph.n :]
        sound = (np.abs(rough.mid) < 1e299).all(axis=0) & rough.finite().all(axis=0)
        if self.model.time == "discrete":
            for trait, outgoing in enumerate(graph.outgoing):
                sound &= ~(rates[list(outgoing)].sum() - growth[trait]).positive()
        usable = np.flatnonzero(sound & (rates.positive() | ~rates.nonzero()).all(axis=0))
        anchors, guesses = rough_spectrum(graph, growth.mid[:, usable], rates.mid[:, usable])
        for anchor in np.unique(anchors).tolist():
            chosen = usable[anchors == anchor]
            part = at.at(chosen)
            gaps = part.gaps(self.growth, self.growth[anchor])
            found = batch_spectrum(graph, gaps, part.rows(self.rates), anchor, guesses[anchors == anchor])
            exact = self._exact_values(part, found, anchor) if self._needs_exact_values else None
            named = self._values(part, found, gaps, anchor, summer, exact)
            truncation = self._truncation_errors(named, exact, len(chosen))
            valid = found.valid & self._anchor_holds(found, anchor) & ~np.isnan(truncation)
            yield SolvedBatch(chosen, self._shown(named, self.plan.quantities), truncation, valid)

    def _values(
        self,
        at: BatchRates[BallsT],
        found: BatchSpectrum[BallsT],
        gaps: BallsT,
        anchor: int,
        summer: Summer[BallsT] | None,
        exact: dict[str, BallsT] | None,
    ) -> dict[str, BallsT]:
        plan, question = self.plan, self.plan.question
        if question.measured is None:
            mean, loops = at.rows([self.growth[anchor]]) + found.excess, found.excess - gaps
        else:
            mean, loops = at.rows([question.measured.tree]), -at.gaps(self.growth, question.measured.tree)
        sums = Sums.of_eigenvectors(found.right, found.left) if summer is None else summer(at, loops)
        used = anchor if question.anchor is None or question.whole else question.anchor
        named = ratios(sums, question, used, self._pairs_at(at, used, question.whole)).named | {"mean_fitness": mean}
        if "commonest" in plan.quantities:
            named["commonest"] = mean.exactly(
                named["distribution"].floats().mid.argmax(axis=0)[None].astype(np.float64)
            )
        if "response_parameter" in plan.quantities:
            slopes = self._slopes(at, plan.responding)
            named["response_parameter"] = chain_rule(named["response_growth"], named["response_mutation"], slopes)
        if plan.controls:
            pairs, slopes = self._pairs_at(at, anchor, True), self._slopes(at, list(plan.controls))
            true = named if exact is None else exact
            gradient = chain_rule(true["response_growth"], true["response_mutation"], slopes)
            named |= steering(gradient, None if question.whole else sums, pairs, slopes, plan.maximize).named
        return named

    def _shown(self, named: dict[str, BallsT], quantities: Iterable[str]) -> FloatBalls:
        return named["mean_fitness"].joined([self.plan.shown(name, named[name]) for name in quantities]).floats()

    def _truncation_errors(self, named: dict[str, BallsT], exact: dict[str, BallsT] | None, count: int) -> Doubles:
        if exact is None or not self.plan.reports_truncation:
            return np.zeros(count)
        compared, tolerance = self.plan.compared_quantities, self.plan.question.tolerance
        return batch_truncation_errors(self._shown(named, compared), self._shown(exact, compared), tolerance)

    def _exact_values(self, at: BatchRates[BallsT], spectrum: BatchSpectrum[BallsT], anchor: int) -> dict[str, BallsT]:
        """These cost little, as the loop weights needed the eigenvectors anyway."""
        plan, pairs = self.plan, self._pairs_at(at, anchor, True)
        exact = ratios(Sums.of_eigenvectors(spectrum.right, spectrum.left), self.exact, anchor, pairs).named
        exact["mean_fitness"] = at.rows([self.growth[anchor]]) + spectrum.excess
        responses = exact["response_growth"], exact["response_mutation"]
        if "response_parameter" in plan.quantities:
            exact["response_parameter"] = chain_rule(*responses, self._slopes(at, plan.responding))
        if plan.controls:
            slopes = self._slopes(at, list(plan.controls))
            exact |= steering(chain_rule(*responses, slopes), None, pairs, slopes, plan.maximize).named
        return exact

    def _anchor_holds(self, found: BatchSpectrum[BallsT], anchor: int) -> Mask:
        """Whether `solve` would certainly take or accept the same anchor, where that matters."""
        question, shares = self.plan.question, found.right * found.left
        if question.whole:
            return shares[anchor if question.anchor is None else question.anchor].positive()
        if question.anchor is not None or question.form == "theorem":
            return found.valid
        return np.asarray(np.delete((shares[anchor] - shares).positive(), anchor, axis=0).all(axis=0))

    def _slopes(self, at: BatchRates[BallsT], names: list[str]) -> Slopes[BallsT]:
        return {name: (self.derivatives[name][0], at.rows(self.derivatives[name][1])) for name in names}

    def _pairs_at(self, at: BatchRates[BallsT], anchor: int, whole: bool) -> Pairs:
        def key(node: Node) -> Hashable:
            return node if at.varies(node) else fingerprint(self.fixed(node))

        if (whole, anchor) not in self._pairs:
            keys = [list(map(key, nodes)) for nodes in (self.growth, self.rates)]
            question = self.exact if whole else self.plan.question
            self._pairs[whole, anchor] = Pairs.of(question, self.plan.pairs, anchor, keys[0], keys[1])
        return self._pairs[whole, anchor]
