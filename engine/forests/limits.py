"""Count filters, in the terms of a graph. These are the filters that the generator and determinants can apply."""

from dataclasses import dataclass

from loopforest.engine.models.graph import BasicGraph


@dataclass(frozen=True)
class Budget:
    """At most `most` of these edges in one forest."""

    edges: frozenset[int]
    most: int


@dataclass(frozen=True)
class Limits:
    """A forest with k loops on n traits has n - 1 - k edges, so one range of loops bounds both counts."""

    min_loops: int
    max_loops: int
    roots: tuple[int, ...]
    budgets: tuple[Budget, ...] = ()

    @classmethod
    def none(cls, graph: BasicGraph) -> "Limits":
        return cls(0, graph.n - 1, tuple(range(graph.n)))

    def implies(self, budget: Budget, graph: BasicGraph) -> bool:
        """Whether every forest within these limits is sure to keep to the budget."""

        def sources(edges: frozenset[int]) -> int:
            return len({graph.edges[edge][0] for edge in edges})

        bounds = [graph.n - 1 - self.min_loops, sources(budget.edges)]
        bounds += [own.most + sources(budget.edges - own.edges) for own in self.budgets]
        return min(bounds) <= budget.most

    def within(self, wider: "Limits", graph: BasicGraph) -> bool:
        """Whether every forest within these limits is sure to be within the wider ones."""
        return (
            wider.min_loops <= self.min_loops
            and self.max_loops <= wider.max_loops
            and set(self.roots) <= set(wider.roots)
            and all(self.implies(budget, graph) for budget in wider.budgets)
        )
