"""Where a population is in the long run, if its walk has no ends.

The answer is unique if just one class of traits cannot be left. Mutation is reversible if there are weights m with
m[i] M[i, j] = m[j] M[j, i] for all pairs, and then a trait's share is in proportion to m exp(2(N − 1) × growth)
(Sella and Hirsh 2005). That serves classes of any size. Others are solved by elimination.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
from flint import arb

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.numbers.long_wide import LONG_ROUNDING, LongWide, pairwise_roundings
from loopforest.engine.numbers.precision import working_precision
from loopforest.engine.walks.elimination import MAX_DENSE_TRAITS, Elimination, OutOfReach, Steps
from loopforest.engine.walks.fixation import RATE_ERROR, Chain, Selection
from loopforest.engine.walks.uphill_chain import Tick

# Reversibility is checked in fractions, once for each distinct case. These keep that quick.
_MAX_FRACTIONS = 1 << 20
_MAX_FRACTION_BITS = 20_000


@dataclass(frozen=True)
class LongRun:
    """The shares by trait with a bound on the error of their logarithms, or a notice of why there are none."""

    shares: LongWide | None = None
    error: float = 0.0
    notices: tuple[str, ...] = ()


def closed_classes(steps: Steps) -> tuple[Index, Mask]:
    """Number the strongly connected classes, and mark the traits of those that no step leaves."""
    from scipy.sparse.csgraph import connected_components

    count, classes = connected_components(steps.adjacency(), connection="strong")
    is_closed = np.ones(count, dtype=bool)
    source_classes = classes[steps.sources]
    is_closed[source_classes[source_classes != classes[steps.targets]]] = False
    return classes, is_closed[classes]


def long_run(selection: Selection, chain: Chain, max_error: float, tick: Tick) -> LongRun:
    """Find the stationary distribution of the chain of substitutions."""
    classes, is_lasting = closed_classes(chain.steps)
    is_lasting &= selection.is_viable
    count = len(np.unique(classes[is_lasting]))
    if count == 0:
        return LongRun(notices=("There is no long-run distribution, because every trait has a factor of 0.",))
    if count > 1:
        notice = (
            f"The long-run distribution depends on the start, and is not given: {count:,} traits or groups of traits "
            "have no mutation that leads out of them."
        )
        return LongRun(notices=(notice,))
    members = np.flatnonzero(is_lasting)
    is_inside = is_lasting[chain.steps.sources]
    steps = chain.steps.only(is_inside).renumbered(np.cumsum(is_lasting, dtype=np.int32) - 1, len(members))
    try:
        weights, error = _stationary_weights(selection, Chain(steps, chain.edges[is_inside]), members, max_error, tick)
    except OutOfReach:
        notice = (
            f"The long-run distribution is not given. It spreads over {len(members):,} traits, and beyond "
            f"{MAX_DENSE_TRAITS:,} it needs reversible mutation or few mutations for each trait."
        )
        return LongRun(notices=(notice,))
    shares = LongWide.zeros(chain.steps.n)
    shares[members] = weights / weights.total()
    return LongRun(shares, 2 * error + (pairwise_roundings(len(members)) + 1) * LONG_ROUNDING)


def _stationary_weights(
    selection: Selection, chain: Chain, members: Index, max_error: float, tick: Tick
) -> tuple[LongWide, float]:
    """Weigh the members of one class, up to a factor. The chain numbers them from 0."""
    is_large = len(members) > MAX_DENSE_TRAITS
    mutation_weights = _reversible_weights(selection, chain, members)
    if mutation_weights is not None:
        return mutation_weights * selection.weights[selection.ranks[members]], 6 * LONG_ROUNDING
    elimination = Elimination(chain.steps, kept=1, tick=tick)
    # Up to a factor, a weight is a single sum over trees.
    error = elimination.error + len(members) * RATE_ERROR
    if is_large and 2 * error > max_error:
        raise OutOfReach
    return elimination.times(), error


def _exact_mutation_rates(selection: Selection, chain: Chain, members: Index) -> tuple[list[Fraction], Index] | None:
    """List the distinct mutation rates for each individual, and say which each step has, unless they are too many."""
    model = selection.model
    cases = chain.edges if model.rates.codes is None else model.rates.codes[chain.edges]
    levels = len(selection.levels) if selection.is_discrete else 1
    if selection.is_discrete:
        cases = cases.astype(np.int64) * levels + selection.ranks[members][chain.steps.sources]
    distinct_cases = np.unique(cases)
    if len(distinct_cases) > _MAX_FRACTIONS:
        return None
    kinds, ranks = np.divmod(distinct_cases, levels)
    decimals = model.rates.decimals(model.settings, kinds)
    if any(abs(rate.adjusted()) > _MAX_FRACTION_BITS for rate in [*decimals, *selection.levels]):
        return None
    rates = list(map(Fraction, decimals))
    if selection.is_discrete:
        rates = [rate / Fraction(selection.levels[rank]) for rate, rank in zip(rates, ranks.tolist(), strict=True)]
    numbers: dict[Fraction, int] = {}
    codes = np.array([numbers.setdefault(rate, len(numbers)) for rate in rates], dtype=np.int32)
    return list(numbers), codes[np.searchsorted(distinct_cases, cases)]


def _reversible_weights(selection: Selection, chain: Chain, members: Index) -> LongWide | None:
    """Find the weights m along a tree and check them on every step, exactly. Give None if that fails."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    steps = chain.steps
    exact_rates = _exact_mutation_rates(selection, chain, members)
    if exact_rates is None:
        return None
    rates, codes = exact_rates
    # Codes are stored from 1, as a sparse matrix takes 0 for no entry.
    forward = csr_array((codes + 1, (steps.sources, steps.targets)), shape=(steps.n, steps.n))
    # SciPy 1.13 leaves the columns of a row in the order of the steps.
    forward.sort_indices()
    backward = forward.T.tocsr()
    if not (np.array_equal(forward.indptr, backward.indptr) and np.array_equal(forward.indices, backward.indices)):
        return None
    if np.array_equal(forward.data, backward.data):
        return LongWide.of(np.ones(steps.n))

    weights = [Fraction(1)]
    weight_numbers = {weights[0]: 0}

    @cache
    def weight_after(weight: int, there: int, back: int) -> int:
        """Give the number of the weight that balances a step, or −1 if the fractions have grown too large."""
        balanced = weights[weight] * rates[there - 1] / rates[back - 1]
        if max(balanced.numerator, balanced.denominator).bit_length() > _MAX_FRACTION_BITS:
            return -1
        if balanced not in weight_numbers:
            weight_numbers[balanced] = len(weights)
            weights.append(balanced)
        return weight_numbers[balanced]

    order, parents = breadth_first_order(forward, 0)
    children, parents = order[1:], parents[order[1:]]
    tree = np.stack([children, parents, forward[parents, children], backward[parents, children]], axis=1)
    by_trait = np.zeros(steps.n, dtype=np.int64)
    for child, parent, there, back in tree.tolist():
        by_trait[child] = weight_after(int(by_trait[parent]), there, back)
        if by_trait[child] < 0:
            return None

    shape = (len(weights), len(rates) + 1, len(rates) + 1)
    cases = np.ravel_multi_index((np.repeat(by_trait, np.diff(forward.indptr)), forward.data, backward.data), shape)
    distinct_cases, first_places = np.unique(cases, return_index=True)
    expected = by_trait[forward.indices[first_places]]
    if (
        len(distinct_cases) > _MAX_FRACTIONS
        or (by_trait[forward.indices] != expected[np.searchsorted(distinct_cases, cases)]).any()
    ):
        return None
    checks = np.stack([*np.unravel_index(distinct_cases, shape), expected], axis=1).tolist()
    if any(weight_after(weight, there, back) != balanced for weight, there, back, balanced in checks):
        return None
    with working_precision(128):
        return LongWide.of_balls([arb(weight.numerator) / weight.denominator for weight in weights])[by_trait]
