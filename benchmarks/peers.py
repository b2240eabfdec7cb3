"""List rooted spanning trees beside KDA, Graphillion and networkx; store and sum forests beside bare DuckDB.

Needs the extra `peers`. Their trees are our forests with no loops. Graphillion and networkx point edges away from
the root, which on these symmetric graphs changes no count.
"""

import time

import duckdb
import networkx as nx
from graphillion import DiGraphSet
from kda.diagrams import generate_directional_diagrams
from measuring import command, scratch, seconds, show

import loopforest as lf
from loopforest.engine.forests.generator import forest_batches
from loopforest.engine.forests.packing import Packing
from loopforest.queries.filters import resolve_filter

TREES = lf.Filter(max_loops=0)
PATIENCE = 8  # seconds for networkx


def model_of(graph):
    growth = {str(node): (node * 7 % 23) / 10 for node in graph}
    return lf.Model(growth, [(str(source), str(target), 0.01) for source, target in graph.to_directed().edges])


def by_batches(graph):
    model = model_of(graph)
    packing, limits = Packing.of(model.graph), resolve_filter(model, TREES).limits
    return lambda: sum(map(len, forest_batches(packing, limits)))


def by_objects(graph):
    model = model_of(graph)
    return lambda: sum(1 for _ in lf.forests(model, TREES))


def by_kda(graph):
    return lambda: len(generate_directional_diagrams(nx.MultiDiGraph(graph), return_edges=True))


def by_graphillion(graph):
    DiGraphSet.set_universe([(source + 1, target + 1) for source, target in graph.to_directed().edges])
    return lambda: sum(1 for root in graph for _ in DiGraphSet.rooted_trees(root + 1, True))


def networkx_rate(graph, expected):
    """Give the rate in trees per second, and whether networkx finished, as it does only on the smallest graphs."""
    directed = graph.to_directed()
    nx.set_edge_attributes(directed, 1, "weight")
    start = time.perf_counter()
    seen = 0
    for _ in nx.ArborescenceIterator(directed):
        seen += 1
        out_of_time = time.perf_counter() - start > PATIENCE
        if out_of_time and seen < expected:
            break
    assert out_of_time or seen == expected
    return seen / (time.perf_counter() - start), seen == expected


def listing(name, graph, with_kda=True):
    expected = lf.count(model_of(graph), TREES).forests
    listers = [by_batches, by_objects, by_graphillion]
    if with_kda:
        listers.append(by_kda)
    rates = {}
    for make in listers:
        job = make(graph)

        def checked(job=job):
            assert job() == expected

        rates[make] = expected / seconds(checked, 7 if make is by_batches else 1)
    slowest, ended = networkx_rate(graph, expected)
    our_rate = rates[by_batches]
    peers = [f"{our_rate / rates[peer]:,.1f}" if peer in rates else "not run" for peer in (by_kda, by_graphillion)]
    last = f"{our_rate / slowest:,.0f}{'' if ended else ' (stopped)'}"
    objects_rate = rates[by_objects]
    print(
        f"| {name} | {expected:,} | {our_rate / 1e6:.2f} | {' | '.join(peers)} | {last} | {objects_rate / 1e6:.2f} |",
        flush=True,
    )


def storing(name, graph, folder, filter=None):
    model = model_of(graph)
    catalog = folder / "ours.duckdb"
    bare_copy = folder / "bare.duckdb"
    built = seconds(lambda: lf.build(model, catalog, filter, force=True))
    summed = seconds(lambda: lf.solve(model, filter, catalog=catalog, tolerance=0.01))
    with duckdb.connect(catalog, read_only=True) as connection:
        rows = connection.sql("FROM forest_rows").to_arrow_table(122_880)

    def write():
        bare_copy.unlink(missing_ok=True)
        with duckdb.connect(bare_copy) as connection:
            connection.from_arrow(rows).create("forest_rows")

    def scan():
        packs = ", ".join(f"sum({column})" for column in rows.column_names if column.startswith("pack"))
        with duckdb.connect(catalog, read_only=True, config={"perfect_ht_threshold": 16}) as connection:
            connection.sql(f"SELECT root_id, component, count(*), {packs} FROM forest_rows GROUP BY ALL").fetchnumpy()

    rates = [
        f"{len(rows) / spent / 1e6:.1f} | {spent / seconds(bare):.2f}"
        for spent, bare in ((built, write), (summed, scan))
    ]
    print(f"| {name} | {len(rows):,} | {' | '.join(rates)} |", flush=True)


def cube(dimensions):
    return nx.convert_node_labels_to_integers(nx.hypercube_graph(dimensions))


print("| Graph | Trees | Ours, M/s | × KDA | × Graphillion | × networkx | As `Forest` objects, M/s |")
print("|---|---|---|---|---|---|---|")
listing("Complete, 5", nx.complete_graph(5))
listing("Complete, 7", nx.complete_graph(7))
listing("Complete, 8", nx.complete_graph(8), with_kda=False)
listing("Cube", cube(3))
listing("Ladder, 8 rungs", nx.ladder_graph(8))
listing("Ring, 24", nx.cycle_graph(24))

print("\n| Graph | Forests | Stored, M/s | Time over DuckDB's write | Summed, M/s | Time over DuckDB's scan |")
print("|---|---|---|---|---|---|")
with scratch() as folder:
    storing("Complete, 8", nx.complete_graph(8), folder)
    storing("Complete, 9", nx.complete_graph(9), folder)
    storing("Cube", cube(3), folder)
    storing("4 loci, at most 5 edges", cube(4), folder, lf.Filter(max_edges=5))
    storing("Ladder, 6 rungs", nx.ladder_graph(6), folder)
    storing("Ring, 16", nx.cycle_graph(16), folder)

    print()
    solve = ["solve", lf.examples()["therapy"]]
    command(*solve)
    for label, arguments in (("--version", ["--version"]), ("solve therapy.toml, cached", solve)):
        show(f"loopforest {label}", f"{min(command(*arguments)[0] for _ in range(7)):.2f} s")
