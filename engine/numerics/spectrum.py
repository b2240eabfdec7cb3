"""Mean fitness, loop weights and both eigenvectors of one model, in ball arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass

from flint import arb, arb_mat, fmpq

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.arithmetic import difference
from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.precision import ZERO_BITS, NeedsPrecision, Number, current_bits, is_zero, to_float
from loopforest.engine.numerics.perron import heaviest_ancestor, perron

MAX_TRAITS = 256
# Ancestral shares that overlap when known this well are a tie.
_TIE_BITS = 128


@dataclass(frozen=True)
class Spectrum:
    """`right` and `left` are proportional to the distribution and the reproductive values."""

    growth: list[Number]
    rates: list[Number]
    live: BasicGraph  # the edges whose rate is not zero
    mean_fitness: Number
    loops: list[Number]
    leading: tuple[int, ...]
    anchor: int
    right: list[arb]
    left: list[arb]


def check_size(n: int) -> None:
    if n > MAX_TRAITS:
        raise ModelError(
            f"The model has {n:,} traits, and at most {MAX_TRAITS} can be taken by forests or determinants, which "
            "this needs. `import landscape --between A B` cuts out the piece between two genotypes; unfiltered, "
            "`solve`, `sweep`, `control` and `explain` take the whole."
        )


def live_graph(graph: BasicGraph, rates: Sequence[Number]) -> BasicGraph:
    """The graph without the edges whose rate is zero."""
    return graph.keeping([not is_zero(rate) for rate in rates])


def loop_matrix(graph: BasicGraph, loops: Sequence[Number], rates: Sequence[Number], kept: Sequence[int]) -> arb_mat:
    """The rows and columns of the kept traits in λ − R − M, given the loop weights λ − R."""
    place = {trait: number for number, trait in enumerate(kept)}
    matrix = arb_mat(len(kept), len(kept))
    for trait, column in place.items():
        total = arb(loops[trait])
        for edge in graph.outgoing[trait]:
            total += rates[edge]
            if (row := place.get(graph.edges[edge][1])) is not None:
                matrix[row, column] = -arb(rates[edge])
        matrix[column, column] = total
    return matrix


def flow_matrix(graph: BasicGraph, growth: Sequence[Number], rates: Sequence[Number], kept: Sequence[int]) -> arb_mat:
    """The rows and columns of the kept traits in R + M."""
    return -loop_matrix(graph, [difference(fmpq(0), rate) for rate in growth], rates, kept)


def solve_by_elimination(matrix: arb_mat, right_side: arb_mat) -> arb_mat:
    """Plain elimination, which unlike FLINT's default keeps small entries accurate and zeros exact."""
    try:
        return matrix.solve(right_side, algorithm="lu")
    except ZeroDivisionError:
        raise NeedsPrecision from None


def inverse(matrix: arb_mat) -> arb_mat:
    return solve_by_elimination(matrix, arb_mat(matrix.nrows(), matrix.ncols()) + 1)


def spectrum(model: Model) -> Spectrum:
    graph = model.graph
    check_size(graph.n)
    growth, rates = model.evaluated()
    live = live_graph(graph, rates)
    roots = {members: _class_root(graph, growth, rates, members) for members in live.classes}
    leading = _leading_class(model, {members: root[0] for members, root in roots.items()})
    mean_fitness, pivot, exact = roots[leading]
    loops = [difference(mean_fitness, rate) if exact else mean_fitness - rate for rate in growth]
    right, left = _eigenvectors(graph, loops, rates, pivot)
    for trait in range(graph.n):
        if live.steps[trait, pivot] > graph.n:
            right[trait] = arb(0)
        if live.steps[pivot, trait] > graph.n:
            left[trait] = arb(0)
    anchor = _first_largest({trait: right[trait] * left[trait] for trait in leading})
    return Spectrum(growth, rates, live, mean_fitness, loops, leading, anchor, right, left)


def _class_root(
    graph: BasicGraph, growth: list[Number], rates: list[Number], members: tuple[int, ...]
) -> tuple[Number, int, bool]:
    """How fast the class grows alone, a trait with a large ancestral share, and whether the rate is in closed form."""
    inside = set(members)
    net = []
    for trait in members:
        net.append(growth[trait])
        for edge in graph.outgoing[trait]:
            if graph.edges[edge][1] not in inside:
                net[-1] = difference(net[-1], rates[edge])
    if len(members) == 1:
        return net[0], members[0], True
    matrix = flow_matrix(graph, growth, rates, members)
    found = perron(matrix)
    neutral = all(is_zero(difference(rate, net[0])) for rate in net)
    return net[0] if neutral else found.value, members[heaviest_ancestor(matrix, found)], neutral


def _leading_class(model: Model, roots: dict[tuple[int, ...], Number]) -> tuple[int, ...]:
    best = max(roots, key=lambda members: arb(roots[members]).mid())
    tied = [members for members, root in roots.items() if members == best or not root < roots[best]]
    if len(tied) == 1:
        return best
    if current_bits() < ZERO_BITS and not all(roots[members] == roots[best] for members in tied):
        raise NeedsPrecision
    raise tied_classes([[model.traits[trait] for trait in members] for members in tied], to_float(roots[best]))


def tied_classes(classes: Sequence[Sequence[str]], rate: float) -> ModelError:
    named = join_names("{" + join_names(members) + "}" for members in classes)
    return ModelError(
        f"The graph is not strongly connected, and the classes {named} tie for the lead, each growing at "
        f"{rate:.6g}, so no single steady state follows from the forests. "
        "Join them by mutations in both directions, or change a rate to break the tie."
    )


def _eigenvectors(graph: BasicGraph, loops: list[Number], rates: list[Number], pivot: int) -> list[list[arb]]:
    """Without the pivot, λ − R − M is a nonsingular M-matrix, and these solves hardly subtract."""
    others = [trait for trait in range(graph.n) if trait != pivot]
    matrix = loop_matrix(graph, loops, rates, others)
    vectors = []
    for system, pairs in (
        (matrix, [(pivot, trait) for trait in others]),
        (matrix.transpose(), [(trait, pivot) for trait in others]),
    ):
        flows = [rates[graph.edge_numbers[pair]] if pair in graph.edge_numbers else 0 for pair in pairs]
        entries = solve_by_elimination(system, arb_mat(len(others), 1, flows)).entries() if others else []
        vectors.append([*entries[:pivot], arb(1), *entries[pivot:]])
    return vectors


def _first_largest(shares: dict[int, arb]) -> int:
    best = max(shares.values(), key=arb.mid)
    tied = [trait for trait, share in shares.items() if not share < best]
    if len(tied) > 1 and any(shares[trait].rel_accuracy_bits() < _TIE_BITS for trait in tied):
        raise NeedsPrecision
    return tied[0]
