"""How models, forests and results look in Jupyter."""

from matplotlib.figure import Figure

from loopforest.engine.forests.forest import Forest
from loopforest.engine.models.model import Model
from loopforest.queries.analyses.explain import Explanation
from loopforest.queries.analyses.solve import Result
from loopforest.queries.tabular import Tabular
from loopforest.reports.figures.draw import MOST_DRAWN_TRAITS, Artist, draw, forest_panel
from loopforest.reports.figures.style import inline_svg
from loopforest.reports.pages.findings import trait_rows
from loopforest.reports.pages.markup import count, number, render

_MOST_PANELS, _MOST_ROWS, _MOST_COLUMNS = 4, 32, 9


def _cell(value: object) -> str:
    if isinstance(value, float):
        return number(value, digits=6)
    return ", ".join(value) if isinstance(value, list) else "" if value is None else str(value)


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
        rows = trait_rows(thing, _MOST_ROWS)
    elif isinstance(thing, Explanation):
        why, ratio = thing, number(thing.ratio, thing.log10_ratio)
        heading = f"{thing.trait} is {ratio} times as frequent as {thing.anchor}"
        if len(thing.model.traits) <= MOST_DRAWN_TRAITS:
            figure = draw(thing.model, thing.forests[:_MOST_PANELS])
    elif isinstance(thing, Tabular):
        heading, whole = getattr(thing, "summary", type(thing).__name__), thing.to_arrow()
        part = whole.slice(0, _MOST_ROWS).select(range(min(whole.num_columns, _MOST_COLUMNS)))
        if part.shape != whole.shape:
            heading += f" (A part of {len(whole):,} rows and {whole.num_columns:,} columns; to_pandas() has all.)"
        cells = [[_cell(value) for value in row.values()] for row in part.to_pylist()]
        return render(
            "notebook.html", heading=heading, header=part.column_names, cells=cells, rows=[], why=None, svg=None
        )
    else:
        return None
    return render("notebook.html", heading=heading, rows=rows, why=why, svg=figure and inline_svg(figure, heading))
