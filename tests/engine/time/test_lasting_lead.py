import math

import pytest
from flint import fmpq

import loopforest as lf
from loopforest.engine.numbers.nonnegative import ScaledArray
from loopforest.engine.time.lasting_lead import cycles_with_same_lead
from loopforest.engine.time.timeline import Timeline


def proven_cycles(arithmetic, model, numbers, lead):
    state = ScaledArray(arithmetic.convert([fmpq(number) for number in numbers])[:, None])
    return cycles_with_same_lead(Timeline([(model, fmpq(1))], arithmetic), state, lead)


def test_a_lead_lasts_until_the_fitter_trait_has_caught_up(arithmetic):
    model = lf.Model({"a": 0, "b": 0.01})
    assert proven_cycles(arithmetic, model, [1000, 1], lead=1000) == math.floor(math.log(1000) / 0.01)


@pytest.mark.parametrize(
    ("model", "numbers"),
    [
        pytest.param(lf.Model({"a": 1, "b": 0}, [("a", "b", 1e-9)]), [1, 0], id="a trait appears"),
        pytest.param(lf.Model({"a": 0, "b": 1}, time="discrete"), [1000, 1], id="the leader vanishes"),
    ],
)
def test_nothing_is_proven(arithmetic, model, numbers):
    assert proven_cycles(arithmetic, model, numbers, lead=1000) == 0
