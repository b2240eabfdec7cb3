"""Draw spanning trees of the 4-cube beside DPPy and networkx, and forests of landscapes.

Needs the extra `peers`. With equal growth rates every loop weighs 0, so our forests are uniform spanning trees. The
peers give each tree as a networkx graph, and we give arrays of edges. LOOPFOREST_DATA names the folder of the published
files, for GB1.
"""

import os
from pathlib import Path

import networkx as nx
import numpy as np
from dppy.exotic_dpps import UST
from measuring import example, seconds, show

import loopforest as lf
from loopforest.queries.samples.sampler import make_sampler


def forests_per_second(sampler, root, count):
    def draw():
        assert sum(batch.counts.sum() for batch in sampler.forests(root, count, seed=1)) == count

    return count / seconds(draw)


def trees_of_the_cube():
    graph = nx.convert_node_labels_to_integers(nx.hypercube_graph(4))
    edges = [(str(source), str(target), 1) for source, target in graph.to_directed().edges]
    sampler = make_sampler(lf.Model({str(node): 1 for node in graph}, edges))
    ours = forests_per_second(sampler, sampler.anchor, 500_000)
    show("Trees of the 4-cube, loopforest", f"{ours:,.0f} a second")

    trees, random = UST(graph), np.random.RandomState(1)
    peers = {
        "DPPy's Wilson sampler": (lambda: trees.sample(mode="Wilson", random_state=random), 2000),
        "networkx's random_spanning_tree": (lambda: nx.random_spanning_tree(graph, seed=random), 20),
    }
    for name, (draw_one, count) in peers.items():
        rate = count / seconds(lambda draw_one=draw_one, count=count: [draw_one() for _ in range(count)])
        show(f"Trees of the 4-cube, {name}", f"{rate:,.0f} a second; loopforest is {ours / rate:,.0f} times as fast")


def forests_of(label, model, root, counts):
    sampler = make_sampler(model)
    for count in counts:
        rate = forests_per_second(sampler, model.traits.index(root), count)
        show(f"{count:,} forests of {label}", f"{count / rate:.2f} s, {rate:,.0f} a second")


if __name__ == "__main__":
    trees_of_the_cube()
    for mu in (1e-8, 0.1):
        forests_of(f"tem-4-loci, mu = {mu}", example("tem-4-loci", mu=mu), "0000", [1_000_000])
    gb1 = Path(os.environ.get("LOOPFOREST_DATA", ""), "large", "Wu2016_GB1.csv")
    if gb1.exists():
        forests_of("GB1, root VDGV", lf.read_landscape(gb1, 1e-6), "VDGV", [1_000_000, 10_000_000])
