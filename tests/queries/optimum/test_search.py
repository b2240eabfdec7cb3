import math

import numpy as np
import pytest

import loopforest as lf


def one_trait(growth):
    return lf.Model({"x": growth}, parameters=dict.fromkeys("abc", 1))


def convex_problem(seed):
    """A problem built around its optimum: there, the gradient is a multiple of the constraint's, or zero.

    Each parameter has a unit of its own, and bounds up to 10,000 such units away.
    """
    random = np.random.default_rng(seed)
    names, kind = "abc"[: 1 + seed % 3], ["free", "linear", "curved", "slack", "equation"][seed % 5]
    units = 10.0 ** random.integers(-8, 9, len(names))
    optimum = dict(zip(names, (units * random.uniform(1, 3, len(names))).tolist(), strict=True))
    offsets = [f"(({name} - {optimum[name]!r}) / {unit})" for name, unit in zip(names, units, strict=True)]
    bowls = ["{0}^2", "(exp({0}) - 1 - {0})", "(sqrt(1 + {0}^2) - 1)", "({0}^4 + {0}^2)"]
    terms = [f"{10 ** random.uniform(-2, 2):.3g} * {random.choice(bowls).format(offset)}" for offset in offsets]
    terms.append(f"{random.random():.2f} * ({offsets[0]} - {offsets[-1]})^2")
    weights = random.uniform(0.2, 2, len(names)).round(2)
    plane = " + ".join(f"{weight} * {offset}" for weight, offset in zip(weights, offsets, strict=True))
    curve = " + ".join(f"{weight} * (exp({offset}) - 1)" for weight, offset in zip(weights, offsets, strict=True))
    scale = f"1e{random.integers(-9, 10)}"
    rules = {
        "free": [],
        "linear": [f"{scale} * ({plane}) <= 0"],
        "curved": [f"{scale} * ({curve}) <= 0"],
        "slack": [f"{scale} * ({curve} - 1) <= 0"],
        "equation": [f"{scale} * ({plane}) = 0"],
    }[kind]
    binding = [] if kind == "slack" else rules
    if binding:
        terms.append(f"-{10 ** random.uniform(-2, 2):.3g} * ({plane})")
    maximize = bool(random.integers(2))
    value = (-1 if maximize else 1) * 10.0 ** int(random.integers(-10, 11))
    vary = {
        name: (unit * random.choice([0, 1e-4, -30]), unit * 10 ** random.uniform(0.6, 4))
        for name, unit in zip(names, units, strict=True)
    }
    model = lf.Model({"x": f"{value} * (1 + {' + '.join(terms)})"}, parameters=optimum)
    return model, {"vary": vary, "subject_to": rules, "maximize": maximize}, optimum, value, binding


@pytest.mark.filterwarnings("ignore:Parts of the region", "ignore:Only one start")
@pytest.mark.parametrize("seed", range(15))
def test_convex_problems_at_any_scale(seed):
    model, arguments, optimum, value, binding = convex_problem(seed)
    best = lf.optimize(model, starts=2, **arguments)
    assert best.parameters == pytest.approx(optimum, rel=1e-5, abs=0)
    assert best.mean_fitness == pytest.approx(value, rel=1e-9, abs=0)
    assert (best.binding, best.flat) == (binding, [])
    assert not any("could not confirm" in notice for notice in best.notices)


@pytest.mark.parametrize(
    ("growth", "bounds", "rules", "optimum", "binding"),
    [
        ("1 - a", "0:100", ["exp(a) <= 10"], math.log(10), ["exp(a) <= 10"]),
        ("1 - a", "0:1e9", ["exp(a) <= 10"], math.log(10), ["exp(a) <= 10"]),
        ("exp(a) - 2*a", "0:30", [], math.log(2), []),
        ("exp(a) - 2*a", "0:700", ["a <= 0.6932"], math.log(2), []),
        ("(a - 2)^2", "0:1e30", [], 2, []),
        ("1/a + a/9", "1e-3:1e8", [], 3, []),
        ("5 + 1e-9 * (a - 2)^2", "0:9", [], 2, []),
        ("(a - 1e-6)^2", "0:1e6", [], 1e-6, []),
        ("1 + a", "0:9", [], 0, ["a >= 0"]),
        ("exp(a) - a", "-5:9", [], 0, []),
    ],
)
def test_one_parameter(growth, bounds, rules, optimum, binding):
    best = lf.optimize(one_trait(growth), {"a": bounds}, subject_to=rules, starts=3)
    assert best.parameters["a"] == pytest.approx(optimum, rel=1e-8, abs=1e-20)
    assert (best.binding, best.flat, best.agreed, best.notices) == (binding, [], 3, ())


def test_an_optimum_where_a_rate_has_no_slope():
    with pytest.warns(lf.Notice, match="no derivative by a"):
        best = lf.optimize(one_trait("1 + sqrt(a)"), {"a": "0:9"}, starts=2)
    assert best.summary.startswith("Mean fitness is lowest, 1, at a = 0. What binds there: a >= 0.")


@pytest.mark.filterwarnings("ignore:Not every trait", "ignore:Parts of the region")
def test_an_optimum_where_the_fittest_trait_changes():
    model = lf.Model({"x": "3 - a", "y": "3 - 2*b", "z": "a + b"}, parameters={"a": 0, "b": 0})
    best = lf.optimize(model, {"a": "0:50", "b": "0:50"}, starts=2)
    assert best.parameters == pytest.approx({"a": 1.2, "b": 0.6}, rel=1e-6)
    assert "Mean fitness is lowest" in best.summary


def test_a_level_valley_is_flat_even_from_one_start():
    best = lf.optimize(one_trait("1 + (a + b - 3)^2 + (c - 1)^2"), dict.fromkeys("abc", "0:3"), starts=1)
    assert best.flat == ["a", "b"]


def test_a_corner_of_a_level_constraint_is_flat():
    best = lf.optimize(one_trait("-a - b"), dict.fromkeys("ab", "0:1e6"), subject_to="a + b <= 1", starts=3)
    assert best.mean_fitness == pytest.approx(-1, rel=1e-14)
    assert best.flat == ["a", "b"]


def test_an_unused_dose_is_exactly_zero():
    best = lf.optimize(one_trait("-a - 2*b"), dict.fromkeys("ab", "0:100"), subject_to="a + b <= 1", starts=3)
    assert best.parameters == pytest.approx({"a": 0, "b": 1}, rel=1e-14, abs=0)


def test_starts_in_a_slightly_worse_basin_do_not_agree():
    best = lf.optimize(one_trait("1 + (a^2 - 1)^2 + 1e-7 * a"), {"a": "-1.4:1.4"}, starts=12)
    assert best.parameters["a"] == pytest.approx(-1, rel=1e-6)
    assert 0 < best.agreed < 12
    assert best.flat == []


def test_a_dip_that_every_start_misses():
    with pytest.warns(lf.Notice, match="a better one may have been missed"):
        best = lf.optimize(one_trait("2 - exp(-(a - 1.5)^2)"), {"a": "0:900"}, starts=3, seed=1)
    assert best.parameters["a"] == pytest.approx(1.5, rel=1e-8)
    assert (best.agreed, best.flat) == (0, [])


def test_an_unconfirmed_point_is_not_called_an_optimum():
    model = lf.Model({"x": "a", "y": "a"}, [("x", "y", "a - 1"), ("y", "x", 1)], {"a": 2})
    with pytest.warns(lf.Notice) as notices:
        best = lf.optimize(model, {"a": "0:3"}, starts=1)
    assert any("could not confirm" in str(notice.message) for notice in notices)
    assert best.summary.startswith("The lowest mean fitness that was found is 1,")


def test_too_many_starts_are_refused():
    with pytest.raises(lf.QueryError, match=r"is 10,000,000,000.*10,000 or fewer"):
        lf.optimize(one_trait("a"), {"a": "0:1"}, starts=10**10)
