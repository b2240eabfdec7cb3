from pathlib import Path

import mpmath
import numpy as np
import pytest
from oracles import generator_matrix, random_model, worst_error

import loopforest as lf

SWAP = lf.Model({"a": "s", "b": "-s"}, [("a", "b", "m"), ("b", "a", "m")], {"s": 1, "m": 0.1})


def exact_cycle(model, phases):
    cycle_matrix = mpmath.eye(len(model.traits))
    for duration, changes in phases:
        matrix = generator_matrix(model, **changes)
        cycle_matrix = (
            matrix ** int(duration) if model.time == "discrete" else mpmath.expm(matrix * duration)
        ) * cycle_matrix
    values, vectors = mpmath.eig(cycle_matrix)
    best = max(range(len(values)), key=lambda k: mpmath.re(values[k]))
    vector = vectors[:, best]
    total = sum(duration for duration, _ in phases)
    return mpmath.log(mpmath.re(values[best])) / total, [mpmath.re(number / sum(vector)) for number in vector]


@pytest.mark.parametrize("time", ["0.001", "1", "5000"])
@pytest.mark.parametrize("m", ["1e-9", "0.1", "30"])
def test_the_closed_form_of_two_traits(time, m):
    result = lf.cycle(SWAP.at({"m": m}), [(time, {"s": 1}), (time, {"s": -1})])
    time, m = mpmath.mpf(time), mpmath.mpf(m)
    w = mpmath.sqrt(1 + m**2)
    exact = mpmath.asinh(m / w * mpmath.sinh(w * time)) / time - m
    assert worst_error([result.growth_rate], [exact]) <= result.relative_error <= 1e-10


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_long_phases_on_a_rugged_landscape(seed):
    """The entries of a cycle's matrix span hundreds of decades."""
    random, names = np.random.default_rng(seed), [f"{k:03b}" for k in range(8)]
    model = lf.read_landscape({"genotype": names} | {drug: random.uniform(0, 2, 8).round(2) for drug in "AB"}, 1e-8)
    result = lf.cycle(model, [(200, "A"), (200, "B")])
    with mpmath.workdps(400):
        phases = [(200, {k: mpmath.mpf(repr(v)) for k, v in model.conditions[drug].items()}) for drug in "AB"]
        rate, shares = exact_cycle(model, phases)
        assert (
            worst_error([result.growth_rate, *result.distribution], [rate, *shares]) <= result.relative_error <= 1e-10
        )


def test_conditions_that_are_numbers():
    model = lf.Model({"a": "g"}, [], {"g": 1}, {"0": {"g": 1}, "100": {"g": 3}})
    assert lf.cycle(model, [(1, 0), (1, 100)]).growth_rate == pytest.approx(2, rel=1e-10)


@pytest.mark.parametrize("case", ["short", "long", "discrete"])
def test_cycles_against_high_precision_differences(example, stages, case):
    model = stages if case == "discrete" else example("therapy")
    written_phases = {
        "short": [("0.002", {"a": "9"}), ("0.001", {"b": "4", "eps": "1e-12"})],
        "long": [("40", {"a": "9"}), ("0.5", {"b": "2"}), ("7", {"a": "0", "b": "9"})],
        "discrete": [("3", {"p": "0.5"}), ("6", {"p": "0.01"})],
    }[case]
    result = lf.cycle(model, written_phases)
    phases = [(mpmath.mpf(time), {k: mpmath.mpf(v) for k, v in settings.items()}) for time, settings in written_phases]
    rate, shares = exact_cycle(model, phases)
    computed, exact, step = [result.growth_rate, *result.distribution], [rate, *shares], mpmath.mpf("1e-45")
    for k, (time, settings) in enumerate(phases):
        moves = [
            (result.phases[k].response_parameter[name], time, settings | {name: settings[name] + step})
            for name in settings
        ]
        if case != "discrete":
            moves.append((result.phases[k].response_duration, time + step, settings))
        for response, *phase in moves:
            computed.append(response)
            exact.append((exact_cycle(model, [*phases[:k], phase, *phases[k + 1 :]])[0] - rate) / step)
    assert worst_error(computed, exact) <= result.relative_error <= 1e-10
    assert (result.phases[0].response_duration is None) == (case == "discrete")


@pytest.mark.parametrize("seed", range(8))
def test_one_phase_is_the_steady_state(seed):
    model = random_model(seed, connected=seed % 2 == 0, low=-6, high=1)
    result, exact = lf.cycle(model, [(3, {})]), lf.solve(model)
    np.testing.assert_allclose(
        [result.growth_rate, *result.distribution], [exact.mean_fitness, *exact.distribution], 2e-10
    )
    assert result.phases[0].response_duration == 0
    assert "as fast as" in result.summary


def test_very_short_phases_average_the_rates():
    result = lf.cycle(SWAP, ["1e-9:s=1", "3e-9:s=-1"])
    assert result.growth_rate == pytest.approx(lf.solve(SWAP.at({"s": -0.5})).mean_fitness, rel=1e-8)


def test_a_schedule_gives_the_same_phases(cli, tem):
    lf.save_model(tem, "tem.toml")
    Path("plan.csv").write_text("Duration;Condition;mu;Remarks\n12,5;AMC;;by day\n12;cpr;1e-6;\n")
    result = cli("cycle", "tem.toml", "--schedule", "plan.csv", "--json").json
    assert result == cli("cycle", "tem.toml", "--phase", "12.5:AMC", "--phase", "12:CPR,mu=1e-6", "--json").json
    assert "slower than under AMC" in cli("cycle", "tem.toml", "--schedule", "plan.csv").out


@pytest.mark.parametrize(
    ("phase", "words"),
    [
        ("0:s=1", "above zero"),
        ("1", "DURATION:"),
        ("1:t=2", "phase 1: unknown parameter"),
        ("1:m=-1", "negative"),
        ("1:s=1,s=2", "each name once"),
    ],
)
def test_bad_phases(phase, words):
    with pytest.raises(lf.LoopforestError, match=words):
        lf.cycle(SWAP, [phase])
