import duckdb
import numpy as np
import oracles
import pytest
from filtered_solving import solve_and_check
from oracles import assert_honest

import loopforest as lf
from loopforest.queries.sums import summing_method


def test_cancelling_sums_are_redone_over_the_rows_or_say_what_holds(example, monkeypatch):
    model, forest_filter = example("therapy"), lf.Filter(where="n_slow <= 1")
    keep = oracles.passes(model, lf.Filter(max_tagged={"slow": 1}))
    assert solve_and_check(model, forest_filter, keep, "catalog", "theorem").refined_by == "rows"
    monkeypatch.setattr(summing_method, "MAX_PRECISE_ROWS", 10)
    with pytest.warns(lf.Notice, match=r"not met: \d digits hold.*At most 10 forests"):
        result = lf.solve(model, forest_filter, form="theorem")
    assert_honest(result, oracles.ratios(model, oracles.forest_matrix(model, keep), "theorem"), tolerance=1e-3)


def test_truncation_error_is_the_distance_from_the_exact_result(example):
    model = example("g4-mutation", eps=0.01)
    exact, errors = oracles.eigenproblem(model), []
    for most in (1, 2, 3):
        result = lf.solve(model, lf.Filter(max_loops=most))
        errors.append(result.truncation_error)
        measured = oracles.worst_error(result.distribution, exact.distribution)
        assert result.truncation_errors["distribution"] == pytest.approx(measured, abs=1e-14)
    assert errors[0] > errors[1] > errors[2] == 0


def test_a_negative_frequency_gets_a_notice(example):
    with pytest.warns(lf.Notice, match="negative frequency"):
        result = lf.solve(example("g4-selection", eps=0.001), lf.Filter(max_edges=1), form="theorem")
    assert result.distribution.min() < 0


def test_the_printed_sql_runs_as_printed(example, cli):
    printed = cli("solve", "@therapy", "--set", "a=3", "--max-tagged", "slow=1", "--where", "n_loops < 3", "--show-sql")
    assert "WHERE n_slow <= 1 AND (n_loops < 3)" in printed.out
    model = example("therapy", a=3)
    lf.build(example("therapy"), "c.duckdb")
    got, size = np.zeros((2, 4, 4))
    with duckdb.connect("c.duckdb", read_only=True) as connection:
        for root, component, weight, absolute, _ in connection.sql(printed.out).fetchall():
            entries = int(root) - 1, [int(trait) - 1 for trait in component]
            got[entries] += weight
            size[entries] += absolute
    expected = oracles.forest_matrix(model, oracles.passes(model, lf.Filter(max_tagged={"slow": 1}, max_loops=2)))
    # These sums are in doubles and some cancel, so each errs by a few roundings of its absolute weight.
    assert (abs(got - np.array(expected.tolist(), dtype=float)) <= 2e-15 * size).all()
