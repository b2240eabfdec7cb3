from odd_names import ODD, odd_model

import loopforest as lf
from loopforest.reports.pages.markup import render


def test_objects_show_themselves_in_jupyter():
    model = odd_model()
    others = [lf.simulate(model, until=1), lf.cycle(model, ["1:mu=1"]), lf.approx(model, "selection"), lf.count(model)]
    others.append(lf.uncertainty(model, errors={"mu": 1e-3}, draws=10))
    for shown in (model, next(lf.forests(model)), lf.solve(model), lf.explain(model, ODD[0]), *others):
        page = shown._repr_html_()
        assert "&lt;b&gt;&amp;_$1 $x$" in page and "<script>" not in page


def test_a_command_in_a_notice_is_set_as_code_and_the_rest_stays_text():
    page = render("notebook.html", heading="", explanation=None, svg=None, notices=["<b> differs: see `sql <i>`."])
    assert "&lt;b&gt; differs: see <code>sql &lt;i&gt;</code>." in page
