"""Test a stored sample against its model and its record.

Of each row only the numbers are believed: the edges or the traits, the sign and the draws. They must make a forest or
a path of the model. The whole row is then made again from them, and must equal the stored one.
"""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from loopforest.engine.models.graph import BasicGraph, Index
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.sampling.batches import ForestBatch, PathBatch
from loopforest.engine.sampling.ragged import Ragged, offsets_of
from loopforest.storage.catalogs.record import DamagedCatalog
from loopforest.storage.connection import Connection
from loopforest.storage.progress import track
from loopforest.storage.samples.checksum import Checksum
from loopforest.storage.samples.merging import Draws, batches_by_root
from loopforest.storage.samples.record import SampleRecord
from loopforest.storage.samples.relations import FOREST_TABLE, PATH_TABLE, TABLES, view_statements
from loopforest.storage.samples.rows import SampleRows
from loopforest.storage.samples.sample import OpenSample
from loopforest.storage.sql_text import array

_CHECKS = ("forests", "signs", "weights", "paths", "numbers of draws", "checksum", "relations for plain DuckDB")
_ROWS_COMPARED = 10
# Two machines may round a logarithm differently.
_LOG_TOLERANCE = 1e-12
_VIEWS = ("forests", "weighted_forests", "log_weighted_forests", "forest_edges", "pathways")


class _Fault(Exception):
    """A check has failed. The argument says how."""


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise _Fault(fault)


def check_sample(sample: OpenSample, has_negative_loop: Mask) -> tuple[str, ...]:
    """Read the whole sample, and name the checks that it passed. One that fails raises `DamagedCatalog`."""
    record = sample.record
    shadowing = sample.shadowing_macros()
    if shadowing:
        raise DamagedCatalog(sample.path, shadowing)
    try:
        with sample.reading() as connection, track("Verifying", record.forests + record.paths) as advance:
            checker = _Checker(connection, record, advance)
            checker.check_columns()
            checker.check_model_tables()
            checker.check_forests(has_negative_loop)
            checker.check_paths()
            checker.check_checksum()
            checker.check_views()
    except _Fault as fault:
        raise DamagedCatalog(sample.path, str(fault)) from None
    return _CHECKS


class _Checker:
    """The checks, which rely on each other in the order in which they stand."""

    def __init__(self, connection: Connection, record: SampleRecord, advance: Callable[[int], None]) -> None:
        self._connection = connection
        self._record = record
        self._advance = advance
        self._rows = SampleRows(record.model)
        self._checksum = Checksum()
        self._anchor = record.model.traits.index(record.anchor)

    def check_columns(self) -> None:
        for table, types in TABLES.items():
            description = self._connection.execute(f"DESCRIBE stored.{table}").fetchall()
            _require([row[:2] for row in description] == list(types.items()), f"the columns of {table} were changed")

    def check_model_tables(self) -> None:
        for table, expected in (("traits", self._rows.traits()), ("edges", self._rows.edges())):
            compared = 0
            for batch in self._connection.sql(f"FROM stored.{table}").to_arrow_reader(2**18):
                _require(_same_rows(batch, expected.slice(compared, len(batch))), f"its {table} are not the model's")
                compared += len(batch)
                self._advance(0)
            _require(compared == len(expected), f"its {table} are not the model's")
        stored = self._connection.execute("FROM stored.samples").fetchall()
        recorded = [(entry.root, entry.drawn, entry.effective) for entry in self._record.draws]
        _require(stored == recorded, "the relation samples does not match its description")

    def check_forests(self, has_negative_loop: Mask) -> None:
        record, graph = self._record, self._record.model.graph
        totals = {entry.root: entry.log10_total for entry in record.draws}
        drawn: Counter[str] = Counter()
        negative: Counter[str] = Counter()
        first_id = 0
        for root, rows in self._stored_rows(FOREST_TABLE, "edge_ids"):
            name = record.model.traits[root]
            edges = _ragged(rows["edge_ids"], _numbers(rows["edge_ids"].flatten()))
            in_component = _checked_components(graph, edges, root, self._anchor)
            signs = _forest_signs(graph, edges, root, has_negative_loop)
            _require(np.array_equal(signs, _numbers(rows["sign"])), "a forest has the wrong sign")
            batch = ForestBatch(edges.offsets, edges.items, in_component, signs, _checked_draws(rows))
            log10_draw_weight = rows["log10_draw_weight"][0].as_py()
            expected_log = totals[name] - math.log10(record.size)
            _require(
                log10_draw_weight is not None
                and math.isclose(log10_draw_weight, expected_log, rel_tol=_LOG_TOLERANCE, abs_tol=_LOG_TOLERANCE),
                "a forest has the wrong weight",
            )
            expected = self._rows.forests(root, batch, first_id, log10_draw_weight)
            _require(_same_rows(rows, expected), "a forest's id, names or weight do not fit its edges")
            self._checksum.add(root, Draws.of_forests(batch))
            first_id += len(rows)
            drawn[name] += int(batch.counts.sum())
            negative[name] += int(batch.counts[signs < 0].sum())
        for entry in record.draws:
            adds_up = (drawn[entry.root], negative[entry.root]) == (entry.drawn, entry.negative)
            _require(adds_up, f"the draws of the forests of {entry.root} do not add up")

    def check_paths(self) -> None:
        record, graph = self._record, self._record.model.graph
        known_edges = np.sort(_pair_keys(graph.n, graph.sources, graph.targets))
        number_of_trait = {name: number for number, name in enumerate(record.model.traits)}
        drawn: Counter[str] = Counter()
        for root, rows in self._stored_rows(PATH_TABLE, "path"):
            names = rows["path"].flatten().to_pylist()
            paths = _ragged(rows["path"], np.array([number_of_trait.get(name, -1) for name in names], dtype=np.int64))
            _check_paths(paths, self._anchor, root, graph.n, known_edges)
            batch = PathBatch(paths.offsets, paths.items, _checked_draws(rows))
            _require(_same_rows(rows, self._rows.paths(root, batch, record.size)), "a path has the wrong share")
            self._checksum.add(root, Draws.of_paths(batch))
            drawn[record.model.traits[root]] += int(batch.counts.sum())
        _require(drawn == dict.fromkeys(record.living_roots, record.size), "the draws of its paths do not add up")

    def check_checksum(self) -> None:
        # The stored text, because another release may write the same model in other words.
        [(text,)] = self._connection.execute("SELECT record FROM stored.loopforest_catalog").fetchall()
        _require(
            self._checksum.with_record(json.loads(text)) == self._record.checksum,
            "it does not match its checksum, so a draw or its description was altered",
        )

    def check_views(self) -> None:
        """Compare the stored views with fresh ones. loopforest does not read them, but plain DuckDB does."""
        connection, model = self._connection, self._record.model
        for table in TABLES:
            connection.execute(f"CREATE VIEW {table} AS FROM stored.{table}")
        for statement in view_statements(len(model.traits), model.tags):
            connection.execute(statement)
        for view in _VIEWS:
            condition = "true" if view == "pathways" else f"forest_id < {_ROWS_COMPARED}"
            summary = f"SELECT count(*), sum(hash(checked)) FROM {{}} AS checked WHERE {condition}"
            stored, fresh = (connection.execute(summary.format(name)).fetchall() for name in (f"stored.{view}", view))
            _require(stored == fresh, f"its view {view} was altered")

    def _stored_rows(self, table: str, list_column: str) -> Iterator[tuple[int, pa.RecordBatch]]:
        """Yield the table's rows in the order of writing, in batches with one root, each with that root's number."""
        connection, record = self._connection, self._record
        roots = {root for (root,) in connection.execute(f"SELECT DISTINCT root FROM stored.{table}").fetchall()}
        _require(roots == set(record.living_roots), f"the roots in {table} are not those that were drawn")
        [(longest,)] = connection.execute(f"SELECT max(len({list_column})) FROM stored.{table}").fetchall()
        # A join would not keep the order of the rows.
        query = f"SELECT list_position({array(record.living_roots)}, root) - 1, * FROM stored.{table}"
        numbers = [record.model.traits.index(root) for root in record.living_roots]
        for position, rows in batches_by_root(connection, query, longest or 0):
            yield numbers[position], rows.remove_column(0)
            self._advance(len(rows))


def _same_rows(stored: pa.RecordBatch, expected: pa.Table) -> bool:
    return bool(pa.Table.from_batches([stored]).equals(expected.cast(stored.schema)))


def _numbers(column: pa.Array) -> Index:
    _require(column.null_count == 0, "a number is missing from a row")
    return np.from_dlpack(column).astype(np.int64)


def _ragged(lists: pa.Array, items: Index) -> Ragged:
    return Ragged(offsets_of(_numbers(lists.value_lengths())), items)


def _checked_draws(rows: pa.RecordBatch) -> Index:
    counts = _numbers(rows["draws"])
    _require((counts > 0).all(), "a row was never drawn")
    return counts


def _pair_keys(n_traits: int, first: Index, second: Index) -> Index:
    """Number pairs whose second member is a trait, so that the numbers sort as the pairs do."""
    return first.astype(np.int64) * n_traits + second


def _positions(keys: Index, wanted: Index) -> Index:
    """Find each wanted key among the sorted `keys`. One that is not there gets the position after the last."""
    positions = np.searchsorted(keys, wanted)
    is_there = np.searchsorted(keys, wanted, side="right") > positions
    return np.where(is_there, positions, len(keys))


def _checked_components(graph: BasicGraph, edges: Ragged, root: int, anchor: int) -> Mask:
    """Check that these are forests in which the anchor leads to the root. Say of each edge whether it leads there."""
    _require(((edges.items >= 0) & (edges.items < len(graph.sources))).all(), "a forest has an edge the model lacks")
    forests = edges.owners()
    sources, targets = graph.sources[edges.items], graph.targets[edges.items]
    exits = _pair_keys(graph.n, forests, sources)
    _require((np.diff(exits) > 0).all(), "a forest has two exits from one trait, or has its edges out of order")
    _require((sources != root).all(), "a forest has an exit from its root")
    # An edge points to the one that leaves its target, and the last of a chain to itself. Each round doubles the reach.
    following = _positions(exits, _pair_keys(graph.n, forests, targets))
    is_last = following == len(exits)
    last = np.where(is_last, np.arange(len(exits)), following)
    for _ in range(int(edges.lengths.max()).bit_length()):
        last = last[last]
    _require(is_last[last].all(), "a forest has a cycle")
    in_component: Mask = targets[last] == root
    joined = np.count_nonzero(in_component & (sources == anchor))
    _require(root == anchor or joined == len(edges), "in one of its forests the anchor does not lead to the root")
    return in_component


def _forest_signs(graph: BasicGraph, edges: Ragged, root: int, has_negative_loop: Mask) -> Index:
    """A forest has all the negative loops but those of its root and of its edges' sources."""
    replaced = np.bincount(edges.owners()[has_negative_loop[graph.sources[edges.items]]], minlength=len(edges))
    negative_loops = np.count_nonzero(has_negative_loop) - int(has_negative_loop[root]) - replaced
    return np.where(negative_loops % 2 == 0, 1, -1)


def _check_paths(paths: Ragged, anchor: int, root: int, n_traits: int, known_edges: Index) -> None:
    """Check that each path follows edges of the model from the anchor to the root, and visits no trait twice."""
    traits, owners = paths.items, paths.owners()
    _require((paths.lengths > 0).all() and (traits >= 0).all(), "a path is empty, or has a trait the model lacks")
    starts, ends = traits[paths.offsets[:-1]], traits[paths.offsets[1:] - 1]
    _require((starts == anchor).all() and (ends == root).all(), "a path does not lead from the anchor to its root")
    _require(np.diff(np.sort(_pair_keys(n_traits, owners, traits))).all(), "a path visits a trait twice")
    steps = _pair_keys(n_traits, traits[:-1], traits[1:])[owners[:-1] == owners[1:]]
    _require((_positions(known_edges, steps) < len(known_edges)).all(), "a path takes an edge the model lacks")
