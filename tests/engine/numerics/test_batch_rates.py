import mpmath
import numpy as np
import oracles
import pytest
from flint import fmpq

import loopforest as lf
from loopforest.engine.models.expression import parse
from loopforest.engine.numbers.balls import ArbBalls, FloatBalls
from loopforest.engine.numerics.batch_rates import BatchRates, FixedValues

pytestmark = [pytest.mark.usefixtures("precision"), pytest.mark.parametrize("kind", [FloatBalls, ArbBalls])]


def rates_at(kind, doses):
    return BatchRates(kind, FixedValues({"k": fmpq(3, 10)}), {"dose": np.array(doses)})


def trees(*texts):
    return [parse(text, "a rate").tree for text in texts]


def test_balls_hold_each_expression_at_each_point(kind, assert_encloses):
    texts = ["k / 7", "dose", "-dose * k + 2", "k / (k + dose)", "(-dose)^3", "dose^-2", "dose^k", "k^dose", "dose"]
    texts += ["exp(-dose)", "log(dose)", "log10(dose)", "sqrt(dose) - k"]
    doses = [1e-20, 0.1, 17.3]
    model = lf.Model({"trait": 0}, parameters={"k": 0.3})
    rows = rates_at(kind, doses).rows(trees(*texts)).arbs().values
    for text, balls in zip(texts, rows, strict=True):
        assert_encloses(balls, [oracles.value(text, model, dose=mpmath.mpf(repr(dose))) for dose in doses], 1e-12)


@pytest.mark.parametrize("text", ["1 / dose", "log(dose)", "dose^-1", "(1 / dose)^0", "sqrt(dose - 1)"])
def test_an_undefined_value_spoils_only_its_own_point(kind, text):
    assert rates_at(kind, [0.0, 2.0]).rows(trees(text)).finite().tolist() == [[False, True]]


def test_ties_give_gaps_of_exactly_zero(kind):
    rates = rates_at(kind, [0.1, 0.7])
    assert not rates.gaps(trees("dose / 3"), *trees("dose / 3")).floats().nonzero().any()
    gaps = rates.gaps(trees("sqrt(k)^2", "k + 1e-30"), *trees("k")).floats()
    assert not gaps[0].nonzero().any()
    np.testing.assert_allclose(gaps[1].mid, 1e-30, rtol=1e-15, atol=0)


def test_some_of_the_points(kind):
    chosen = rates_at(kind, [1.0, 2.0, 3.0]).at(np.array([0, 2]))
    assert chosen.rows(trees("2 * dose", "5")).floats().mid.tolist() == [[2, 6], [5, 5]]
    assert chosen.at(np.array([0, 1])) is chosen
