import networkx as nx

import loopforest as lf

ODD = ["<b>&_$1 $x$", "O'Neil", "β-lactam", "_</svg><script>alert(1)</script>"]


def odd_model():
    edges = [(ODD[s], ODD[t], "mu", "<i>$a$" if s else "slow") for s, t in nx.cycle_graph(4).to_directed().edges]
    conditions = {"<hr>$\\frac$": {"mu": 1}, "bad": {"mu": -1}}
    return lf.Model(dict(zip(ODD, [1, 2, 3, 5], strict=True)), edges, {"mu": 0.01}, conditions, "</title><u>name")


def test_objects_show_themselves_in_jupyter():
    model = odd_model()
    others = [lf.simulate(model, until=1), lf.cycle(model, ["1:mu=1"]), lf.approx(model, "selection"), lf.count(model)]
    others.append(lf.uncertainty(model, errors={"mu": 1e-3}, draws=10))
    for thing in (model, next(lf.forests(model)), lf.solve(model), lf.explain(model, ODD[0]), *others):
        page = thing._repr_html_()
        assert "&lt;b&gt;&amp;_$1 $x$" in page and "<script>" not in page
