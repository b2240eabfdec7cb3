"""The errors that a sample states, against the scatter of its estimates over many seeds."""

import math

import numpy as np
import oracles
import pytest

import loopforest as lf
from loopforest.queries.samples.notices import sample_notices, share_error, signs_cancel, total_error
from loopforest.queries.samples.sampler import make_sampler
from loopforest.storage.samples.record import RootDraws, SampleRecord

SEEDS = 200
SIZE = 500
# The scatter of 200 estimates is itself uncertain by 5%, so this is four standard errors.
SCATTER_TOLERANCE = 0.2


def square(mu):
    growth = {"a": 0.2, "b": 0.9, "c": 0.5, "d": 1.0}
    pairs = ["ab", "ac", "bd", "cd"]
    return lf.Model(growth, [(*ends, mu) for pair in pairs for ends in (pair, pair[::-1])])


def exact_shares(model, anchor, root):
    """Give the share of the forests with each edge."""
    weigh = oracles.weigher(model)
    forests = [f for f in oracles.brute_force(model) if f.root == root and anchor in f.root_component]
    total = sum(map(weigh, forests))
    edges = [(mutation.source, mutation.target) for mutation in model.mutations]
    return np.array([float(sum(weigh(f) for f in forests if edge in f.edges) / total) for edge in edges])


def estimate(model, sampler, root, seed):
    """Give the estimates of `exact_shares` from one seed, and the tally of its draws."""
    sums = np.zeros(len(model.mutations))
    negative = 0
    for batch in sampler.forests(model.traits.index(root), SIZE, seed):
        np.add.at(sums, batch.edges, np.repeat(batch.signs * batch.counts, np.diff(batch.offsets)))
        negative += int(batch.counts[batch.signs < 0].sum())
    draws = RootDraws(root, SIZE, negative, 0.0)
    return sums / draws.net, draws


@pytest.mark.parametrize(
    ("mu", "anchor", "root", "has_signs"),
    [(0.02, "d", "a", False), (0.3, "d", "c", True), (0.3, "a", "d", True), (0.3, "c", "a", True)],
)
def test_stated_errors_are_calibrated(mu, anchor, root, has_signs):
    model = square(mu)
    sampler = make_sampler(model, anchor)
    shares, tallies = zip(*(estimate(model, sampler, root, seed) for seed in range(SEEDS)), strict=True)
    assert any(tally.negative for tally in tallies) == has_signs

    exact = exact_shares(model, anchor, root)
    errors = np.array(shares) - exact
    stated = np.array([share_error(tally) for tally in tallies])
    scatter = np.sqrt(np.mean((errors / stated[:, None]) ** 2, axis=0))[(exact >= 0) & (exact <= 1)]
    # The bound holds for every share, and is not idle.
    assert 0.6 < scatter.max() < 1 + SCATTER_TOLERANCE

    totals = np.array([tally.net for tally in tallies])
    stated_for_total = np.mean([total_error(tally) for tally in tallies])
    assert totals.std() / totals.mean() == pytest.approx(stated_for_total, rel=SCATTER_TOLERANCE)


@pytest.mark.parametrize("negative", [0, 3, 10, 17, 30, 45])
def test_the_stated_error_is_that_of_the_worst_event(negative):
    draws = RootDraws("a", 100, negative, 0.0)
    worst = 0
    for positive_inside in range(100 - negative + 1):
        for negative_inside in range(negative + 1):
            share = (positive_inside - negative_inside) / draws.net
            inside = positive_inside + negative_inside
            if 0 <= share <= 1:
                worst = max(worst, math.sqrt(inside * (1 - share) ** 2 + (100 - inside) * share**2) / draws.net)
    assert share_error(draws) == pytest.approx(worst, rel=1e-3)


@pytest.mark.parametrize(
    ("drawn", "negative", "cancels"),
    [(1, 0, False), (1, 1, True), (20, 1, False), (1000, 370, False), (1000, 900, True), (10**5, 49_000, True)],
)
def test_when_signs_cancel(drawn, negative, cancels):
    assert signs_cancel(RootDraws("a", drawn, negative, 0.0)) == cancels


def notices(*, forests=False, pathways=False, weight=False, roots=None):
    draws = (RootDraws("a", 10_000, 0, 0.0), RootDraws("b", 10_000, 4_990, 0.0), RootDraws("c", 0, 0, 0.0))
    record = SampleRecord(square(0.1), "d", ("a", "b", "c"), ("c",), 10_000, 7, (), {}, draws)
    return sample_notices(record, reads_forests=forests, reads_pathways=pathways, reads_weight=weight, roots=roots)


def test_a_notice_gives_the_anchor_the_error_and_the_smallest_share():
    [notice] = notices(forests=True, weight=True, roots=["a"])
    for words in ("sample of 10,000 draws", "in which d leads to the root", "at most 0.005", "under about 0.0003"):
        assert words in notice
    assert notices() == []


def test_cancelled_signs_refuse_only_weights():
    with pytest.raises(lf.QueryError, match="cancel nearly all for the root b"):
        notices(forests=True, weight=True)
    assert "cancel nearly all" in notices(forests=True)[0]
    of_paths, of_dying_root = notices(pathways=True)
    assert "at most 0.005" in of_paths
    assert "from the anchor d to c" in of_dying_root
