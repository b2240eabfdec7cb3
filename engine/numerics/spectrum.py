"""Mean fitness, loop weights and both eigenvectors of one model, in ball arithmetic.

R + M is block triangular, with a block for each strongly connected class, so the mean fitness λ is the largest of
the classes' Perron roots. If one class leads, λ − R − M without a trait of that class, the *pivot*, is a nonsingular
M-matrix. Setting both eigenvectors to 1 at the pivot leaves two linear systems in that matrix. Elimination
subtracts only on their diagonals, so rare traits keep their digits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flint import arb, arb_mat, fmpq

from loopforest.engine.errors import ModelTooLarge
from loopforest.engine.models.arithmetic import difference
from loopforest.engine.models.graph import BasicGraph, Edge
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.precision import ZERO_BITS, NeedsPrecision, Number, current_bits, is_zero, to_float
from loopforest.engine.numerics.perron import heaviest_ancestor, perron
from loopforest.engine.numerics.ties import tied_classes_error
from loopforest.engine.options import Call, Option

MAX_TRAITS = 256
# Ancestral shares that overlap when known this well are a tie.
_TIE_BITS = 128


@dataclass(frozen=True)
class Spectrum:
    """`right` and `left` are proportional to the distribution and the reproductive values."""

    growth: list[Number]
    rates: list[Number]
    live_graph: BasicGraph  # the edges whose rate is not zero
    mean_fitness: Number
    loops: list[Number]
    leading: tuple[int, ...]  # the traits of the class that grows fastest
    anchor: int  # the first trait with the largest ancestral share
    right: list[arb]
    left: list[arb]


class _ClassRoot(NamedTuple):
    """How fast a strongly connected class grows by itself."""

    rate: Number
    pivot: int  # a trait with a large ancestral share
    in_closed_form: bool


def check_size(n: int) -> None:
    """Refuse a model with too many traits for dense matrices of balls or rationals."""
    if n > MAX_TRAITS:
        cut = Call("read_landscape", (Option("between", placeholder=("A", "B")),))
        sample = Call("sql", (Option("sample", placeholder="N"), Option("roots", placeholder="TRAIT")))
        raise ModelTooLarge(
            f"The model has {n:,} traits, and at most {MAX_TRAITS} can be taken by forests or determinants, which "
            "this needs.",
            f"{cut} cuts out the piece between two genotypes; unfiltered, `solve`, `sweep`, `control` and `explain` "
            f"take the whole, and {sample} draws its forests by their weight.",
        )


def live_graph(graph: BasicGraph, rates: Sequence[Number]) -> BasicGraph:
    """Leave out the edges whose rate is zero."""
    return graph.with_only_edges([not is_zero(rate) for rate in rates])


def loop_matrix(graph: BasicGraph, loops: Sequence[Number], rates: Sequence[Number], traits: Sequence[int]) -> arb_mat:
    """Build the rows and columns of these traits in λ − R − M, from the loop weights λ − R."""
    position = {trait: number for number, trait in enumerate(traits)}
    matrix = arb_mat(len(traits), len(traits))
    for trait, column in position.items():
        diagonal = arb(loops[trait])
        for edge in graph.outgoing[trait]:
            diagonal += rates[edge]
            target = graph.edges[edge][1]
            if target in position:
                matrix[position[target], column] = -arb(rates[edge])
        matrix[column, column] = diagonal
    return matrix


def flow_matrix(graph: BasicGraph, growth: Sequence[Number], rates: Sequence[Number], traits: Sequence[int]) -> arb_mat:
    """Build the rows and columns of these traits in R + M."""
    return -loop_matrix(graph, [difference(fmpq(0), rate) for rate in growth], rates, traits)


def solve_by_elimination(matrix: arb_mat, right_side: arb_mat) -> arb_mat:
    """Solve by plain elimination, which unlike FLINT's default keeps small entries accurate and zeros exact."""
    try:
        return matrix.solve(right_side, algorithm="lu")
    except ZeroDivisionError:
        raise NeedsPrecision from None


def inverse(matrix: arb_mat) -> arb_mat:
    identity = arb_mat(matrix.nrows(), matrix.ncols()) + 1
    return solve_by_elimination(matrix, identity)


def spectrum(model: Model) -> Spectrum:
    """Compute the spectrum at the working precision, or raise `NeedsPrecision`."""
    graph = model.graph
    check_size(graph.n)
    growth, rates = model.precise_rates()
    live = live_graph(graph, rates)
    roots = {members: _class_root(graph, growth, rates, members) for members in live.classes}
    leading = _leading_class(model, {members: root.rate for members, root in roots.items()})
    mean_fitness, pivot, in_closed_form = roots[leading]
    if in_closed_form:
        loops = [difference(mean_fitness, rate) for rate in growth]
    else:
        loops = [mean_fitness - rate for rate in growth]
    right, left = _eigenvectors(graph, loops, rates, pivot)
    # A trait that the pivot cannot reach is absent, and one that cannot reach the pivot has no future.
    for trait in range(graph.n):
        if live.path_lengths[trait, pivot] > graph.n:
            right[trait] = arb(0)
        if live.path_lengths[pivot, trait] > graph.n:
            left[trait] = arb(0)
    return Spectrum(
        growth=growth,
        rates=rates,
        live_graph=live,
        mean_fitness=mean_fitness,
        loops=loops,
        leading=leading,
        anchor=_first_largest({trait: right[trait] * left[trait] for trait in leading}),
        right=right,
        left=left,
    )


def _class_root(graph: BasicGraph, growth: list[Number], rates: list[Number], members: tuple[int, ...]) -> _ClassRoot:
    inside = set(members)
    net_rates = []
    for trait in members:
        net_rate = growth[trait]
        for edge in graph.outgoing[trait]:
            if graph.edges[edge][1] not in inside:
                net_rate = difference(net_rate, rates[edge])
        net_rates.append(net_rate)
    if len(members) == 1:
        return _ClassRoot(net_rates[0], members[0], in_closed_form=True)
    matrix = flow_matrix(graph, growth, rates, members)
    root = perron(matrix)
    pivot = members[heaviest_ancestor(matrix, root)]
    # The net rates are the sums of the columns. If they are all equal, that is the eigenvalue.
    if all(is_zero(difference(rate, net_rates[0])) for rate in net_rates):
        return _ClassRoot(net_rates[0], pivot, in_closed_form=True)
    return _ClassRoot(root.value, pivot, in_closed_form=False)


def _leading_class(model: Model, roots: dict[tuple[int, ...], Number]) -> tuple[int, ...]:
    """Find the class that grows fastest. Rates that overlap at the highest useful precision are a tie."""
    best = max(roots, key=lambda members: arb(roots[members]).mid())
    tied = [members for members, root in roots.items() if members == best or not root < roots[best]]
    if len(tied) == 1:
        return best
    if current_bits() < ZERO_BITS and not all(roots[members] == roots[best] for members in tied):
        raise NeedsPrecision
    raise tied_classes_error(model, tied, to_float(roots[best]))


def _eigenvectors(
    graph: BasicGraph, loops: list[Number], rates: list[Number], pivot: int
) -> tuple[list[arb], list[arb]]:
    """Compute the right and the left eigenvector, both 1 at the pivot."""
    others = [trait for trait in range(graph.n) if trait != pivot]
    if not others:
        return [arb(1)], [arb(1)]

    def solve(matrix: arb_mat, edges: list[Edge]) -> list[arb]:
        flows = [rates[graph.edge_numbers[edge]] if edge in graph.edge_numbers else 0 for edge in edges]
        entries = solve_by_elimination(matrix, arb_mat(len(others), 1, flows)).entries()
        return [*entries[:pivot], arb(1), *entries[pivot:]]

    minor = loop_matrix(graph, loops, rates, others)
    right = solve(minor, [(pivot, trait) for trait in others])
    left = solve(minor.transpose(), [(trait, pivot) for trait in others])
    return right, left


def _first_largest(shares: dict[int, arb]) -> int:
    """Find the trait with the largest share, or the first of those that tie for it."""
    best = max(shares.values(), key=arb.mid)
    tied = [trait for trait, share in shares.items() if not share < best]
    if len(tied) > 1 and any(shares[trait].rel_accuracy_bits() < _TIE_BITS for trait in tied):
        raise NeedsPrecision
    return tied[0]
