"""Uphill walks against exact fractions over all paths, a simulation, and sums over forests."""

import math
import random
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from oracles import cube

import loopforest as lf
from loopforest.engine.numbers.wide import Wide
from loopforest.engine.walks import uphill_chain
from loopforest.engine.walks.uphill import uphill_walk
from loopforest.engine.walks.uphill_chain import UPHILL_RULES, UphillChain
from loopforest.engine.walks.uphill_numbers import arithmetics


def shares(model, names):
    is_start = np.isin(model.traits, names)
    return Wide.of(is_start / is_start.sum())


def walk(model, starts, rule="proportional", to=None, max_steps=None, top=5, tolerance=1e-10):
    targets = None if to is None else np.isin(model.traits, to)
    return uphill_walk(
        model, rule=rule, start=shares(model, starts), targets=targets, max_steps=max_steps, top=top,
        tolerance=tolerance,
    )  # fmt: skip


def fraction(numbers, index):
    if numbers.mantissas[index] == 0:
        return Fraction(0)
    return Fraction(numbers.mantissas[index]) * Fraction(2) ** int(numbers.exponents[index])


def midpoint(ball):
    mantissa, exponent = map(int, ball.mid().man_exp())
    return mantissa * Fraction(2) ** exponent


def assert_within(computed, exact, error):
    assert abs(computed - exact) <= Fraction(error) * exact


def step_rates(model, rule, to=None):
    """For each trait, the exact rate of its step to each other."""
    growth = {trait: Fraction(str(rate)) for trait, rate in zip(model.traits, model.growth, strict=True)}
    rates = {trait: {} for trait in model.traits}
    for edge in model.mutations:
        rate, gain = Fraction(str(edge.rate)), growth[edge.target] - growth[edge.source]
        if rate > 0 and gain > 0 and edge.source not in (to or ()):
            rates[edge.source][edge.target] = rate * gain if rule == "proportional" else rate
    if rule == "greedy":
        for source, steps in rates.items():
            fittest = max(map(growth.get, steps), default=None)
            rates[source] = {target: rate for target, rate in steps.items() if growth[target] == fittest}
    return rates


def all_paths(model, starts, rule, to=None, max_steps=None):
    rates = step_rates(model, rule, to)

    def extend(path, chance):
        steps = rates[path[-1]]
        if not steps or len(path) - 1 == max_steps:
            yield path, chance
            return
        for target, rate in steps.items():
            yield from extend((*path, target), chance * rate / sum(steps.values()))

    return {path: chance for start in starts for path, chance in extend((start,), Fraction(1, len(starts)))}


def awkward_model(seed):
    """It has ties, near ties of every depth, rates of zero, and at times numbers far beyond doubles."""
    rng = random.Random(seed)
    growth = ["0", "-0.7", "1", "1.0", "1.0000001", "1.000000000003", f"1.{'0' * 29}1", "1/3", "2.5", "0.1", "7e5"]
    rates = ["0", "1", "0.3", "1e-8", "2/7", "1e-40"]
    if seed % 3 == 0:
        growth += ["1e-400", "3e-400", "1e-310", "1e300"]
        rates += ["1e-200", "1e-320", "1e-900", "1e300"]
    names = [f"t{number}" for number in range(rng.randint(1, 9))]
    edges = [(a, b, rng.choice(rates)) for a in names for b in names if a != b and rng.random() < 0.7]
    rng.shuffle(edges)
    return lf.Model({name: rng.choice(growth) for name in names}, edges)


@pytest.fixture(params=range(len(arithmetics())))
def each_arithmetic(request, monkeypatch):
    monkeypatch.setattr(uphill_chain, "arithmetics", lambda: arithmetics()[request.param :])


@pytest.mark.parametrize("rule", UPHILL_RULES)
def test_everything_agrees_with_fractions_over_all_paths(rule, each_arithmetic, monkeypatch):
    monkeypatch.setattr(uphill_chain, "_EDGES_PER_CHUNK", 7)
    for seed in range(60):
        monkeypatch.setattr(uphill_chain, "_STEPS_PASSED_PER_PICKED", 8 * (seed % 2))
        rng, model = random.Random(seed), awkward_model(seed)
        starts = rng.choice([model.traits, [model.traits[model.growth_rates().argmin()]]])
        to = rng.choice([None, None, rng.choices(model.traits, k=2)])
        max_steps, top = rng.choice([None, None, 0, 1, 2, 3]), rng.choice([1, 4, 1000])
        tolerance = rng.choice([1e-10, 1e-10, 1e-15])
        outcome = walk(model, starts, rule, to, max_steps, top, tolerance)
        paths, error = all_paths(model, starts, rule, to, max_steps), outcome.relative_error
        assert error <= tolerance

        for number, trait in enumerate(model.traits):
            assert_within(fraction(outcome.ends, number), sum(c for p, c in paths.items() if p[-1] == trait), error)
            assert_within(fraction(outcome.visits, number), sum(c for p, c in paths.items() if trait in p), error)
        assert_within(fraction(outcome.mean_steps, 0), sum(c * (len(p) - 1) for p, c in paths.items()), error)
        for edge, flow in zip(model.mutations, outcome.flows(), strict=True):
            exact = sum(c for p, c in paths.items() if (edge.source, edge.target) in pairwise(p))
            assert_within(Fraction(flow), exact if exact > 2.3e-308 else 0, error)

        wanted = {path: chance for path, chance in paths.items() if to is None or path[-1] in to}
        assert outcome.accessible_paths == (len(wanted) if len(starts) == 1 else None)
        assert len(dict(outcome.pathways)) == len(outcome.pathways)
        for (path, ball), exact in zip(outcome.pathways, sorted(wanted.values(), reverse=True)[:top], strict=True):
            assert_within(midpoint(ball), wanted[tuple(model.traits[trait] for trait in path)], error)
            assert_within(midpoint(ball), exact, error)


@pytest.mark.parametrize("max_steps", [None, 1, 2])
def test_the_chain_runs_forwards_and_backwards(max_steps, each_arithmetic):
    for seed in range(12):
        model = awkward_model(seed)
        goals = model.traits[::2]
        means, error = UphillChain(model, "proportional").backward(
            Wide.of(np.isin(model.traits, goals) * 1.0), max_steps
        )
        for number, start in enumerate(model.traits):
            paths = all_paths(model, [start], "proportional", max_steps=max_steps)
            exact = sum(chance for path, chance in paths.items() if path[-1] in goals)
            assert_within(fraction(means, number), exact, error)
            ends, end_error = uphill_chain.UphillChain(model, "proportional").forward(shares(model, [start]), max_steps)
            assert_within(sum(fraction(ends, model.traits.index(goal)) for goal in goals), exact, end_error)


def test_gains_that_are_taken_roughly_stay_within_the_bound(monkeypatch):
    monkeypatch.setattr(uphill_chain, "_MAX_STEPS_WITH_BEST_GAINS", 0)
    rng = random.Random(0)
    names = [f"t{number}" for number in range(10)]
    for digits in range(1, 20):
        growth = {name: f"1.{'0' * rng.randint(digits - 1, digits)}{rng.randrange(1000):03}" for name in names}
        model = lf.Model(growth, [(a, b, 1) for a in names for b in names if a != b and rng.random() < 0.5])
        outcome, paths = walk(model, names), all_paths(model, names, "proportional")
        for number, trait in enumerate(names):
            exact = sum(chance for path, chance in paths.items() if trait in path)
            assert_within(fraction(outcome.visits, number), exact, outcome.relative_error)


def rugged_model(seed, loci):
    rng = random.Random(seed)
    landscape = cube([round(rng.random(), 2) for _ in range(2**loci)], 1)
    edges = [(edge.source, edge.target, rng.randint(1, 5)) for edge in landscape.mutations]
    return lf.Model(dict(zip(landscape.traits, landscape.growth, strict=True)), edges)


@pytest.mark.parametrize("rule", UPHILL_RULES)
def test_a_direct_simulation_agrees(rule):
    model, rng, runs = rugged_model(1, loci=6), random.Random(2), 5000
    rates = step_rates(model, rule)
    visits = Counter()
    for trait in rng.choices(model.traits, k=runs):
        visits[trait] += 1
        while rates[trait]:
            [trait] = rng.choices(list(rates[trait]), list(map(float, rates[trait].values())))
            visits[trait] += 1
    for trait, chance in zip(model.traits, walk(model, model.traits, rule).visits.doubles(), strict=True):
        assert abs(visits[trait] - runs * chance) < 4.5 * math.sqrt(runs * chance * (1 - chance))


@pytest.mark.parametrize("rule", UPHILL_RULES)
def test_ends_are_sums_over_the_forests_in_which_only_ends_have_loops(rule):
    model = rugged_model(6, loci=3)
    rates = step_rates(model, rule)
    ends = {trait for trait in model.traits if not rates[trait]}
    assert len(ends) > 1
    steps = [(source, target, 1) for source in rates for target in rates[source]]
    step_graph = lf.Model(dict.fromkeys(model.traits, 0), steps)
    weights = {start: defaultdict(Fraction) for start in model.traits}
    for forest in lf.forests(step_graph, lf.Filter(max_loops=len(ends) - 1)):
        if {forest.root, *forest.loops} == ends:
            for start in forest.root_component:
                weights[start][forest.root] += math.prod(rates[source][target] for source, target in forest.edges)
    for start, by_end in weights.items():
        outcome = walk(model, [start], rule)
        for number, trait in enumerate(model.traits):
            assert_within(fraction(outcome.ends, number), by_end[trait] / sum(by_end.values()), outcome.relative_error)


def test_growth_rates_are_compared_as_exact_decimals():
    growth = {"one": 1, "above": "1 + 1e-30", "further": "1 + 3e-30", "two": 2, "root": "sqrt(2)^2"}
    model = lf.Model(growth, [("one", "above", 1), ("one", "further", 1), ("two", "root", 1), ("root", "two", 1)])
    assert walk(model, ["one"]).ends.doubles() == pytest.approx([0, 0.25, 0.75, 0, 0], rel=1e-14, abs=0)
    assert walk(model, ["one"], "greedy").ends.doubles().tolist() == [0, 0, 1, 0, 0]
    assert walk(model, ["two", "root"]).ends.doubles().tolist() == [0, 0, 0, 0.5, 0.5]


def test_a_gain_beyond_the_digits_that_are_kept_is_refused():
    model = lf.Model({"a": "exp(1)", "b": "exp(1) + 1e-375"}, [("a", "b", 1)])
    with pytest.raises(lf.QueryError, match="agree to so many digits"):
        walk(model, ["a"])
    assert walk(model, ["a"], "equal").ends.doubles().tolist() == [0, 1]


def test_only_plateaus_that_end_a_walk_are_reported():
    edges = [("a", "b", 1), ("b", "c", 1), ("c", "b", 1), ("c", "top", 1), ("d", "b", 0)]
    model = lf.Model({"a": 0, "b": 1, "c": 1, "d": 1, "top": 2}, edges)
    [notice] = walk(model, ["a"]).notices
    assert notice.startswith("Walks end at b, which has a neighbour of equal growth.")
    assert walk(model, ["c", "d"]).notices == ()
    assert walk(model, ["a"], to=["b"]).notices == ()
    [notice] = walk(cube([1] * 8, 1), ["000", "001"]).notices
    assert notice.startswith("Walks end at 2 traits that have a neighbour of equal growth: 000, 001.")


def leaky_chain(length, leak):
    """Each trait steps to the next at the rate 1, or out of the chain at the rate `leak`."""
    growth = {str(number): number for number in range(length + 1)} | {"out": length + 1}
    edges = [(str(number), str(number + 1), 1) for number in range(length)]
    return lf.Model(growth, edges + [(str(number), "out", leak) for number in range(length)])


@pytest.mark.parametrize(("length", "leak"), [(40, 9), (400, 9), (3000, 999)])
def test_a_tiny_chance_at_the_end_of_a_long_chain_is_right(length, leak):
    outcome = walk(leaky_chain(length, leak), ["0"], "equal", to=[str(length)])
    [(path, chance)] = outcome.pathways
    assert path == tuple(range(length + 1))
    for computed in (fraction(outcome.ends, length), midpoint(chance)):
        assert_within(computed, Fraction(1, leak + 1) ** length, outcome.relative_error)
    assert outcome.relative_error <= 1e-10


def test_paths_are_listed_where_millions_tie():
    loci = 12
    outcome = walk(cube([number.bit_count() for number in range(2**loci)], 1e-8), ["0" * loci], top=20)
    assert outcome.accessible_paths == math.factorial(loci)
    assert len(dict(outcome.pathways)) == 20
    for _, chance in outcome.pathways:
        assert_within(midpoint(chance), Fraction(1, math.factorial(loci)), outcome.relative_error)


@pytest.mark.parametrize(
    ("forks", "shortcut", "count"), [(52, True, 2**52 + 1), (53, False, 2**53), (53, True, None), (1100, False, None)]
)
def test_paths_are_counted_exactly_up_to_the_limit(forks, shortcut, count):
    growth = {str(number): number for number in range(2 * forks + 1)}
    edges = [(str(number), str(number + 1), 1) for number in range(2 * forks)]
    edges += [(str(number), str(number + 2), 1) for number in range(0, 2 * forks, 2)]
    if shortcut:
        edges.append(("0", str(2 * forks), 1))
    assert walk(lf.Model(growth, edges), ["0"]).accessible_paths == count


def test_a_limit_on_the_steps_that_takes_too_much_work_is_refused(monkeypatch):
    monkeypatch.setattr(uphill_chain, "_MAX_TIMED_STEPS", 1000)
    model = leaky_chain(100, 1)
    assert walk(model, ["0"], "equal", max_steps=50).ends.doubles()[50] == 2.0**-50
    with pytest.raises(lf.ModelError, match="Lower steps, or leave it out"):
        walk(model, model.traits, max_steps=50)


def test_ends_are_given_even_if_paths_are_too_many_to_rank(monkeypatch):
    monkeypatch.setattr(uphill_chain, "_MAX_TIMED_TRAITS", 10)
    outcome = walk(leaky_chain(100, 1), ["0"], "equal", max_steps=50)
    assert outcome.ends.doubles()[50] == 2.0**-50
    assert not outcome.pathways
    assert outcome.notices[0].startswith("No paths are listed")
