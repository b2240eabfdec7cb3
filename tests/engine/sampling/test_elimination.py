import numpy as np
import pytest

from loopforest.engine.sampling.elimination import log_expected_rewards


@pytest.mark.parametrize("log_chance", [-1.0, -50.0, -2000.0])
def test_a_rare_way_out_keeps_its_digits(log_chance):
    """State 0 steps to 1, which steps back or, with a small chance, to the end. So 1 is visited 1 / chance times."""
    log_chances = np.full((3, 3), -np.inf)
    log_chances[0, 1] = 0
    log_chances[1, [0, 2]] = np.log1p(-np.exp(log_chance)), log_chance
    logs = log_expected_rewards(log_chances, np.array([[False], [False], [True]]), np.array([False, True, False]))
    assert logs[:, 0].tolist() == pytest.approx([-log_chance, -log_chance, -np.inf], abs=1e-12)
