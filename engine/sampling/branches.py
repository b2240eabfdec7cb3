"""Complete paths to forests, by drawing an exit for each trait that is off the path.

Each such trait draws by absolute weight, and the traits of any cycle draw again. Whatever the order in which cycles are
popped, the forest that is left has a chance proportional to its absolute weight (Wilson 1996). Two orders are used.

- Under weak mutation nearly all traits take their loop, and a trait with its loop is never on a cycle. So only the few
  that leave are drawn, and all their cycles are popped at once, round by round.
- Where many leave, a walk starts from each trait in turn, and runs until it takes a loop or meets a trait that is done.

A trait in a draw is called a cell, and has the key draw × n + trait.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.sampling.choices import EdgeChoices
from loopforest.engine.sampling.effort import Effort
from loopforest.engine.sampling.ragged import Ragged, offsets_of
from loopforest.engine.sampling.weights import LogExits

# This stands in the place of an edge's number.
_LOOP = -1
# Where the exits of a cell lead, as far as is known.
_UNKNOWN, _TO_ROOT, _TO_LOOP = 0, 1, 2

# A trait that leaves its loop more often than this tosses a coin in every draw.
_MAX_RARE_CHANCE = 0.2
# Walking from each trait pays if this share of the traits leave, and if a batch holds many draws.
_MIN_DENSE_SHARE, _MAX_DENSE_TRAITS = 0.25, 2**12
_MAX_BATCH_EDGES, _MAX_BATCH_CELLS = 2**19, 2**21


class Forests(NamedTuple):
    """The edges of each forest in the order of their sources, and whether each edge leads to the root."""

    edges: Ragged
    in_component: Mask


class Branches:
    """Draws the exits off the paths. A draw has about `mean_edges` edges there, before its cycles are popped."""

    def __init__(self, exits: LogExits) -> None:
        self._graph = exits.graph
        can_leave = np.isfinite(exits.log_outflows)
        log_outflows = exits.log_outflows[can_leave]
        self._leaving_chances = np.zeros(self._graph.n)
        self._leaving_chances[can_leave] = np.exp(log_outflows - np.logaddexp(log_outflows, exits.log_loops[can_leave]))
        self.mean_edges = float(self._leaving_chances.sum())
        self._always_leaves = bool((self._leaving_chances == 1).all())
        self._is_dense = self._graph.n <= _MAX_DENSE_TRAITS and self.mean_edges > _MIN_DENSE_SHARE * self._graph.n
        has_one_rate = (exits.log_kind_rates == exits.log_kind_rates[:1]).all()
        self._choices = EdgeChoices(exits.outgoing, None if has_one_rate else exits.log_rates)

        is_rare = self._leaving_chances <= _MAX_RARE_CHANCE
        self._frequent_leavers = np.flatnonzero(~is_rare)
        # A Poisson number with the mean −log(1 − p) is positive with the chance p.
        self._cumulative_hazards = np.cumsum(-np.log1p(-np.where(is_rare, self._leaving_chances, 0)))

    def batch_size(self) -> int:
        """Count the draws that fit into memory together."""
        if self._is_dense:
            return _MAX_BATCH_CELLS // self._graph.n
        return max(1, int(_MAX_BATCH_EDGES / (1 + self.mean_edges)))

    def complete(self, paths: Ragged, root: int, random: Generator, effort: Effort) -> Forests:
        """Draw one forest around each path, which is given by its edges."""
        if self._is_dense:
            return self._by_walking(paths, root, random, effort)
        return self._by_popping(paths, root, random, effort)

    def _draw_exits(self, traits: Index, random: Generator) -> Index:
        if self._always_leaves:
            return self._choices.draw(traits, random)
        leaving = np.flatnonzero(random.random(len(traits)) < self._leaving_chances.take(traits))
        exits = np.full(len(traits), _LOOP)
        exits[leaving] = self._choices.draw(traits.take(leaving), random)
        return exits

    def _by_walking(self, paths: Ragged, root: int, random: Generator, effort: Effort) -> Forests:
        n, targets = self._graph.n, self._graph.targets
        exits = np.full(len(paths) * n, _LOOP, dtype=np.int32)
        fates = np.full(len(paths) * n, _UNKNOWN, dtype=np.int8)
        path_cells = paths.owners() * n + self._graph.sources[paths.items]
        exits[path_cells] = paths.items
        fates[path_cells] = _TO_ROOT
        fates[root::n] = _TO_ROOT
        for start in range(n):
            origins = np.flatnonzero(fates[start::n] == _UNKNOWN) * n
            # A trait that is visited again overwrites its exit, which pops the cycle.
            walking, traits = origins, np.full(len(origins), start)
            fate_by_draw = np.empty(len(paths), dtype=np.int8)
            while len(walking):
                effort.spend(len(walking))
                edges = self._draw_exits(traits, random)
                exits[walking + traits] = edges
                traits = targets.take(edges)
                met_fates = np.where(edges == _LOOP, np.int8(_TO_LOOP), fates.take(walking + traits))
                fate_by_draw[walking // n] = met_fates
                under_way = np.flatnonzero(met_fates == _UNKNOWN)
                walking, traits = walking.take(under_way), traits.take(under_way)
            self._spread_fates(origins, start, fate_by_draw, exits, fates)
        has_edge = exits != _LOOP
        offsets = offsets_of(has_edge.reshape(-1, n).sum(axis=1))
        return Forests(Ragged(offsets, exits[has_edge]), fates[has_edge] == _TO_ROOT)

    def _spread_fates(self, origins: Index, start: int, fate_by_draw: Index, exits: Index, fates: Index) -> None:
        """Follow the exits from `start` in the draws whose first cells are `origins`, and mark them as done."""
        cells = origins + start
        while len(cells):
            fates[cells] = fate_by_draw.take(origins // self._graph.n)
            edges = exits.take(cells)
            cells = origins + self._graph.targets.take(edges)
            under_way = np.flatnonzero((edges != _LOOP) & (fates.take(cells) == _UNKNOWN))
            origins, cells = origins.take(under_way), cells.take(under_way)

    def _by_popping(self, paths: Ragged, root: int, random: Generator, effort: Effort) -> Forests:
        n = self._graph.n
        path_cells = paths.owners() * n + self._graph.sources[paths.items]
        leavers = self._first_leavers(len(paths), random)
        leavers = leavers[leavers % n != root]
        # The lowest bit sorts a cell of the path ahead of the same cell as a leaver, which is then dropped.
        marked_cells = np.sort(np.concatenate([2 * path_cells, 2 * leavers + 1]))
        marked_cells = marked_cells[np.diff(marked_cells >> 1, prepend=-1) != 0]
        cells, is_on_path = marked_cells >> 1, marked_cells & 1 == 0
        off_path = np.flatnonzero(~is_on_path)
        exits = np.empty(len(cells), dtype=np.int64)
        exits[is_on_path] = paths.items[np.argsort(path_cells, kind="stable")]
        exits[off_path] = self._choices.draw(cells[off_path] % n, random)
        fates = np.where(is_on_path, _TO_ROOT, _UNKNOWN)
        self._pop_cycles(cells, exits, fates, root, random, effort)
        has_edge = exits != _LOOP
        offsets = offsets_of(np.bincount(cells[has_edge] // n, minlength=len(paths)))
        return Forests(Ragged(offsets, exits[has_edge]), fates[has_edge] == _TO_ROOT)

    def _first_leavers(self, count: int, random: Generator) -> Index:
        """Draw the cells whose first exit is an edge. A cell may be listed more than once."""
        n, total_hazard = self._graph.n, self._cumulative_hazards[-1]
        events = random.poisson(count * total_hazard)
        rare_traits = np.searchsorted(self._cumulative_hazards, np.sort(random.random(events)) * total_hazard, "right")
        rare_cells = random.integers(count, size=events) * n + rare_traits
        frequent = self._frequent_leavers
        draws, columns = np.nonzero(random.random((count, len(frequent))) < self._leaving_chances[frequent])
        return np.concatenate([rare_cells, draws * n + frequent[columns]])

    def _pop_cycles(
        self, cells: Index, exits: Index, fates: Index, root: int, random: Generator, effort: Effort
    ) -> None:
        """Redraw the exits on cycles until every fate is known. Traits that are not among `cells` have their loop."""
        n = self._graph.n
        # Two more entries stand for the root, and for all traits with their loop.
        at_root, at_loop = len(cells), len(cells) + 1
        all_fates = np.append(fates, [_TO_ROOT, _TO_LOOP])
        successors = np.empty(len(cells), dtype=np.int64)
        ranks = np.empty(len(all_fates), dtype=np.int64)
        pending = redrawn = np.flatnonzero(fates == _UNKNOWN)
        while len(pending):
            effort.spend(len(pending))
            edges = exits[redrawn]
            targets = self._graph.targets[edges]
            target_cells = cells[redrawn] // n * n + targets
            places = np.searchsorted(cells, target_cells).clip(max=len(cells) - 1)
            places[cells[places] != target_cells] = at_loop
            places[targets == root] = at_root
            places[edges == _LOOP] = at_loop
            successors[redrawn] = places

            # A pending cell whose successor is done points to itself, and so ends every chain that reaches it.
            ranks[pending] = np.arange(len(pending))
            next_places = successors[pending]
            next_fates = all_fates[next_places]
            pointers = np.where(next_fates == _UNKNOWN, ranks[next_places], ranks[pending])
            ends = _far_ends(pointers, longest_chain=int(np.bincount(cells[pending] // n).max()))
            all_fates[pending] = next_fates[ends]
            is_unknown = next_fates[ends] == _UNKNOWN
            redrawn = pending[np.unique(ends[is_unknown])]
            exits[redrawn] = self._draw_exits(cells[redrawn] % n, random)
            pending = pending[is_unknown]
        fates[:] = all_fates[: len(cells)]


def _far_ends(pointers: Index, longest_chain: int) -> Index:
    """Follow the pointers for at least `longest_chain` steps. The places reached are exactly those on cycles."""
    for _ in range(longest_chain.bit_length()):
        pointers = pointers.take(pointers)
    return pointers
