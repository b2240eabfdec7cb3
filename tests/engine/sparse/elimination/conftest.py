import pytest

from loopforest.engine.sparse import state
from loopforest.engine.sparse.elimination.steady import steady_by_elimination


@pytest.fixture(autouse=True)
def only_elimination(monkeypatch):
    """Let the sparse method go straight to elimination."""

    def find_steady_state(system, error_of, tolerance, start):
        return steady_by_elimination(system, error_of, tolerance)

    monkeypatch.setattr(state, "find_steady_state", find_steady_state)
