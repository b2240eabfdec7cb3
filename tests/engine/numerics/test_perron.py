import mpmath
import oracles
import pytest
from flint import arb, arb_mat

from loopforest.engine.numbers.precision import NeedsPrecision
from loopforest.engine.numerics.perron import heaviest_ancestor, perron

pytestmark = pytest.mark.usefixtures("precision")


def as_balls(matrix):
    return arb_mat([[arb(mpmath.nstr(entry, 150)) for entry in row] for row in matrix.tolist()])


@pytest.mark.parametrize("seed", range(12))
def test_root_and_heaviest_ancestor_match_the_eigenproblem(seed, assert_encloses):
    model = oracles.random_model(seed, low=-12, high=2)
    exact = oracles.eigenproblem(model)
    matrix = as_balls(oracles.generator_matrix(model))
    root = perron(matrix)
    assert_encloses([root.value], [exact.mean_fitness], 1e-50)
    assert root.shift > root.value
    assert exact.response_growth[heaviest_ancestor(matrix, root)] == max(exact.response_growth)


@pytest.mark.parametrize(
    "rows",
    [
        pytest.param([["1", "1e-40"], ["3e-40", "1"]], id="nearly double eigenvalue"),
        pytest.param([["0", "1e400"], ["4e400", "1e399"]], id="beyond doubles"),
    ],
)
def test_roots_that_doubles_cannot_give(rows, assert_encloses):
    matrix = mpmath.matrix(rows)
    assert_encloses([perron(as_balls(matrix)).value], [oracles.leading_eigenvalue(matrix)], 1e-60)


def test_a_first_shift_below_the_root_is_recovered_from(assert_encloses):
    # The root of a ring is the geometric mean of its entries. In doubles this ring is broken, and has the root 0.
    n = 40
    ring = arb_mat(n, n)
    for trait in range(1, n):
        ring[trait, trait - 1] = 1
    ring[0, n - 1] = arb("1e-400")
    assert_encloses([perron(ring).value], [mpmath.mpf("1e-10")], 1e-50)


@pytest.mark.parametrize("shift", [1, 0.5], ids=["at the root", "below the root"])
def test_no_ancestor_is_named_from_a_shift_that_is_too_low(shift):
    matrix = arb_mat([[0, 1], [1, 0]])
    with pytest.raises(NeedsPrecision):
        heaviest_ancestor(matrix, perron(matrix)._replace(shift=arb(shift)))


def test_the_ball_holds_the_root_even_if_every_step_fails(monkeypatch, assert_encloses):
    monkeypatch.setattr("loopforest.engine.numerics.perron._inverse_step", lambda matrix, shift, vector: None)
    assert_encloses([perron(arb_mat([[0, 1], [4, 0]])).value], [mpmath.mpf(2)], 1)
