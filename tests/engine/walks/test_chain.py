"""Walks that can turn back, against linear algebra in high precision, sums over forests and a simulation."""

import itertools
import random
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest

import loopforest as lf
from loopforest.engine.errors import ModelTooLarge, QueryError
from loopforest.engine.numbers.wide import Wide
from loopforest.engine.walks import chain, elimination, long_run
from loopforest.engine.walks.chain import drift_walk, neutral_walk


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(120):
        yield


def model_of(growth, edges, **options):
    return lf.Model({f"t{k}": g for k, g in enumerate(growth)}, [(f"t{a}", f"t{b}", m) for a, b, m in edges], **options)


def random_parts(seed, n, density=0.5):
    rng = random.Random(seed)
    growth = [f"{rng.uniform(1, 2):.3f}" for _ in range(n)]
    pairs = [(a, b) for a, b in itertools.permutations(range(n), 2) if b == (a + 1) % n or rng.random() < density]
    return growth, [(a, b, f"{rng.randint(1, 99)}e-{rng.randint(5, 12)}") for a, b in pairs]


def cube_parts(loci, back="1e-8"):
    rng = random.Random(loci)
    growth = [f"{rng.uniform(1, 2):.6f}" for _ in range(2**loci)]
    pairs = [(a, a ^ (1 << locus)) for a in range(2**loci) for locus in range(loci)]
    return growth, [(a, b, "1e-8" if a < b else back) for a, b in pairs]


def walk(model, population=None, *, start=0, to=None, top=0, generation_time=1):
    traits = np.arange(len(model.traits))
    options = {
        "start": Wide.of((traits == start).astype(float)),
        "targets": None if to is None else np.isin(traits, to),
        "top": top,
        "tolerance": 1e-10,
    }
    if population is None:
        return neutral_walk(model, **options)
    return drift_walk(model, population=population, generation_time=generation_time, **options)


def kimura(growth, edges, population, generation_time="1", discrete=False):
    rates = {}
    for a, b, text in edges:
        old, new, rate = mp.mpf(growth[a]), mp.mpf(growth[b]), mp.mpf(text)
        s = (mp.log(new / old) if discrete else new - old) * mp.mpf(generation_time)
        if s != 0:
            rate *= population * mp.expm1(-2 * s) / mp.expm1(-2 * population * s)
        rates[a, b] = rate / old if discrete else rate
    return rates


def numbers(wide):
    return [mp.ldexp(float(m), int(e)) if m else mp.mpf(0) for m, e in zip(wide.mantissas, wide.exponents, strict=True)]


def assert_within(wide, exact, error):
    for computed, expected in zip(numbers(wide), exact, strict=True):
        assert abs(computed - expected) <= error * expected


def forests(rates, n, roots):
    """Yield each forest with these roots, as its weight and the path from every trait."""
    others = [trait for trait in range(n) if trait not in roots]
    for choice in itertools.product(*[[b for a, b in rates if a == trait] for trait in others]):
        after = dict(zip(others, choice, strict=True))
        paths = [[trait] for trait in range(n)]
        for path in paths:
            while path[-1] in after and len(path) <= n:
                path.append(after[path[-1]])
        if all(path[-1] in roots for path in paths):
            yield mp.fprod(rates[edge] for edge in after.items()), paths


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("population", [1, 2, 100, 10**6, 10**9, 10**15])
def test_every_answer_is_a_ratio_of_forest_sums(population, time):
    n, ends = 6, [3, 5]
    growth, edges = random_parts(population, n)
    growth[1] = growth[0] + "00000000000000000001"
    growth[4] = growth[3]
    rates = kimura(growth, edges, population, "0.7", time == "discrete")
    outcome = walk(model_of(growth, edges, time=time), population, to=ends, top=4, generation_time=0.7)
    error = outcome.relative_error
    assert error < 1e-14 or np.finfo(np.longdouble).nmant < 63

    by_path = {}
    for weight, paths in forests(rates, n, ends):
        by_path[tuple(paths[0])] = by_path.get(tuple(paths[0]), 0) + weight
    total = sum(by_path.values())
    assert_within(outcome.ends, [sum(w for p, w in by_path.items() if p[-1] == k) / total for k in range(n)], error)
    likeliest = sorted(by_path.values(), reverse=True)[:4]
    assert outcome.pathways_proven
    for (path, chance), weight in zip(outcome.pathways, likeliest, strict=True):
        assert_within(Wide.of_ball(chance), [weight / total], error)
        assert_within(Wide.of_ball(chance), [by_path[path] / total], error)

    transient = [k for k in range(n) if k not in ends]
    times = [sum(w for w, paths in forests(rates, n, [*ends, k]) if paths[0][-1] == k) / total for k in transient]
    visits = [t * sum(q for (a, _), q in rates.items() if a == k) for k, t in zip(transient, times, strict=True)]
    assert_within(outcome.visits[transient], visits, error)
    assert_within(outcome.mean_time, [sum(times)], error)
    assert_within(outcome.mean_steps, [sum(visits)], error)
    trees = [sum(weight for weight, _ in forests(rates, n, [k])) for k in range(n)]
    assert_within(outcome.long_run, [weight / sum(trees) for weight in trees], error)


def times_in_mpmath(rates, n, end):
    """Eliminate one trait at a time, from a start at trait 0."""
    q = [[rates.get((a, b), mp.mpf(0)) for b in range(n)] for a in range(n)]
    q[end] = [mp.mpf(b == 0) for b in range(n)]
    order = [end, *(k for k in range(n) if k != end)]
    outflows = {}
    for place in range(n - 1, 0, -1):
        k, rest = order[place], order[:place]
        outflows[k] = mp.fsum(q[k][b] for b in rest)
        for a in rest:
            if q[a][k]:
                share = q[a][k] / outflows[k]
                for b in rest:
                    q[a][b] += share * q[k][b]
    times = {end: mp.mpf(1)}
    for k in order[1:]:
        times[k] = mp.fsum(time * q[a][k] for a, time in times.items()) / outflows[k]
    return [times[k] for k in range(n) if k != end]


@pytest.mark.parametrize(("density", "max_plain"), [(0.04, 0), (0.04, 400), (1, 0)])
@pytest.mark.parametrize("population", [10, 5000, 10**9])
def test_rounds_and_blocks_agree_with_mpmath(population, density, max_plain, monkeypatch):
    monkeypatch.setattr(elimination, "_BLOCK", 7)
    monkeypatch.setattr(elimination, "_MAX_PLAIN", max_plain)
    monkeypatch.setattr(elimination, "_ROWS_AT_ONCE", 11)
    growth, edges = random_parts(1, 40, density)
    rates = kimura(growth, edges, population)
    outcome = walk(model_of(growth, edges), population, to=[39])
    times = times_in_mpmath(rates, 40, 39)
    visits = [time * sum(q for (a, _), q in rates.items() if a == k) for k, time in enumerate(times)]
    assert_within(outcome.visits, [*visits, 1], outcome.relative_error)
    assert_within(outcome.mean_time, [sum(times)], outcome.relative_error)


def test_a_seeded_simulation_agrees():
    growth, edges = random_parts(3, 5, density=1)
    edges = [(a, b, "1e-6") for a, b, _ in edges]
    rates = {edge: float(rate) for edge, rate in kimura(growth, edges, 3).items()}
    outcome = walk(model_of(growth, edges), 3, to=[3, 4], top=1)
    rng, runs = random.Random(0), 5000
    taken, time, direct = dict.fromkeys(rates, 0), 0, 0
    for _ in range(runs):
        path = [0]
        while path[-1] < 3:
            wait, edge = min((rng.expovariate(rate), edge) for edge, rate in rates.items() if edge[0] == path[-1])
            time += wait
            taken[edge] += 1
            path = path[: path.index(edge[1]) + 1] if edge[1] in path else [*path, edge[1]]
        direct += tuple(path) == outcome.pathways[0][0]
    assert outcome.flows() == pytest.approx([count / runs for count in taken.values()], abs=0.05)
    assert outcome.mean_time.doubles()[0] == pytest.approx(time / runs, rel=0.05)
    assert float(outcome.pathways[0][1]) == pytest.approx(direct / runs, abs=0.03)


def test_a_closed_class_traps_some_walks():
    model = model_of([0] * 6, [(0, 1, 1), (0, 2, "1e-400"), (2, 3, 1), (3, 2, 1), (3, 1, 0), (4, 5, 1), (5, 4, 1)])
    outcome = walk(model, top=3)
    assert_within(outcome.never, [mp.mpf("1e-400")], outcome.relative_error)
    assert outcome.endless.tolist() == [False, False, True, True, False, False]
    assert outcome.mean_steps is None and outcome.mean_time is None
    assert outcome.flows().tolist() == [1, 0, np.inf, np.inf, 0, 0, 0]
    assert [path for path, _ in outcome.pathways] == [(0, 1)]
    drifting = walk(model, 10, to=[1])
    assert drifting.long_run is None
    assert "depends on the start" in drifting.notices[0]


def test_a_start_that_is_an_end_takes_no_time():
    outcome = walk(model_of([2, 1], [(0, 1, 1), (1, 0, 1)]), 10, top=2)
    assert outcome.ends.doubles().tolist() == [1, 0]
    assert outcome.mean_time.doubles().tolist() == [0]
    assert [(path, float(chance)) for path, chance in outcome.pathways] == [((0,), 1)]


def test_a_trait_with_a_factor_of_zero_is_never_entered():
    outcome = walk(model_of([1, 0, 2], [(0, 1, 0.1), (0, 2, 0.1), (2, 0, 0.1)], time="discrete"), 1)
    assert outcome.ends.doubles().tolist() == [0, 0, 1]
    assert outcome.long_run.doubles() == pytest.approx([1 / 3, 0, 2 / 3], rel=1e-14, abs=0)


def test_a_long_chain_has_the_mean_time_of_the_gamblers_ruin():
    n = 5000
    edges = [(k, k + 1, 1) for k in range(n)] + [(k + 1, k, 2) for k in range(n)]
    outcome = walk(model_of([0] * (n + 1), edges), to=[n])
    assert outcome.relative_error < 1e-10
    assert_within(outcome.mean_time, [mp.mpf(sum(2 ** (k + 1) - 1 for k in range(n)))], outcome.relative_error)


@pytest.mark.parametrize("population", [20, 10**9])
def test_iteration_agrees_with_elimination(population, monkeypatch):
    model = model_of(*cube_parts(7))
    start = int(model.growth_rates().argmin())
    eliminated = walk(model, population, start=start)
    monkeypatch.setattr(chain, "MAX_DENSE_TRAITS", 4)
    monkeypatch.setattr(chain, "Elimination", None)
    iterated = walk(model, population, start=start)
    assert iterated.relative_error < 1e-11
    assert_within(iterated.visits, numbers(eliminated.visits), iterated.relative_error + eliminated.relative_error)


@pytest.mark.parametrize("back", ["1e-8", "3e-9"])
def test_reversible_mutation_needs_no_elimination(back, monkeypatch):
    monkeypatch.setattr(long_run, "Elimination", None)
    growth, edges = cube_parts(4, back)
    outcome = walk(model_of(growth, edges), 1000)
    bias = Fraction("1e-8") / Fraction(back)
    bias = mp.mpf(bias.numerator) / bias.denominator
    weights = [bias ** k.bit_count() * mp.exp(2 * 999 * mp.mpf(value)) for k, value in enumerate(growth)]
    assert_within(outcome.long_run, [weight / sum(weights) for weight in weights], outcome.relative_error)


def test_nearly_reversible_mutation_is_not_taken_for_reversible():
    growth, edges = cube_parts(2)
    edges[-1] = (*edges[-1][:2], "1.0000000001e-8")
    outcome = walk(model_of(growth, edges), 5)
    trees = [sum(weight for weight, _ in forests(kimura(growth, edges, 5), 4, [k])) for k in range(4)]
    assert_within(outcome.long_run, [weight / sum(trees) for weight in trees], outcome.relative_error)


def test_a_large_stiff_chain_is_refused_with_a_remedy(monkeypatch):
    monkeypatch.setattr(chain, "MAX_DENSE_TRAITS", 8)
    monkeypatch.setattr(elimination, "MAX_DENSE_TRAITS", 8)
    with pytest.raises(ModelTooLarge, match=r"63 traits.*uphill rule"):
        walk(model_of(*cube_parts(6)), 1000, to=[63])


@pytest.mark.parametrize("population", [10**19, 1e300])
def test_exponents_beyond_the_range_are_refused(population):
    with pytest.raises(QueryError, match="smaller population"):
        walk(model_of([1, 2], [(0, 1, 1), (1, 0, 1)]), population)
