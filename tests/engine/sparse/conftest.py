import math

import pytest

from loopforest.engine.sparse import linear, search, steady


@pytest.fixture
def search_alone(monkeypatch):
    """Leave the search without the remedies that would cover for it."""
    monkeypatch.setattr(steady, "find_lumping", lambda system: None)
    monkeypatch.setattr(steady, "elimination_cost", lambda system: math.inf)


@pytest.fixture(params=["factors", "iterations"])
def route(request, monkeypatch, search_alone):
    """Solve a small model by elimination, and again by the iterations that a large one gets."""
    if request.param == "iterations":
        monkeypatch.setattr(linear, "_MAX_TRAITS_OF_ANY_SHAPE", 0)
        monkeypatch.setattr(search, "is_narrow", lambda flows, generous=False: False)
