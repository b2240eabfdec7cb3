"""The law of the draws, against all forests of small models and against determinants of larger ones."""

import math
import re
from collections import Counter, defaultdict
from functools import cache, partial
from itertools import pairwise

import mpmath
import networkx as nx
import numpy as np
import pytest
from oracles import brute_force, cube, graph_model, random_model, weigher
from scipy import stats

import loopforest as lf
from loopforest.engine.sampling import branches, effort, routes, stepwise, walks
from loopforest.engine.sampling import sampler as sampler_module
from loopforest.queries import question
from loopforest.queries.samples.sampler import make_sampler

DRAWS = 4000
# A few thousand frequencies are tested, all with fixed seeds.
SIGNIFICANCE = 1e-6


def both_ways(*edges):
    return [edge for source, target, rate in edges for edge in ((source, target, rate), (target, source, rate))]


def square(growth, rate):
    return lf.Model(
        dict(zip("abcd", growth, strict=True)), both_ways(*((*pair, rate) for pair in ("ab", "bc", "cd", "da")))
    )


MODELS = {
    "random": random_model(1, 5),
    "one-way edges": random_model(2, 5, density=0.35),
    "weak mutation": square([1, 0.5, 0.2, 0.6], 0.03),
    "negative loops": square([1, 0.2, 0.98, 0.97], 0.2),
    "equal growth": lf.Model(
        dict.fromkeys("abcd", 1),
        [*both_ways(("a", "b", 1), ("b", "c", 2), ("c", "d", 1)), ("d", "a", 3), ("a", "c", 1)],
    ),
    "tied peaks": square([1, 0.5, 1, 0.4], 0.1),
    "zero rates": lf.Model(
        {"a": 1, "b": 0.5, "c": 0.7, "d": 0},
        [*both_ways(("a", "b", 1), ("b", "c", 1), ("c", "d", 0)), ("a", "c", 0), ("c", "a", 2), ("d", "a", 1)],
    ),
    "reducible": lf.Model(
        {"before": 0.1, "a": 3, "b": 2.5, "after": 0.3, "end": 0.2},
        [("before", "a", 1), *both_ways(("a", "b", 1)), ("a", "after", 0.3), ("b", "after", 0.5), ("after", "end", 1)],
    ),
    "discrete time": lf.Model(
        {"a": 1.2, "b": 0.9, "c": 1.1}, both_ways(("a", "b", 0.3), ("b", "c", 0.2), ("a", "c", 0.1)), time="discrete"
    ),
    "one trait": lf.Model({"a": 1}),
}


def use_popping(patch):
    patch.setattr(branches, "_MIN_DENSE_SHARE", 2)
    patch.setattr(branches, "_MAX_RARE_CHANCE", 0.7)


def use_walking(patch):
    patch.setattr(branches, "_MIN_DENSE_SHARE", -1)
    patch.setattr(routes, "_MAX_QUICK_STEPS", 0)


def use_stepwise(patch):
    patch.setattr(routes, "_MAX_STEPS_IF_TINY", -1)
    patch.setattr(routes, "_MAX_QUICK_STEPS", 0)
    patch.setattr(sampler_module, "_MAX_EDGES_TO_MERGE", -1)


def use_sparse_method(patch):
    use_popping(patch)
    patch.setattr(question, "_choose_method", lambda *arguments: "sparse")
    patch.setattr(routes, "MAX_TRAITS", 0)
    patch.setattr(routes, "_MAX_QUICK_STEPS", 1)
    patch.setattr(walks, "_MAX_TABULATED_TRAITS", 0)


@cache
def weighted_forests(model, mean_fitness=None):
    """List all forests with their weights. A loop that is 0 but for the oracle's rounding leaves its forests out."""
    weigh = weigher(model, mean_fitness)
    weights = {forest: weigh(forest) for forest in brute_force(model)}
    zero_loops = {trait for trait in model.traits if abs(weigh(lf.Forest("", (trait,), (), ()))) < 1e-150}
    return {forest: weight for forest, weight in weights.items() if weight and zero_loops.isdisjoint(forest.loops)}


def path_in(forest, anchor):
    path = [anchor]
    while path[-1] != forest.root:
        path.append(dict(forest.edges)[path[-1]])
    return tuple(path)


def drawn_forests(model, sampler, root, count=DRAWS, seed=1):
    """Count the draws of each forest with each sign."""
    counts = Counter()
    names, graph = model.traits, model.graph
    for batch in sampler.forests(root, count, seed):
        for number, (start, end) in enumerate(pairwise(batch.offsets)):
            key = (tuple(batch.edges[start:end].tolist()), batch.in_component[start:end].tobytes(), batch.signs[number])
            counts[key] += int(batch.counts[number])
    forests = Counter()
    for (edges, in_component, sign), draws in counts.items():
        pairs = tuple((names[graph.sources[edge]], names[graph.targets[edge]]) for edge in edges)
        component = {names[root], *(source for (source, _), inside in zip(pairs, in_component, strict=True) if inside)}
        loops = tuple(name for name in names if name != names[root] and name not in dict(pairs))
        forests[lf.Forest(names[root], loops, pairs, tuple(filter(component.__contains__, names))), sign] += draws
    return forests


def drawn_paths(model, sampler, root, count=DRAWS, seed=1):
    counts = Counter()
    for batch in sampler.paths(root, count, seed):
        for (start, end), draws in zip(pairwise(batch.offsets), batch.counts.tolist(), strict=True):
            counts[tuple(model.traits[trait] for trait in batch.traits[start:end])] += draws
    return counts


def assert_law(counts, weights, draws=DRAWS):
    """Hold each frequency to its exact binomial bounds, and all of them together to a chi-square test."""
    assert counts.total() == draws
    assert set(counts) <= set(weights)
    total = mpmath.fsum(weights.values())
    chances = np.array([float(weight / total) for weight in weights.values()])
    observed = np.array([counts[key] for key in weights])
    assert stats.binom.cdf(observed, draws, chances).min() > SIGNIFICANCE / len(chances)
    assert stats.binom.sf(observed - 1, draws, chances).min() > SIGNIFICANCE / len(chances)
    expected = draws * chances
    common = expected > 10
    if common.any():
        assert stats.chi2.sf(((observed - expected)[common] ** 2 / expected[common]).sum(), common.sum()) > SIGNIFICANCE


def assert_true_to_all_forests(model, anchor=None, mean_fitness=None, draws=DRAWS):
    sampler = make_sampler(model, anchor, mean_fitness)
    anchor = model.traits[sampler.anchor]
    joined = {
        forest: w for forest, w in weighted_forests(model, mean_fitness).items() if anchor in forest.root_component
    }
    anchors_total = mpmath.fsum(abs(weight) for forest, weight in joined.items() if forest.root == anchor)
    for root, name in enumerate(model.traits):
        weights = {forest: weight for forest, weight in joined.items() if forest.root == name}
        assert sampler.reaches(root) == bool(weights)
        if not weights:
            assert not list(sampler.forests(root, draws, 1)) and not list(sampler.paths(root, draws, 1))
            continue
        total = mpmath.fsum(map(abs, weights.values()))
        assert sampler.log10_total(root) == pytest.approx(float(mpmath.log10(total / anchors_total)), abs=1e-9)

        forests = drawn_forests(model, sampler, root, draws)
        assert_law(forests, {(forest, mpmath.sign(weight)): abs(weight) for forest, weight in weights.items()}, draws)
        mean_sign = sum(sign * count for (_, sign), count in forests.items()) / draws
        assert mean_sign == pytest.approx(float(mpmath.fsum(weights.values()) / total), abs=5 / math.sqrt(draws))

        path_weights = defaultdict(mpmath.mpf)
        for forest, weight in weights.items():
            path_weights[path_in(forest, anchor)] += weight
        assert_law(drawn_paths(model, sampler, root, draws), path_weights, draws)


@pytest.mark.parametrize("use_method", [use_popping, use_walking, use_stepwise, use_sparse_method])
@pytest.mark.parametrize("kind", MODELS)
def test_every_method_draws_by_weight_from_two_anchors(kind, use_method, monkeypatch):
    model = MODELS[kind]
    use_method(monkeypatch)
    shares = lf.solve(model).response_growth
    assert_true_to_all_forests(model)
    assert_true_to_all_forests(model, model.traits[np.where(shares > 0, shares, np.inf).argmin()])


@pytest.mark.parametrize("seed", range(8))
def test_random_reducible_models(seed):
    assert_true_to_all_forests(random_model(seed, 5, connected=False, low=-2, density=0.4))


@pytest.mark.parametrize("rate", ["1e-9", "1e-60"])
@pytest.mark.parametrize("growth", [[1, 0.5, 0.2, 0.6], [1, 0.5, 1, 0.4]])
def test_ends_between_which_a_walk_would_circle_for_ever(growth, rate):
    assert_true_to_all_forests(square(growth, rate), "b")


def test_stepwise_draw_beyond_the_range_of_doubles():
    """From the far corner to a neighbour of the peak, the shares have a limit as mutation gets rare."""
    growth = [0, 0.1, 0.3, 0.5, 0.2, 0.7, 0.4, 1]
    pathways = lf.explain(cube(growth, "1e-200"), "011", anchor="000", top=30).pathways
    model = cube(growth, "1e-200")
    assert_law(drawn_paths(model, make_sampler(model, "000"), 3), {way.path: way.share for way in pathways})


@pytest.mark.parametrize("mean_fitness", ["0.9", "1", "1.5"])
def test_measured_mean_fitness(mean_fitness):
    assert_true_to_all_forests(MODELS["weak mutation"], mean_fitness=mean_fitness)
    assert_true_to_all_forests(MODELS["reducible"], "before", mean_fitness=f"{float(mean_fitness) + 2.5}")


@pytest.mark.parametrize("loci", [6, 9])
def test_a_root_far_below_doubles_takes_its_mutations_in_any_order(loci):
    model = cube([-bin(genotype).count("1") for genotype in range(2**loci)], "1e-100")
    sampler, root = make_sampler(model), 2**loci - 1
    assert sampler.log10_total(root) == pytest.approx(-100 * loci, abs=1e-9)
    last_steps = Counter()
    for path, count in drawn_paths(model, sampler, root).items():
        assert len(path) == loci + 1
        last_steps[path[-2]] += count
    assert_law(last_steps, {model.traits[root ^ (1 << locus)]: 1 for locus in range(loci)})


@pytest.mark.parametrize(("mu", "anchor"), [(1e-3, None), (0.05, None), (1e-3, "000000000")])
def test_edges_of_a_large_model_match_the_derivative_of_its_determinant(mu, anchor):
    growth = np.random.default_rng(0).uniform(0, 1, 512).round(4)
    growth[[77, 300]] = 1.5, 1.4999
    model = cube(growth.tolist(), mu)
    sampler = make_sampler(model, anchor)
    root = 77 if anchor else 511
    flows = np.zeros((512, 512))
    flows[model.graph.targets, model.graph.sources] = mu
    flows -= np.diag(flows.sum(axis=0))
    loops = np.abs(np.linalg.eigvalsh(np.diag(growth) + flows)[-1] - growth)

    def log_weight(root, factor):
        matrix = np.diag(loops) - factor * flows
        return np.linalg.slogdet(np.delete(np.delete(matrix, sampler.anchor, axis=0), root, axis=1))[1]

    log_total = log_weight(root, 1) - log_weight(sampler.anchor, 1)
    assert sampler.log10_total(root) == pytest.approx(log_total / math.log(10), abs=1e-6)
    mean_edges = (log_weight(root, math.exp(1e-3)) - log_weight(root, math.exp(-1e-3))) / 2e-3
    edges = np.concatenate([np.diff(batch.offsets).repeat(batch.counts) for batch in sampler.forests(root, DRAWS, 1)])
    assert edges.mean() == pytest.approx(mean_edges, abs=5 * edges.std() / math.sqrt(DRAWS))


def test_a_seed_and_a_root_give_one_sample_whatever_else_is_drawn():
    model = MODELS["random"]
    fresh, used = make_sampler(model), make_sampler(model)
    for root in range(5):
        drawn_paths(model, used, root)
        drawn_forests(model, used, root, seed=2)
    root = (fresh.anchor + 1) % 5
    assert (
        drawn_forests(model, fresh, root)
        == drawn_forests(model, used, root)
        != drawn_forests(model, used, root, seed=2)
    )
    assert drawn_paths(model, fresh, root) == drawn_paths(model, used, root)


def test_batches_stay_small(monkeypatch):
    monkeypatch.setattr(sampler_module, "_MAX_BATCH_SIZE", 300)
    sampler = make_sampler(MODELS["random"])
    for batches in (sampler.forests(0, 1000, 1), sampler.paths(0, 1000, 1)):
        assert [batch.counts.sum() for batch in batches] == [128, 300, 300, 272]


@pytest.mark.parametrize("use_method", [use_popping, use_walking])
def test_forests_behind_a_weak_link_are_refused_while_paths_are_drawn(use_method, monkeypatch):
    use_method(monkeypatch)
    monkeypatch.setattr(effort, "MAX_STEPS_PER_DRAW", 200)
    model = lf.Model(dict.fromkeys("abcd", 1), both_ways(("a", "b", 1), ("b", "c", 1e-12), ("c", "d", 1)))
    sampler = make_sampler(model, "a")
    with pytest.raises(lf.QueryError, match=r"forests of 'b' cannot be drawn.*only pathways"):
        list(sampler.forests(1, 1000, 1))
    assert drawn_paths(model, sampler, 3) == {tuple("abcd"): DRAWS}


@pytest.mark.parametrize("loci", [6, 9])
def test_slow_walks_are_refused_with_remedies_that_work(loci, monkeypatch):
    monkeypatch.setattr(routes, "_MAX_TRIAL_STEPS", (200,))
    monkeypatch.setattr(stepwise, "_MAX_WORK", 1e5)
    model = cube([bin(genotype).count("1") for genotype in range(2**loci)], 1e-6)
    sampler, root = make_sampler(model, "0" * loci), 7
    with pytest.raises(lf.QueryError, match=f"neither is the leading trait '{'1' * loci}'"):
        list(sampler.paths(root, 100, 1))
    assert drawn_paths(model, sampler, 2**loci - 1).total() == DRAWS
    assert drawn_paths(model, make_sampler(model), root).total() == DRAWS


def test_a_plateau_is_named_as_the_reason(monkeypatch):
    monkeypatch.setattr(routes, "_MAX_TRIAL_STEPS", (200,))
    ring = graph_model(nx.cycle_graph(300))
    model = lf.Model(dict.fromkeys(ring.traits, 1), ring.mutations, ring.parameters)
    with pytest.raises(lf.QueryError, match="plateau"):
        list(make_sampler(model).paths(150, 100, 1))


@pytest.mark.parametrize("kind", ["forests", "paths"])
def test_a_sample_of_draws_that_circle_is_refused_with_a_size_that_works(kind, monkeypatch):
    monkeypatch.setattr(effort, "_MAX_STEPS_WITHOUT_CIRCLING", 0)
    monkeypatch.setattr(effort, "_MAX_CIRCLING_STEPS", 1e5)
    model = lf.Model(dict.fromkeys("abcd", 1), both_ways(("a", "b", 1), ("b", "c", 0.02), ("c", "d", 1)))
    sampler = make_sampler(model, "a")
    draw = partial(sampler.forests, 0) if kind == "forests" else partial(sampler.paths, 3)
    with pytest.raises(lf.QueryError, match="circles for about") as refusal:
        next(draw(10**6, 1))
    size = int(re.search(r"sample=(\d+)", str(refusal.value))[1])
    assert sum(batch.counts.sum() for batch in draw(size, 1)) == size
