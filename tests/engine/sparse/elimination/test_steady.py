import random

import mpmath
import numpy as np
import pytest
from oracles import assert_honest, cube, eigenproblem, random_model

import loopforest as lf
from loopforest.engine.sparse import state
from loopforest.engine.sparse.elimination import steady
from loopforest.engine.sparse.system import System, Work

BY_TRAIT = ("distribution", "reproductive_value", "response_growth")
GROWTH_RATES = [["1", "0.5"], ["0"], ["1/3", "1/3 + 1e-30", "0"], ["1", "1.00000000000001", "-3"], ["exp(1)", "1"]]
MUTATION_RATES = [["1e-3"], ["1e-40"], ["1e-1", "1e-5", "1e-10"], ["1/7", "2", "0"], ["exp(-30)"], ["1e6", "1e-9"]]


def chain(growth, forward, back, *, closed=False):
    """Rates are one for all edges, or a list with one for each."""
    n = len(growth)
    forward, back = (rates if isinstance(rates, list) else [rates] * n for rates in (forward, back))
    pairs = [(str(k), str((k + 1) % n)) for k in range(n if closed else n - 1)]
    edges = [(*pair, rate) for pair, rate in zip(pairs, forward, strict=False)]
    edges += [(*pair[::-1], rate) for pair, rate in zip(pairs, back, strict=False)]
    return lf.Model({str(k): rate for k, rate in enumerate(growth)}, edges)


def solve(model, **options):
    return lf.solve(model, method="sparse", **options)


def assert_logs(result, name, expected):
    """Logarithms in doubles lose digits in proportion to their size."""
    assert result.relative_error <= 1e-10
    np.testing.assert_allclose(result.log10[name], expected, rtol=1e-14, atol=result.relative_error + 1e-14)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_covers_the_true_error(seed):
    model = random_model(seed, low=-12, high=3, connected=seed % 2 == 0, density=0.4)
    assert_honest(solve(model), eigenproblem(model), BY_TRAIT)


@pytest.mark.parametrize("seed", range(60))
def test_near_ties_and_classes_agree_with_determinants(seed):
    rng = random.Random(seed)
    n, growth, rates = rng.randint(2, 16), GROWTH_RATES[seed % 5], MUTATION_RATES[seed % 6]
    pairs = {(rng.choice([k - 1, rng.randrange(k)]), k) for k in range(1, n)} | {(0, n - 1)}
    one_way_share = rng.choice([0, 0.2, 0.6])
    edges = [pair[::way] for pair in sorted(pairs) for way in (1, -1) if rng.random() >= one_way_share]
    model = lf.Model(
        {str(k): rng.choice(growth) for k in range(n)}, [(str(a), str(b), rng.choice(rates)) for a, b in edges]
    )
    try:
        exact = lf.solve(model, method="determinant")
    except lf.ModelError:
        with pytest.raises(lf.ModelError, match="tie for the lead"):
            solve(model)
        return
    result = solve(model)
    assert result.relative_error <= 1e-10
    for name in (*BY_TRAIT, "mean_fitness"):
        bound = result.relative_error + exact.relative_error
        np.testing.assert_allclose(getattr(result, name), getattr(exact, name), rtol=bound, atol=0)


@pytest.mark.parametrize("back", ["1e-3", "1e-5", "0"])
def test_a_ring_of_equal_peaks_repeats_its_period(back):
    period = ["1"] + ["0.5"] * 4
    exact = eigenproblem(chain(period, "1e-3", back, closed=True))
    result = solve(chain(period * 100, "1e-3", back, closed=True))
    assert_logs(result, "distribution", [float(mpmath.log10(share / 100)) for share in exact.distribution] * 100)


@pytest.mark.parametrize(("peak", "other_peak", "height"), [("1", "1", 1), ("exp(1) / 3 * 3", "exp(1)", np.e)])
def test_mirror_peaks_coupled_by_1e_minus_800_share_the_population(peak, other_peak, height):
    result = solve(chain([peak, *["0.5"] * 298, other_peak], "1e-3", "1e-3"))
    # Each peak sends a geometric tail into the valley.
    ratio = 1e-3 / (height - 0.5 + 1e-3)
    tail = np.arange(300) * np.log(ratio)
    assert_logs(result, "distribution", (np.logaddexp(tail, tail[::-1]) + np.log((1 - ratio) / 2)) / np.log(10))


@pytest.mark.parametrize("spread", [3, 14, 30])
def test_a_ring_of_nearly_equal_peaks_meets_the_equation_of_every_trait(spread):
    """A positive eigenvector is the leading one, and the population must sit on the best peak."""
    heights = random.Random(spread).sample(range(1, 61), 60)
    growth = [rate for height in heights for rate in (f"1 + {height}e-{spread + 2}", *["0"] * 9)]
    model = chain(growth, "1e-4", "1e-4", closed=True)
    result = solve(model)
    logs = result.log10["distribution"]
    inflow = 1e-4 * (10 ** (np.roll(logs, 1) - logs) + 10 ** (np.roll(logs, -1) - logs))
    np.testing.assert_allclose(model.growth_rates() - 2e-4 + inflow, result.mean_fitness, rtol=1e-11)
    assert logs.argmax() == 10 * heights.index(60)


def test_a_plateau_with_rates_of_all_sizes_is_in_detailed_balance():
    rng = random.Random(0)
    forward, back = ([rng.randint(1, 10) for _ in range(999)] for _ in range(2))
    result = solve(chain(["1"] * 1000, [f"1e-{k}" for k in forward], [f"1e-{k}" for k in back]))
    logs = np.append(0, np.cumsum(np.subtract(back, forward)))
    logs -= logs.max()
    assert_logs(result, "distribution", logs - np.log10((10.0**logs).sum()))
    assert_logs(result, "reproductive_value", 0)


def test_a_current_that_overflows_doubles():
    """With equal diagonal entries, the matrix is Toeplitz and has a closed form."""
    n = 1000
    result = solve(chain(["0.99", *["1"] * (n - 2), "0.9"], "0.1", "0.01"))
    assert result.mean_fitness == pytest.approx(0.89 + 2 * 0.001**0.5 * np.cos(np.pi / (n + 1)), rel=1e-13)
    places = np.arange(1, n + 1)
    shares = 2 / (n + 1) * np.sin(np.minimum(places, places[::-1]) * np.pi / (n + 1)) ** 2
    assert_logs(result, "response_growth", np.log10(shares))


def test_tied_classes_are_named():
    growth = {"a": "1", "b": "0", "c": "0", "d": "1", "e": "0.5"}
    model = lf.Model(growth, [(*pair, "1/3") for pair in ("ab", "ba", "cd", "dc")])
    with pytest.raises(lf.ModelError, match=r"\{a, b\}, \{c, d\} tie for the lead"):
        solve(model, tolerance=1e-15)


def test_a_tie_beyond_all_precisions_is_given_as_the_cause():
    with pytest.raises(lf.QueryError, match="too close to tell apart with 4,932 digits"):
        solve(chain(["1", *["0"] * 40, "1"], "1e-200", "1e-200"))


@pytest.mark.parametrize(
    ("module", "name", "value", "cause"),
    [(state, "work_limit", lambda model: 3e8, "limit of work"), (steady, "_MAX_BYTES", 1, "too much memory")],
)
def test_a_limit_is_reported_with_the_tie_that_led_to_it(monkeypatch, module, name, value, cause):
    monkeypatch.setattr(module, name, value)
    with pytest.raises(lf.QueryError, match=f"too close to tell apart with .* digits, and with more .*{cause}"):
        solve(chain(["1", *["0"] * 298, "1"], "1e-9", "1e-9"))


def test_the_cost_is_about_the_work_and_infinite_for_a_wide_graph():
    def system_of(model):
        return System(model, Work(lambda share: None, np.inf))

    system = system_of(chain(np.random.default_rng(0).random(2000).tolist(), "0.1", "0.01"))
    steady.steady_by_elimination(system, lambda enclosure: enclosure.error, 1e-10)
    assert 0.5 < system.work.done / steady.elimination_cost(system) < 2
    assert steady.elimination_cost(system_of(cube([0] * 2**12, 0.1))) == np.inf
