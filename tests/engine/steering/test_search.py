"""`steer` against every sequence tried in exact fractions, and against two published studies."""

import itertools
import math
import random
import re
from collections import defaultdict
from fractions import Fraction

import pytest

import loopforest as lf
from loopforest.engine.steering import pairs as steering_pairs
from loopforest.engine.steering import products as steering_products
from loopforest.engine.steering import search as steering
from loopforest.engine.steering import size as steering_size
from loopforest.engine.steering import stage as steering_stage

pytestmark = pytest.mark.filterwarnings("ignore::loopforest.Notice")

RULES = ("proportional", "equal", "greedy")


@pytest.fixture(scope="module")
def mira():
    return lf.read_landscape(lf.examples()["mira-2015"], 1e-8)


def make_model(growth_by_condition, mutations):
    traits = list(next(iter(growth_by_condition.values())))
    conditions = {
        name: {f"r_{trait}": str(rate) for trait, rate in growth.items()}
        for name, growth in growth_by_condition.items()
    }
    return lf.Model({trait: f"r_{trait}" for trait in traits}, mutations, {f"r_{t}": 0 for t in traits}, conditions)


def step_chances(trait, growth, mutations, rule):
    uphill = {
        target: Fraction(rate)
        for source, target, rate in mutations
        if source == trait and Fraction(rate) > 0 and growth[target] > growth[trait]
    }
    if rule == "proportional":
        uphill = {target: rate * (growth[target] - growth[trait]) for target, rate in uphill.items()}
    if rule == "greedy":
        uphill = {target: rate for target, rate in uphill.items() if growth[target] == max(map(growth.get, uphill))}
    return {target: rate / sum(uphill.values()) for target, rate in uphill.items()} or {trait: 1}


def exact_ranking(growth_by_condition, mutations, goals, length, *, start, rule, steps, last, minimize):
    """Follow each sequence on its own. Sorting is stable, so ties stay in the dictionary's order."""
    tables = {
        name: {trait: step_chances(trait, growth, mutations, rule) for trait in growth}
        for name, growth in growth_by_condition.items()
    }
    ranking = []
    for sequence in itertools.product(tables, repeat=length):
        state = {trait: Fraction(weight, sum(start.values())) for trait, weight in start.items()}
        for name in [*sequence, last] if last else sequence:
            for _ in range(steps or len(tables[name])):
                moved = defaultdict(Fraction)
                for trait, share in state.items():
                    for target, chance in tables[name][trait].items():
                        moved[target] += share * chance
                state = moved
        ranking.append((sequence, sum(state.get(goal, 0) for goal in goals)))
    return sorted(ranking, key=lambda row: row[1] if minimize else -row[1])


def random_case(seed, rates):
    rng = random.Random(seed)
    traits = "abcdef"
    mutations = [(*pair, rng.choice(rates)) for pair in itertools.permutations(traits, 2) if rng.random() < 0.5]
    growth = {name: {trait: Fraction(rng.randint(1, 7), 10) for trait in traits} for name in "XYZ"}
    options = {
        "start": {trait: rng.randint(1, 3) for trait in rng.sample(traits, rng.randint(1, 3))},
        "rule": RULES[seed % 3],
        "steps": rng.choice([None, 1, 2]),
        "last": rng.choice([None, "Y"]),
        "minimize": rng.random() < 0.4,
    }
    return growth, mutations, rng.sample(traits, rng.randint(1, 2)), rng.randint(1, 4), options


def log10(fraction):
    return math.log10(fraction.numerator) - math.log10(fraction.denominator) if fraction else -math.inf


@pytest.mark.parametrize("seed", range(45))
def test_the_ranking_and_its_ties_are_those_of_exact_fractions(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(steering_pairs, "_PAIRS_PER_BLOCK", 3)
        monkeypatch.setattr(steering_products, "_COLUMNS_PER_PRODUCT", 2)
    if seed % 5 < 2:
        monkeypatch.setattr(steering_stage, "_MAX_TRAITS_IN_A_MATRIX", 0)
    growth, mutations, goals, length, options = random_case(seed, ["0", "0.1", "0.3", "0.7"])
    exact = exact_ranking(growth, mutations, goals, length, **options)
    top = (1, 4, 10, 100)[seed % 4]
    result = lf.steer(make_model(growth, mutations), goals, length, top=top, **options)
    assert [row.sequence for row in result.ranking] == [sequence for sequence, _ in exact[:top]]
    for row, (_, chance) in zip(result.ranking, exact, strict=False):
        assert abs(Fraction(row.chance) - chance) <= chance * Fraction(result.relative_error)
    assert result.ties == sum(chance == exact[0][1] for _, chance in exact)
    assert result.searched == len(exact)
    assert result.relative_error < 1e-12


@pytest.mark.parametrize("seed", range(18))
def test_chances_of_any_size_are_right_and_in_order(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(steering_stage, "_MAX_TRAITS_IN_A_MATRIX", 0)
    growth, mutations, goals, length, options = random_case(seed, ["1", "1e-40", "3e-170", "1e-290"])
    length = min(length, 3)
    exact = exact_ranking(growth, mutations, goals, length, **options)
    result = lf.steer(make_model(growth, mutations), goals, length, top=27, **options)
    assert sorted(row.sequence for row in result.ranking) == sorted(dict(exact))
    for row, (_, chance_at_this_rank) in zip(result.ranking, exact, strict=True):
        for chance in (dict(exact)[row.sequence], chance_at_this_rank):
            assert row.log10_chance == pytest.approx(log10(Fraction(chance)), abs=1e-11)
        if row.chance:
            chance = dict(exact)[row.sequence]
            assert abs(Fraction(row.chance) - chance) <= chance * Fraction(result.relative_error)


def test_a_chance_below_doubles_is_not_taken_for_zero():
    mutations = [("a", "b", "1e-250"), ("a", "sink", 1), ("b", "c", "2e-250"), ("b", "sink", 1)]
    growth = {"X": {"a": 0, "b": 1, "c": 0, "sink": 1}, "Y": {"a": 0, "b": 0, "c": 1, "sink": 1}}
    with pytest.warns(lf.Notice, match="outside the range of doubles"):
        result = lf.steer(make_model(growth, mutations), "c", 2, start="a")
    assert (result.sequence, result.chance, result.ties) == (("X", "Y"), 0, 1)
    assert result.summary.endswith("ending at c. That chance is 2e-500.")


@pytest.mark.parametrize(("rule", "lowest"), [("proportional", 0.617), ("equal", 0.375)])
def test_the_best_chances_of_mira_et_al(mira, rule, lowest):
    starts = [trait for trait in mira.traits if trait != "0000"]
    chances = [lf.steer(mira, "0000", 6, start=start, rule=rule, steps=1, top=1).chance for start in starts]
    assert (round(min(chances), 3), round(max(chances), 12)) == (lowest, 1)


def test_the_steering_of_nichol_et_al(mira):
    result = lf.steer(mira, "1111", 1, rule="equal", last="AMP", minimize=True, top=15)
    assert (result.sequence, round(result.chance, 2)) == (("CPR",), 0.25)
    # Ampicillin twice is ampicillin alone, as the first leaves the population at its peaks.
    assert [round(row.chance, 2) for row in result.ranking if row.sequence == ("AMP",)] == [0.62]


LINE = [("a", "b", 1), ("b", "a", 1), ("b", "c", 1), ("c", "b", 1)]
UP_AND_DOWN = {"up": {"a": 1, "b": 2, "c": 3}, "down": {"a": 3, "b": 2, "c": 1}}


def test_ties_are_counted_beyond_64_bits():
    with pytest.warns(lf.Notice, match="tie among about 6.34e\\+29 sequences"):
        result = lf.steer(make_model(UP_AND_DOWN, LINE), "a", 100, top=2)
    assert result.ties == 2**99
    assert [row.sequence[-3:] for row in result.ranking] == [("up", "up", "down"), ("up", "down", "down")]


def test_the_course_and_the_tables_follow_the_best_sequence():
    result = lf.steer(make_model(UP_AND_DOWN, LINE), "b", 2, start="a", steps=1, last="DOWN")
    assert result.summary == (
        "Of 4 sequences, up then up, followed by down, gives the highest chance of ending at b. That chance is 1."
    )
    assert result.to_pandas().iloc[0].tolist() == ["up", "up", 1, 0]
    assert result.to_arrow("stage").to_pydict() == {
        "stage": [0, 1, 2, 3],
        "condition": [None, "up", "up", "down"],
        "chance": [0, 1, 0, 1],
    }


def test_a_goal_out_of_reach_is_said():
    with pytest.warns(lf.Notice, match="cannot be reached by any sequence"):
        result = lf.steer(make_model(UP_AND_DOWN, LINE), "c", 1, start="a", steps=1)
    assert result.summary.startswith("No sequence of 1 condition can end with the population at c")


def test_a_goal_that_can_be_avoided_is_not_called_out_of_reach():
    result = lf.steer(make_model(UP_AND_DOWN, LINE), "c", 1, minimize=True)
    assert (result.sequence, result.chance, result.notices) == (("down",), 0, ())


def test_a_start_at_the_goal_is_said():
    with pytest.warns(lf.Notice, match="starts at a goal already"):
        assert lf.steer(make_model(UP_AND_DOWN, LINE), "c", 1, start="c").sequence == ("up",)


def test_a_plateau_is_said():
    with pytest.warns(lf.Notice, match="Under level, some peaks tie"):
        lf.steer(make_model({**UP_AND_DOWN, "level": {"a": 1, "b": 1, "c": 3}}, LINE), "c", 1)


def test_a_model_needs_conditions():
    with pytest.raises(lf.QueryError, match="has no conditions"):
        lf.steer(lf.Model({"a": 1, "b": 2}, [("a", "b", 1)]), "b", 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"goal": "d"}, "goal: unknown trait 'd'"),
        ({"goal": []}, "goal is empty"),
        ({"length": 0}, "length is 0"),
        ({"length": 10**9}, "The longest that fits is length=1000"),
        ({"steps": 1.5}, "steps is 1.5"),
        ({"top": 10**9}, "at most 10,000"),
        ({"rule": "neutral"}, "choose from proportional, equal, greedy"),
        ({"last": "upp"}, "did you mean 'up'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(lf.LoopforestError, match=message):
        lf.steer(make_model(UP_AND_DOWN, LINE), **{"goal": "a", "length": 1, **arguments})


@pytest.mark.parametrize(("limit", "value"), [("_MAX_WORK", 1e8), ("_MAX_VALUES", 10_000)])
def test_a_refusal_names_the_longest_length_that_is_accepted(mira, monkeypatch, limit, value):
    monkeypatch.setattr(steering_size, limit, value)
    monkeypatch.setattr(steering, "_MAX_TRIAL_WORK", 3e7)
    with pytest.raises(lf.QueryError, match="too much time or memory") as refusal:
        lf.steer(mira, "0000", 10**9)
    longest = int(re.search(r"length=(\d+)", str(refusal.value))[1])
    assert len(lf.steer(mira, "0000", longest).sequence) == longest
    with pytest.raises(lf.QueryError, match=f"length={longest}"):
        lf.steer(mira, "0000", longest + 1)


def test_too_many_conditions_for_any_length_are_refused(mira, monkeypatch):
    monkeypatch.setattr(steering_size, "_MAX_EDGES", 640)
    with pytest.raises(lf.QueryError, match="at most 10 fit in memory"):
        lf.steer(mira, "0000", 1)
