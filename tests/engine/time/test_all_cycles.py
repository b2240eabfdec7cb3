import itertools

import mpmath
import numpy as np
import pytest
from oracles import leading_eigenvalue

from loopforest.engine.numbers.floating import DOUBLE
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic, OutOfRange, ScaledArray
from loopforest.engine.time.all_cycles import count_cycles, list_cycles, log_eigenvalues


@pytest.mark.parametrize(("environments", "length"), [(1, 3), (2, 6), (3, 4), (4, 1)])
def test_each_cycle_is_listed_once(environments, length):
    orders = itertools.product(range(environments), repeat=length)
    expected = sorted({min(order[k:] + order[:k] for k in range(length)) for order in orders})
    assert list(map(tuple, list_cycles(environments, length).tolist())) == expected
    assert count_cycles(environments, length) == len(expected)


@pytest.mark.parametrize("shape", ["full", "reducible", "periodic"])
def test_eigenvalues_are_within_their_errors(shape):
    pattern = {"full": np.ones((3, 3)), "reducible": np.tri(3), "periodic": np.roll(np.eye(3), 1, axis=0)}[shape]
    matrices = pattern * 10 ** np.random.default_rng(0).uniform(-8, 0, (2, 3, 3))
    cycles = list_cycles(2, 4)
    [(logarithms, errors)] = log_eigenvalues(list(map(ScaledArray, matrices)), cycles, NonnegativeArithmetic(DOUBLE))
    for cycle, logarithm, error in zip(cycles, logarithms, errors, strict=True):
        product = mpmath.eye(3)
        for environment in cycle:
            product = mpmath.matrix(matrices[environment].tolist()) * product
        assert abs(float(logarithm) - mpmath.log(leading_eigenvalue(product))) <= error < 1e-12


def test_entries_whose_products_could_underflow_are_refused():
    matrix = ScaledArray(np.array([[1, 1e-100], [1e-100, 1]]))
    with pytest.raises(OutOfRange):
        next(log_eigenvalues([matrix], list_cycles(1, 2), NonnegativeArithmetic(DOUBLE)))
