"""A model whose names would be markup in HTML, SVG or LaTeX, if they were not kept as text."""

import networkx as nx

import loopforest as lf

ODD = ["<b>&_$1 $x$", "O'Neil", "β-lactam", "_</svg><script>alert(1)</script>"]


def odd_model():
    edges = [
        (ODD[source], ODD[target], "mu", "slow" if source == 0 else "<i>$a$")
        for source, target in nx.cycle_graph(4).to_directed().edges
    ]
    conditions = {"<hr>$\\frac$": {"mu": 1}, "bad": {"mu": -1}}
    return lf.Model(dict(zip(ODD, [1, 2, 3, 5], strict=True)), edges, {"mu": 0.01}, conditions, "</title><u>name")
