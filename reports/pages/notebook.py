"""How models, forests and results look in Jupyter."""

from matplotlib.figure import Figure

from loopforest.engine.forests.forest import Forest
from loopforest.engine.models.model import Model
from loopforest.queries.analyses.explain import Explanation
from loopforest.queries.analyses.solve import Result
from loopforest.reports.figures.draw import MOST_DRAWN_TRAITS, Artist, draw, forest_panel
from loopforest.reports.figures.style import inline_svg
from loopforest.reports.pages.findings import trait_rows
from loopforest.reports.pages.markup import count, number, render

_MOST_PANELS = 4


def html(thing: object) -> str | None:
    figure: Figure | None = None
    rows, why = [], None
    if isinstance(thing, Model):
        heading = f"{thing.name or 'Model'}: {len(thing.traits)} traits, {len(thing.edges)} mutations"
        figure = draw(thing) if len(thing.traits) <= MOST_DRAWN_TRAITS else None
    elif isinstance(thing, Forest):
        heading = f"Forest rooted at {thing.root}"
        # A forest does not know its model, so it is laid out by its own edges.
        traits = sorted([thing.root, *thing.loops, *(source for source, _ in thing.edges)])
        own = Model(dict.fromkeys(traits, 0), [(*edge, 1) for edge in thing.edges])
        figure = Artist(own).figure([forest_panel(thing)])
    elif isinstance(thing, Result):
        summed = f", from {count(thing.forests)} of {count(thing.total_forests or 0)} forests" if thing.forests else ""
        heading = (
            f"Mean fitness {thing.mean_fitness:.10g}{summed} by {thing.method}; "
            f"relative error {thing.relative_error:.1e}, truncation error {thing.truncation_error:.2g}"
        )
        rows = trait_rows(thing)
    elif isinstance(thing, Explanation):
        why, ratio = thing, number(thing.ratio, thing.log10_ratio)
        heading = f"{thing.trait} is {ratio} times as frequent as {thing.anchor}"
        if len(thing.model.traits) <= MOST_DRAWN_TRAITS:
            figure = draw(thing.model, thing.forests[:_MOST_PANELS])
    else:
        return None
    return render("notebook.html", heading=heading, rows=rows, why=why, svg=figure and inline_svg(figure, heading))
