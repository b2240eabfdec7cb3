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
from loopforest.queries.analyses.control import control_direction
from loopforest.queries.sums.forest_matrix import ForestSums
from loopforest.queries.sums.parameter_slopes import Slopes, chain_rule, moved_rates, rate_trees
from loopforest.queries.sums.ratios import MutationPairs, ratios
from loopforest.queries.sweeps.plan import SweepPlan
from loopforest.queries.sweeps.truncation import batch_truncation_errors

# A rate beyond this may overflow in the next step, so its point is left to be solved singly.
_LARGEST_RATE = 1e299

# A function from the rates at some points, and their loop weights, to W.
SummingMethod = Callable[[BatchRates[BallsT], BallsT], ForestSums[BallsT]]


@dataclass(frozen=True)
class SolvedBatch:
    """`values` has a row for each value and a column for each of the `points`. They hold only where `valid`."""

    points: NDArray[np.intp]
    values: FloatBalls
    truncation_error: Doubles  # 0 if the plan reports none
    valid: Mask


class BatchSolver:
    """Solves batches of points under one condition. It is made and used at one working precision.

    It raises `Undefined` if a rate that does not vary is undefined. Below, `batch` evaluates expressions at the
    points, and a dictionary of `values` holds each quantity with a column for each point.
    """

    def __init__(self, plan: SweepPlan, condition: str | None) -> None:
        self.plan = plan
        self.model = plan.question.model
        self.fixed = FixedValues(SettingValues(self.model.settings_at(plan.parameters, condition)))
        self._trees = rate_trees(self.model)
        self._growth_trees = self._trees[: self.model.graph.n]
        self._mutation_trees = self._trees[self.model.graph.n :]
        self._exact_question = plan.question.unfiltered()
        self._needs_exact_values = not plan.question.is_exact and (plan.reports_truncation or bool(plan.controls))
        # For each parameter, the rates that it moves and their derivatives.
        self._derivatives = {
            name: (moved, [derivative(self._trees[rate], name) for rate in moved])
            for name, moved in moved_rates(self.model, {*plan.responding, *plan.controls}).items()
        }
        self._known_pairs: dict[tuple[bool, int], MutationPairs] = {}

    def evaluate(self, batch: BatchRates[BallsT], summing: SummingMethod[BallsT] | None) -> Iterator[SolvedBatch]:
        """Solve the points, in one batch for each anchor.

        Without `summing`, W is the product of the eigenvectors. Points with a doubtful rate are left out.
        """
        graph = self.model.graph
        rates = BatchRates(FloatBalls, batch.fixed, batch.varied).rows(self._trees)
        usable = np.flatnonzero(self._has_valid_rates(rates))
        anchors, guesses = rough_spectrum(graph, rates.mid[: graph.n, usable], rates.mid[graph.n :, usable])
        for anchor in np.unique(anchors).tolist():
            points = usable[anchors == anchor]
            part = batch.at(points)
            gaps = part.gaps(self._growth_trees, self._growth_trees[anchor])
            spectrum = batch_spectrum(graph, gaps, part.rows(self._mutation_trees), anchor, guesses[anchors == anchor])
            exact = self._exact_values(part, spectrum, anchor) if self._needs_exact_values else None
            values = self._values(part, spectrum, gaps, anchor, summing=summing, exact=exact)
            truncation_error = self._truncation_errors(values, exact, len(points))
            valid = spectrum.valid & self._anchor_holds(spectrum, anchor) & ~np.isnan(truncation_error)
            yield SolvedBatch(points, self._shown_rows(values, self.plan.quantities), truncation_error, valid)

    def _has_valid_rates(self, rates: FloatBalls) -> Mask:
        """Tell for each point whether its rates make a model. `rates` has the growth rates first."""
        graph = self.model.graph
        growth, mutation = rates[: graph.n], rates[graph.n :]
        valid = (np.abs(rates.mid) < _LARGEST_RATE).all(axis=0) & rates.finite().all(axis=0)
        if self.model.time == "discrete":
            # In one step, no more can mutate away than there are offspring.
            for trait, outgoing in enumerate(graph.outgoing):
                valid &= ~(mutation[list(outgoing)].sum() - growth[trait]).positive()
        return np.asarray(valid & (mutation.positive() | ~mutation.nonzero()).all(axis=0))

    def _values(
        self,
        batch: BatchRates[BallsT],
        spectrum: BatchSpectrum[BallsT],
        gaps: BallsT,
        anchor: int,
        *,
        summing: SummingMethod[BallsT] | None,
        exact: dict[str, BallsT] | None,
    ) -> dict[str, BallsT]:
        """Compute the plan's quantities. `gaps` are the growth rates less the anchor's."""
        plan = self.plan
        question = plan.question
        if question.measured_mean_fitness is None:
            mean_fitness = batch.rows([self._growth_trees[anchor]]) + spectrum.excess
            loops = spectrum.excess - gaps
        else:
            mean_fitness = batch.rows([question.measured_mean_fitness.tree])
            loops = -batch.gaps(self._growth_trees, question.measured_mean_fitness.tree)
        sums = ForestSums.of_eigenvectors(spectrum.right, spectrum.left) if summing is None else summing(batch, loops)
        # An exact answer is the same at every anchor, so the one that suits the eigenvectors serves.
        ratio_anchor = anchor if question.anchor is None or question.is_exact else question.anchor
        pairs = self._pairs(batch, ratio_anchor, exact=question.is_exact)
        values = ratios(sums, question, ratio_anchor, pairs).named | {"mean_fitness": mean_fitness}
        if "commonest" in plan.quantities:
            commonest = values["distribution"].floats().mid.argmax(axis=0)
            values["commonest"] = mean_fitness.exactly(commonest[None].astype(np.float64))
        if "response_parameter" in plan.quantities:
            values["response_parameter"] = _parameter_responses(values, self._slopes(batch, plan.responding))
        if plan.controls:
            exact_pairs = self._pairs(batch, anchor, exact=True)
            slopes = self._slopes(batch, plan.controls)
            gradient = _parameter_responses(values if exact is None else exact, slopes)
            values |= control_direction(
                gradient, None if question.is_exact else sums, exact_pairs, slopes, plan.maximize
            ).named
        return values

    def _exact_values(
        self, batch: BatchRates[BallsT], spectrum: BatchSpectrum[BallsT], anchor: int
    ) -> dict[str, BallsT]:
        """Compute the values with no filter. They cost little, as the loop weights needed the eigenvectors anyway."""
        plan = self.plan
        pairs = self._pairs(batch, anchor, exact=True)
        sums = ForestSums.of_eigenvectors(spectrum.right, spectrum.left)
        values = ratios(sums, self._exact_question, anchor, pairs).named
        values["mean_fitness"] = batch.rows([self._growth_trees[anchor]]) + spectrum.excess
        if "response_parameter" in plan.quantities:
            values["response_parameter"] = _parameter_responses(values, self._slopes(batch, plan.responding))
        if plan.controls:
            slopes = self._slopes(batch, plan.controls)
            values |= control_direction(_parameter_responses(values, slopes), None, pairs, slopes, plan.maximize).named
        return values

    def _shown_rows(self, values: dict[str, BallsT], quantities: Iterable[str]) -> FloatBalls:
        rows = [self.plan.select_shown(name, values[name]) for name in quantities]
        return values["mean_fitness"].concatenate(rows).floats()

    def _truncation_errors(self, values: dict[str, BallsT], exact: dict[str, BallsT] | None, count: int) -> Doubles:
        if exact is None or not self.plan.reports_truncation:
            return np.zeros(count)
        compared = self.plan.compared_quantities
        return batch_truncation_errors(
            self._shown_rows(values, compared), self._shown_rows(exact, compared), self.plan.question.tolerance
        )

    def _anchor_holds(self, spectrum: BatchSpectrum[BallsT], anchor: int) -> Mask:
        """Tell whether `solve` would certainly take or accept the same anchor, where that matters."""
        question = self.plan.question
        ancestral_shares = spectrum.right * spectrum.left
        if question.is_exact:
            return ancestral_shares[anchor if question.anchor is None else question.anchor].positive()
        if question.anchor is not None or question.form == "theorem":
            return spectrum.valid
        anchor_leads = (ancestral_shares[anchor] - ancestral_shares).positive()
        return np.asarray(np.delete(anchor_leads, anchor, axis=0).all(axis=0))

    def _slopes(self, batch: BatchRates[BallsT], parameters: Iterable[str]) -> Slopes[BallsT]:
        slopes = {}
        for name in parameters:
            moved, derivatives = self._derivatives[name]
            slopes[name] = (moved, batch.rows(derivatives))
        return slopes

    def _pairs(self, batch: BatchRates[BallsT], anchor: int, *, exact: bool) -> MutationPairs:
        """Get the mutations whose responses are needed, for the exact question or for the user's."""

        def tie_key(rate: Node) -> Hashable:
            """Rates with the same key are equal at every point."""
            return rate if batch.varies(rate) else fingerprint(self.fixed(rate))

        if (exact, anchor) not in self._known_pairs:
            growth_keys = list(map(tie_key, self._growth_trees))
            mutation_keys = list(map(tie_key, self._mutation_trees))
            question = self._exact_question if exact else self.plan.question
            self._known_pairs[exact, anchor] = MutationPairs.of(
                question, self.plan.pairs, anchor, growth_keys, mutation_keys
            )
        return self._known_pairs[exact, anchor]


def _parameter_responses(values: dict[str, BallsT], slopes: Slopes[BallsT]) -> BallsT:
    return chain_rule(values["response_growth"], values["response_mutation"], slopes)
