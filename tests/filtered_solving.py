"""Solve under a filter, and compare with the sums over forests listed by brute force."""

import oracles
import pytest
from oracles import assert_honest

import loopforest as lf


def solve_and_check(model, forest_filter, keep, method, form, **options):
    """`keep` says of each forest whether it passes the filter. Gives None where a denominator is rightly zero."""
    matrix = oracles.forest_matrix(model, keep, options.get("mean_fitness"))
    shares = oracles.eigenproblem(model).response_growth
    anchor = options.get("anchor") or model.traits[shares.index(max(shares))]
    try:
        expected = oracles.ratios(model, matrix, form, anchor)
    except ZeroDivisionError:
        with pytest.raises(lf.QueryError, match=r"denominator is zero|keeps no forest"):
            lf.solve(model, forest_filter, method=method, form=form, **options)
        return None
    result = lf.solve(model, forest_filter, method=method, form=form, **options)
    assert_honest(result, expected)
    assert (result.anchor, result.forests) == (anchor, sum(map(keep, oracles.brute_force(model))))
    return result
