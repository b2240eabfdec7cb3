import runpy
from pathlib import Path

import numpy as np
import pytest


def test_the_papers_figures():
    script = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "paper_figures.py"))
    for axes in (*script["mutation_dominant"]().axes, *script["selection_dominant"]().axes):
        numerical, forests, first_order = (line.get_ydata() for line in axes.lines)
        np.testing.assert_allclose(forests, numerical, rtol=1e-9)
        assert first_order[0] == pytest.approx(forests[0], rel=0.01)
    assert [axes.get_title()[-7:] for axes in script["cosines"](10).axes[:1]] == ["0.09985"]
