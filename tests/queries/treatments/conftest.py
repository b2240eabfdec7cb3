import pytest

import loopforest as lf


@pytest.fixture
def tem():
    return lf.read_landscape(lf.examples()["mira-2015"], 1e-8)


@pytest.fixture
def stages():
    """A life cycle in discrete time. The second stage's survival is a parameter."""
    growth = {"1": 0.4, "2": "1.6 + p", "3": 4.6}
    edges = [("1", "2", 0.4), ("2", "1", 1.5), ("2", "3", "p"), ("3", "1", 4)]
    return lf.Model(growth, edges, {"p": 0.3}, {"good": {"p": 0.5}, "bad": {"p": 0.01}}, time="discrete")
