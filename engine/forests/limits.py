"""Count filters, in the terms of a graph. These are the filters that the generator and determinants can apply."""

from dataclasses import dataclass

from loopforest.engine.models.graph import BasicGraph


@dataclass(frozen=True)
class Budget:
    """A forest may have at most `most` of these edges."""

    edges: frozenset[int]
    most: int


@dataclass(frozen=True)
class Limits:
    """The numbers of loops, the roots and the budgets that a forest must keep to.

    A forest with k loops on n traits has n - 1 - k edges, so one range of loops bounds both counts.
    """

    min_loops: int
    max_loops: int
    roots: tuple[int, ...]
    budgets: tuple[Budget, ...] = ()

    @classmethod
    def none(cls, graph: BasicGraph) -> "Limits":
        """Make the limits that allow every forest of the graph."""
        return cls(0, graph.n - 1, tuple(range(graph.n)))

    def implies(self, budget: Budget, graph: BasicGraph) -> bool:
        """Whether every forest within these limits is sure to keep to the budget."""

        # A trait has one exit, so a forest has at most one of the edges from each source.
        def count_sources(edges: frozenset[int]) -> int:
            return len({graph.edges[edge][0] for edge in edges})

        bounds = [graph.n - 1 - self.min_loops, count_sources(budget.edges)]
        bounds += [other.most + count_sources(budget.edges - other.edges) for other in self.budgets]
        return min(bounds) <= budget.most

    def within(self, wider: "Limits", graph: BasicGraph) -> bool:
        """Whether every forest within these limits is sure to be within the wider ones."""
        return (
            wider.min_loops <= self.min_loops
            and self.max_loops <= wider.max_loops
            and set(self.roots) <= set(wider.roots)
            and all(self.implies(budget, graph) for budget in wider.budgets)
        )
