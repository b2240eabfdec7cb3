from odd_names import ODD, odd_model

import loopforest as lf


def test_objects_show_themselves_in_jupyter():
    model = odd_model()
    others = [lf.simulate(model, until=1), lf.cycle(model, ["1:mu=1"]), lf.approx(model, "selection"), lf.count(model)]
    others.append(lf.uncertainty(model, errors={"mu": 1e-3}, draws=10))
    for shown in (model, next(lf.forests(model)), lf.solve(model), lf.explain(model, ODD[0]), *others):
        page = shown._repr_html_()
        assert "&lt;b&gt;&amp;_$1 $x$" in page and "<script>" not in page
