import mpmath
import oracles
import pytest
from oracles import worst_error

import loopforest as lf


@pytest.mark.parametrize("method", ["catalog", "determinant"])
def test_the_papers_cosines(example, method):
    model = example("therapy", a=1, b=9)
    none, one = (lf.control(model, ["a", "b"], lf.Filter(max_tagged={"slow": k}), method=method) for k in (0, 1))
    assert (round(none.cosine_to_exact, 4), round(one.cosine_to_exact, 7)) == (0.0999, 0.9999993)
    exact = lf.solve(model).response_parameter
    assert none.gradient == pytest.approx({name: exact[name] for name in "ab"}, rel=1e-12, abs=0)


@pytest.mark.parametrize("forest_filter", [lf.Filter(), lf.Filter(max_loops=1), lf.Filter(max_edges=1)])
def test_control_through_growth_and_mutation_rates(example, forest_filter):
    model = example("therapy")
    w = oracles.forest_matrix(model, oracles.passes(model, forest_filter))
    step, expected = mpmath.mpf("1e-60"), []
    for name in ("a", "eps"):
        moved = oracles.generator_matrix(model, **{name: mpmath.mpf(repr(model.parameters[name])) + step})
        slope = (moved - oracles.generator_matrix(model)) / step
        expected.append(sum(slope[j, i] * w[i, j] for i in range(4) for j in range(4)))
    up = lf.control(model, ["a", "eps"], forest_filter, maximize=True)
    assert worst_error(list(up.direction.values()), [x / mpmath.norm(expected) for x in expected]) <= up.relative_error
    assert lf.control(model, ["a", "eps"], forest_filter).direction == {name: -x for name, x in up.direction.items()}


def test_a_zero_gradient(cli):
    model = lf.Model({"a": 1, "b": 1}, [("a", "b", "mu"), ("b", "a", 1)], {"mu": 1, "idle": 2})
    with pytest.raises(lf.QueryError, match="gradient is zero: mean fitness does not respond to mu, idle"):
        lf.control(model, ["mu", "idle"])
    assert "kept forests is zero" in cli("control", "@therapy", "--controls", "a", "--root", "4", code=2).err
    assert "did you mean 'eps'" in cli("control", "@therapy", "--controls", "a,esp", code=2).err
    assert "cosine to exact  1\n" in cli("control", "@therapy", "--controls", "a,b").out
