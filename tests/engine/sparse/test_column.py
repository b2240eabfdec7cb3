import mpmath
import numpy as np
import pytest
from flint import arb
from oracles import generator_matrix, random_model

import loopforest as lf
from loopforest.engine.numbers.floating import DOUBLE, NATIVE_KINDS, FloatKind
from loopforest.engine.numbers.precision import working_precision
from loopforest.engine.sparse.column import Column
from loopforest.engine.sparse.linear import NotDominant
from loopforest.engine.sparse.residuals import Arithmetic
from loopforest.engine.sparse.system import System, Work

# Each trait is about 1e-120 times as common as the one before, so that the column needs exponents.
STEEP_CHAIN = lf.Model({str(k): int(k == 0) for k in range(5)}, [(str(k), str(k + 1), "3e-120") for k in range(4)])

pytestmark = pytest.mark.parametrize("direct", [True, False], ids=["factors", "iterations"])


def certified_column(model, excess, kind, direct):
    """The column of the first trait, with no other one blocked."""
    system = System(model, Work(lambda share: None, np.inf))
    column = Column(system, system.right, np.arange(system.n) == 0, 0, direct=direct)
    with np.errstate(all="ignore"):
        column.settle(arb(excess), Arithmetic(system, DOUBLE))
        column.settle(arb(excess), Arithmetic(system, kind))
        column.certify()
    return column


def exact_column(model, excess):
    matrix, n = generator_matrix(model), len(model.traits)
    mean_fitness = max(matrix[i, i] for i in range(n)) + excess
    return mpmath.lu_solve(mean_fitness * mpmath.eye(n - 1) - matrix[1:, 1:], matrix[1:, 0])


@pytest.mark.parametrize("kind", [*NATIVE_KINDS, FloatKind.flint(256)], ids=lambda kind: f"{kind.bits} bits")
@pytest.mark.parametrize("model", [random_model(0, 5), random_model(1, 6, low=-9), STEEP_CHAIN])
def test_the_bound_covers_every_excess_within_the_radius(model, kind, direct):
    excess = 32
    with working_precision(512):
        column = certified_column(model, excess, kind, direct)
        balls = column.balls(np.arange(1, len(model.traits)))
        estimates = [mpmath.ldexp(*map(int, ball.mid().man_exp())) for ball in balls]
    assert column.error(0) < 2.0 ** (12 - kind.bits)
    for shift in (0, 1e-6, -0.5):
        for estimate, exact in zip(estimates, exact_column(model, excess + mpmath.mpf(shift)), strict=True):
            assert abs(exact / estimate - 1) <= column.error(abs(shift)) < 0.2
    assert column.error(excess) == np.inf


@pytest.mark.parametrize("excess", [0, 0.5, 0.999])
def test_there_is_no_column_if_the_free_traits_outgrow_the_population(excess, direct):
    model = lf.Model({"a": 0, "b": 1, "c": 1}, [("a", "b", 1), ("b", "c", 1), ("c", "b", 1)])
    with pytest.raises(NotDominant):
        certified_column(model, excess, DOUBLE, direct)
