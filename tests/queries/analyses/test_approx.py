import numpy as np
import oracles
import pytest

import loopforest as lf


def test_approx_warns_from_the_true_error():
    edges = [(str(a), str(b), 1) for k in range(19) for a, b in ((k, k + 1), (k + 1, k))]
    with pytest.warns(lf.Notice, match=r"sum to 2\.25"):
        lf.approx(lf.Model({str(k): f"0.09 * {k} / 19" for k in range(20)}, edges), "mutation")


@pytest.mark.parametrize("regime", ["mutation", "selection"])
@pytest.mark.parametrize("name", ["distribution", "response_growth", "response_mutation"])
def test_the_error_falls_as_the_square_of_eps(example, regime, name):
    errors = []
    for eps in (1e-3, 1e-4, 1e-5):
        model = example(f"g4-{regime}", eps=eps)
        approximation = lf.approx(model, regime)
        exact = np.array(getattr(oracles.eigenproblem(model), name), dtype=float)
        errors.append(np.abs(getattr(approximation, name) - exact).max())
        assert not approximation.notices
    np.testing.assert_allclose(np.diff(np.log10(errors)), -2, atol=0.01)


@pytest.mark.parametrize(("name", "regime"), [("g4-mutation", "selection"), ("g4-selection", "mutation")])
def test_outside_the_regime(example, name, regime):
    with pytest.warns(lf.Notice, match=f"outside the {regime}-dominant regime"):
        assert lf.approx(example(name, eps=0.001), regime).small_parameter > 100


def test_a_tie_for_the_fittest():
    model = lf.Model({"a": "1.1 + 0.1", "b": 1.2, "c": 0}, [("a", "b", 1), ("b", "c", 1), ("c", "a", 1)])
    with pytest.raises(lf.QueryError, match="a, b tie for the fittest"):
        lf.approx(model, "selection")


@pytest.mark.parametrize("regime", ["mutation", "selection"])
def test_approx_of_one_trait_and_on_the_command_line(cli, regime):
    assert lf.approx(lf.Model({"x": 2}), regime).distribution.tolist() == [1]
    assert "exact" in cli("approx", "@therapy", "--regime", regime).out
    assert cli("approx", "@tem-4-loci", "--regime", regime, "--json").json["exact"]["anchor"] == "1111"


def test_no_spanning_tree():
    with pytest.raises(lf.QueryError, match="no trait can be reached from all others"):
        lf.approx(lf.Model({"a": 0, "b": 0.01, "c": 0.02}, [("a", "b", 1), ("a", "c", 1)]), "mutation")
