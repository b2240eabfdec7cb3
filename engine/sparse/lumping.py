"""Merge the traits that a model cannot tell apart, and lift the smaller model's steady state back to the whole.

Symbols
-------
A is R + M. A partition of the traits into lumps is equitable if, for every lump, the entries of A that lead from a
trait into that lump have one sum for all traits of a lump, and so do those that lead from that lump into a trait. The
diagonal counts, so traits of one lump grow equally fast, and mutations within a lump need only balance.

Method
------
Lumps start as the traits of equal growth. Each round gives every lump a random number, multiplies by A and by its
transpose modulo a prime, and splits the lumps by the result. A round carries a difference only one step along a chain,
so later rounds also split by the distance from some of the newest lumps, which is constant on every equitable lump.
That only proposes the coarsest equitable partition. It is then checked in whole numbers, with all digits of the rates.

Why the result holds
--------------------
The totals of the lumps follow an ordinary model, the quotient. Its left vector, and its right vector divided by the
sizes of the lumps, are eigenvectors of A. Each strongly connected class within the leading class of the quotient grows
at mean fitness, and every other class more slowly. So the model has a tie exactly if there are several of the former.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal, localcontext

import numpy as np
from flint import arb
from scipy import sparse

from loopforest.engine.models.edges import ListedEdges
from loopforest.engine.models.graph import BasicGraph, Index
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import DECIMALS, FloatTexts, Place, Rates, Settings
from loopforest.engine.numbers.balls import ROUNDING, Doubles
from loopforest.engine.numbers.precision import ZERO_BITS, working_precision
from loopforest.engine.numbers.wide import Wide
from loopforest.engine.sparse.core import Enclosure
from loopforest.engine.sparse.system import Matrix, System

# A quotient must have at most this share of the traits. A mirror symmetry leaves a little over half.
_MAX_SHARE_OF_LUMPS = 0.6
_PRIME_BITS = 31
_PRIME = 2**_PRIME_BITS - 1
_MAX_ROUNDS = 200
# A round can miss a difference by chance, so this many in a row must find none.
_QUIET_ROUNDS = 2
# Whole numbers are cut into pieces of this many bits, so that sums over all of a trait's edges fit into 63.
_PIECE_BITS = 40
# These are costs for each edge and for each trait.
_COST_OF_AN_EDGE, _COST_OF_A_SORT, _COST_OF_A_SUM_BY_LUMP = 4, 100, 40


@dataclass(frozen=True)
class Lumping:
    """The `quotient` of the `whole`. Trait i is in lump `lumps[i]`, and lump k has the first trait `firsts[k]`."""

    whole: System
    quotient: System
    lumps: Index
    firsts: Index

    def lift(self, enclosure: Enclosure, anchor: int = 0) -> Enclosure:
        """Turn an enclosure of the quotient into one of the whole, keeping the entries of the lump `anchor`."""
        sizes = np.bincount(self.lumps)
        with localcontext(DECIMALS):
            shift = self.quotient.largest_diagonal - self.whole.largest_diagonal
        with working_precision(ZERO_BITS):
            excess = enclosure.excess + arb(str(shift))
        right = enclosure.right * Wide.of(sizes[anchor] / sizes)
        error = enclosure.error + 4 * ROUNDING
        return Enclosure(excess, right[self.lumps], enclosure.left[self.lumps], error)

    def traits_in(self, lumps: Index) -> Index:
        return np.flatnonzero(np.isin(self.lumps, lumps))


def find_lumping(system: System) -> Lumping | None:
    """Merge the traits as far as is exact. Return None unless that leaves a much smaller model."""
    model = system.model
    most_lumps = _MAX_SHARE_OF_LUMPS * system.n
    growth = model.growth_rates()
    if len(np.unique(growth)) > most_lumps:
        return None
    by_growth, _ = _distinct_values(model.growth, model.settings, growth)
    rates = _WholeRates(system)
    lumps = _refine(system, rates.matrix([number % _PRIME for number in rates.numbers]), by_growth, most_lumps)
    if lumps is None:
        return None
    # With the lumps in the order of their first traits, the quotient keeps the order of the model.
    firsts, lumps = np.unique(np.unique(lumps, return_index=True)[1][lumps], return_inverse=True)
    if not _is_equitable(system, rates, lumps, firsts):
        return None
    return Lumping(system, System(_quotient(system, rates, lumps, firsts), system.work), lumps, firsts)


def _distinct_values(rates: Rates, settings: Settings, doubles: Doubles) -> tuple[Index, list[Decimal]]:
    """Number the texts of these rates by their exact values, and list those values."""
    if isinstance(rates.texts, FloatTexts):
        _, examples, by_text = np.unique(doubles, return_index=True, return_inverse=True)
    else:
        first_with_text: dict[str, int] = {}
        firsts = np.fromiter(map(first_with_text.setdefault, rates.texts, range(len(doubles))), np.int64, len(doubles))
        examples, by_text = np.unique(firsts, return_inverse=True)
    numbers: dict[Decimal, int] = {}
    by_value = [numbers.setdefault(value, len(numbers)) for value in rates.decimals(settings, examples)]
    return np.array(by_value, dtype=np.int64)[by_text], list(numbers)


class _WholeRates:
    """The distinct mutation rates, as whole `numbers` of the unit 10^-`places`."""

    def __init__(self, system: System) -> None:
        self._side = system.left
        self._by_kind, values = _distinct_values(system.model.rates, system.model.settings, system.rates)
        self.places = max([0, *(-int(value.as_tuple().exponent) for value in values if value)])
        scale = 10**self.places
        ratios = map(Decimal.as_integer_ratio, values)
        self.numbers = [numerator * scale // denominator for numerator, denominator in ratios]

    def matrix(self, weights: Sequence[int]) -> Matrix:
        """Put a weight in place of each of the `numbers`. Rows are sources, and columns targets."""
        flows = self._side.flows
        data = np.array(weights, dtype=np.int64)[self._by_kind][self._side.kinds]
        return sparse.csr_array((data, flows.indices, flows.indptr), shape=flows.shape)


def _refine(system: System, weights: Matrix, lumps: Index, most_lumps: float) -> Index | None:
    """Split the lumps until they seem equitable. Return None if they become too many."""
    random = np.random.default_rng(0)
    outflow = weights.sum(axis=1)
    most_edges = int(max(system.left.terms.max(), system.right.terms.max()))
    mark_limit = 2 ** (62 - _PRIME_BITS - most_edges.bit_length())
    directions = [weights] if system.symmetric else [weights, weights.T]
    # A landscape is about as many steps across as a genotype has neighbours. A graph that needs more rounds is long.
    rounds_by_steps = weights.nnz / system.n
    quiet_rounds = 0
    for round_number in range(_MAX_ROUNDS):
        system.work.spend(_COST_OF_AN_EDGE * weights.nnz + _COST_OF_A_SORT * system.n)
        sums = np.zeros(system.n, dtype=np.int64)
        for matrix in directions:
            marks = random.integers(mark_limit, size=lumps.max() + 1)[lumps]
            sums += (matrix @ marks - outflow * marks) % _PRIME
        finer = _split(lumps, sums)
        quiet_rounds = quiet_rounds + 1 if finer.max() == lumps.max() else 0
        if quiet_rounds == _QUIET_ROUNDS:
            return lumps
        if not quiet_rounds and round_number > rounds_by_steps:
            finer = _split(finer, _distances(system, _some_new_lumps(lumps, finer, random)))
        lumps = finer
        if lumps.max() + 1 > most_lumps:
            return None
    return None


def _split(lumps: Index, keys: Index) -> Index:
    """Number the pairs of a lump and a key, which lies from 0 up to 2^32."""
    return np.asarray(np.unique((lumps.astype(np.int64) << 32) + keys, return_inverse=True)[1])


def _some_new_lumps(lumps: Index, finer: Index, random: np.random.Generator) -> Index:
    """Draw half of the lumps that have split off from a larger rest, and list their traits."""
    has_split_off = 2 * np.bincount(finer)[finer] <= np.bincount(lumps)[lumps]
    new_lumps = np.unique(finer[has_split_off])
    drawn = random.permutation(new_lumps)[: (len(new_lumps) + 1) // 2]
    return np.flatnonzero(np.isin(finer, drawn))


def _distances(system: System, traits: Index) -> Index:
    """Count the steps from the nearest of these traits, along edges or against them. Where there is no way it is n."""
    from scipy.sparse.csgraph import dijkstra

    system.work.spend(20 * system.left.cost)
    steps = dijkstra(system.left.flows, directed=system.symmetric, indices=traits, unweighted=True, min_only=True)
    return np.asarray(steps.clip(max=system.n).astype(np.int64))


def _pieces(rates: _WholeRates) -> list[list[int]]:
    """Cut the rates into their digits to the base 2^`_PIECE_BITS`, the lowest first."""
    bits = max(rates.numbers, default=0).bit_length()
    mask = 2**_PIECE_BITS - 1
    return [[number >> shift & mask for number in rates.numbers] for shift in range(0, bits, _PIECE_BITS)]


def _membership(lumps: Index) -> Matrix:
    n = len(lumps)
    return sparse.csr_array((np.ones(n, dtype=np.int64), lumps.astype(np.int32), np.arange(n + 1, dtype=np.int32)))


def _is_equitable(system: System, rates: _WholeRates, lumps: Index, firsts: Index) -> bool:
    """Subtract from each trait's sums by lump those of the first in its own lump, piece by piece with carries."""
    membership = _membership(lumps)
    pieces = _pieces(rates)
    for transposed in (False,) if system.symmetric else (False, True):
        carries = sparse.csr_array(membership.shape, dtype=np.int64)
        for piece in pieces:
            system.work.spend(_COST_OF_A_SUM_BY_LUMP * system.left.cost)
            weights = rates.matrix(piece)
            outflow = membership.multiply(weights.sum(axis=1)[:, None]).tocsr()
            sums = (weights.T.tocsr() if transposed else weights) @ membership - outflow
            carries = carries + (sums - sums[firsts[lumps]])
            if (carries.data % 2**_PIECE_BITS).any():
                return False
            carries.data >>= _PIECE_BITS
        if carries.count_nonzero():
            return False
    return True


def _quotient(system: System, rates: _WholeRates, lumps: Index, firsts: Index) -> Model:
    """Make the model of the lumps' totals, in which each lump mutates as its first trait does."""
    edges = rates.matrix(range(1, len(rates.numbers) + 1))[firsts].tocoo()
    sources, targets = edges.row.astype(np.int64), lumps[edges.col]
    leaves = sources != targets
    pairs, pair_numbers = np.unique((sources * len(firsts) + targets)[leaves], return_inverse=True)
    totals = np.zeros(len(pairs), dtype=object)
    np.add.at(totals, pair_numbers, np.array([0, *rates.numbers], dtype=object)[edges.data[leaves]])
    kinds: dict[int, int] = {}
    codes = np.array([kinds.setdefault(total, len(kinds)) for total in totals.tolist()], dtype=np.int32)
    graph = BasicGraph(len(firsts), *(ends.astype(np.int32) for ends in np.divmod(pairs, len(firsts))))
    summed_rates = _LongDecimals([f"{total}e-{rates.places}" for total in kinds], codes)
    model = system.model
    names = [model.traits[first] for first in firsts.tolist()]
    growth = [model.growth.texts[first] for first in firsts.tolist()]
    parameters = {name: model.settings.texts[name] for name in Rates(growth).texts_by_parameter()}
    return Model.of_columns(names, growth, ListedEdges(graph, summed_rates), parameters)


class _LongDecimals(Rates):
    """Rates whose texts are decimals, which may have more digits than a user's are allowed."""

    def doubles(self, settings: Settings, place: Place = str) -> Doubles:
        return np.array([float(text) for text in self.texts])

    def decimals(self, settings: Settings, numbers: Index) -> list[Decimal]:
        return [Decimal(self.texts[number]) for number in numbers.tolist()]
