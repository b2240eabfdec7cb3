"""`draw`: the basic graph, forests and pathways."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

from matplotlib.figure import Figure

from loopforest.engine.errors import QueryError
from loopforest.engine.forests.forest import Forest, WeightedForest
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.options import Call, Option
from loopforest.importers.loading import ModelLike, as_model
from loopforest.queries.analyses.explain import Explanation, Pathway
from loopforest.queries.catalogs.select_forests import with_weights
from loopforest.queries.filters import Filter, resolve_filter, whole_number
from loopforest.queries.question import make_question
from loopforest.reports.figures.diagrams import Panel, diagram
from loopforest.reports.figures.forest_rows import forest_in, is_from_sample, rows_of
from loopforest.reports.figures.layout import layout
from loopforest.reports.figures.lettering import short_exponent
from loopforest.reports.figures.style import styled
from loopforest.storage.progress import track_share

_MAX_BOXES = 4000
_MAX_ROUTE_EDGES = 80
_MIN_ROUTE_SHARE = 0.002
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
# Reports and notebooks leave out the pictures of larger models.
MAX_DRAWN_TRAITS = 64


@track_share("Drawing")
def draw(
    model: ModelLike,
    forests: Iterable[Forest | Pathway] | Explanation | Any = None,
    *,
    columns: int | None = None,
    slow_below: Rate | None = None,
    symbols: bool = False,
    loops: bool = False,
) -> Figure:
    """Draw the graph of a model, or a panel for each of some forests or pathways.

    All panels share one layout, and each has its weight or its share above it. The root is blue, loops are orange, and
    slow edges are grey. Genotypes stand in layers by their number of mutations.

    Parameters
    ----------
    model : Model or path
        The model, or its file. It may have up to 256 traits.
    forests : iterable, Explanation or table, optional
        Forests from `forests` or `select_forests`, an explanation or its `pathways`, or the rows of a query with the
        columns `edges`, and `root` or `loops`. By default the graph of all mutations is drawn.
    columns : int, optional
        How many panels stand in a row. By default they fill the width of a page.
    slow_below : number, optional
        Take edges with a rate below this as slow.
    symbols : bool, default False
        Write each forest's weight in symbols, as `formula` would.
    loops : bool, default False
        Give each trait of the graph its loop, as the paper's figures do.

    Returns
    -------
    matplotlib.figure.Figure
        It shows itself in Jupyter, and its `savefig` writes a file.

    Raises
    ------
    QueryError
        If the model is too large, or there are no forests, or more than fit in one drawing.

    See Also
    --------
    plot : A figure of a result.
    explain : The forests and pathways behind a trait's frequency.

    Examples
    --------
    Draw the two main pathways by which the fittest TEM genotype mutates back into the wild type:

    >>> import loopforest as lf
    >>> model = lf.load_model(lf.examples()["tem-4-loci"])
    >>> figure = lf.draw(model, lf.explain(model, "0000", top=2).pathways)
    >>> [text.get_text() for text in figure.axes[0].texts if "share" in text.get_text()]
    ['share 13.3%', 'share 12.6%']
    >>> figure.savefig("pathways.svg")
    """
    model = as_model(model)
    check_drawable(model)
    artist = Artist(model, slow_below)
    slow_key = ["Grey: slow."] if artist.slow else []
    if forests is None:
        return artist.figure([Panel(artist.edges, model.traits if loops else ())], caption=" ".join(slow_key))

    items = _items_to_draw(model, forests)
    panels = artist.panels(items)
    if symbols:
        for index, item in enumerate(items):
            if isinstance(item, Forest):
                panels[index] = replace(panels[index], title=_weight_in_symbols(model, item))
    if columns is not None:
        columns = whole_number(columns, "columns", 1)
    loop_key = ["Orange: loop."] if any(panel.loops for panel in panels) else []
    sample_key = ["Chosen from a random sample."] if is_from_sample(forests) else []
    are_pathways = all(isinstance(item, Pathway) for item in items)
    root_key = "Blue: the trait that the pathways lead to." if are_pathways else "Blue: root."
    return artist.figure(panels, columns, caption=" ".join([root_key, *loop_key, *slow_key, *sample_key]))


def check_drawable(model: Model) -> None:
    if len(model.traits) > MAX_TRAITS:
        cut_out = Call("read_landscape", (Option("between", placeholder=("A", "B")),))
        raise QueryError(
            f"The model has {len(model.traits):,} traits, and a drawing holds at most {MAX_TRAITS}. "
            f"{cut_out} cuts out the piece between two genotypes."
        )


def _items_to_draw(model: Model, forests: Any) -> list[Forest | Pathway]:
    if isinstance(forests, Explanation):
        forests = forests.forests
    items = []
    for row in rows_of(forests):
        item = forest_in(row, model) if isinstance(row, Mapping) else row
        if not isinstance(item, Forest | Pathway):
            raise QueryError(f"forests holds a {type(item).__name__}; for a filter, draw what select_forests returns.")
        items.append(item)
        # Inside the loop, since an iterator of forests may be all but endless.
        check_panels(model, len(items))
    if not items:
        raise QueryError("There is no forest to draw. Loosen the filter.")
    return items


def _weight_in_symbols(model: Model, forest: Forest) -> str:
    subscript = {name: str(number).translate(_SUBSCRIPTS) for number, name in enumerate(model.traits, start=1)}
    separator = "," if len(model.traits) > 9 else ""
    factors = [f"M{subscript[target]}{separator}{subscript[source]}" for source, target in forest.edges]
    factors += [f"(λ−R{subscript[trait]})" for trait in forest.loops]
    return " ".join(factors) or "1"


def routes(explanation: Explanation, caption: str = "") -> Figure:
    """Draw the traits on the pathways, joined by edges as wide as the share that passes through them."""
    shares: dict[tuple[str, str], float] = defaultdict(float)
    for pathway in explanation.pathways:
        for edge in pairwise(pathway.path):
            shares[edge] += pathway.share / explanation.pathways_cover
    # The heaviest pathway is always drawn whole.
    heaviest = set(pairwise(explanation.pathways[0].path))
    ranked = sorted(shares, key=lambda edge: (edge not in heaviest, -shares[edge]))
    ranked = ranked[: max(_MAX_ROUTE_EDGES, len(heaviest))]
    edges = [edge for edge in ranked if edge in heaviest or shares[edge] > _MIN_ROUTE_SHARE]
    ends = {trait for edge in edges for trait in edge}
    traits = [trait for trait in explanation.model.traits if trait in ends]
    panel = Panel(edges, root=explanation.trait, shares=[shares[edge] for edge in edges])
    return Artist(model_of_graph(traits, edges), narrow=True).figure([panel], caption=caption)


def model_of_graph(traits: Iterable[str], edges: Iterable[tuple[str, str]]) -> Model:
    """Make a model that only serves to be drawn, so its rates mean nothing."""
    return Model(dict.fromkeys(traits, 0), [(*edge, 1) for edge in edges])


def check_panels(model: Model, count: int) -> None:
    most = _MAX_BOXES // len(model.traits)
    if count > most:
        raise QueryError(
            f"At most {most} forests of this model fit in one drawing; choose fewer, with {Option('top')} or LIMIT."
        )


def percent(share: float) -> str:
    return f"{100 * share:.3g}%" if 1e-5 <= abs(share) < 9.99 else short_exponent(f"{share:.2e}")


class Artist:
    """Draws one model, always in the same layout."""

    def __init__(self, model: Model, slow_below: Rate | None = None, *, narrow: bool = False) -> None:
        self.model = model
        self.edges = [(edge.source, edge.target) for edge in model.mutations]
        self.slow = {
            self.edges[edge] for edge in resolve_filter(model, Filter(slow_below=slow_below)).tags.get("slow", ())
        }
        with styled():
            self.layout = layout(model.traits, model.graph, narrow=narrow)

    def figure(self, panels: Sequence[Panel], columns: int | None = None, caption: str = "") -> Figure:
        return diagram(self.layout, panels, self.slow, columns, caption)

    def panels(self, items: Sequence[Forest | Pathway]) -> list[Panel]:
        """Make a panel for each item, and weigh the forests that come without a weight."""
        for item in items:
            self._check_traits(item)
        unweighted = [item for item in items if isinstance(item, Forest) and not isinstance(item, WeightedForest)]
        weighted: dict[Forest, Forest] = {}
        if unweighted:
            weighted = dict(zip(unweighted, with_weights(make_question(self.model), unweighted), strict=True))
        return [
            self._pathway_panel(item) if isinstance(item, Pathway) else forest_panel(weighted.get(item, item))
            for item in items
        ]

    def _check_traits(self, item: Forest | Pathway) -> None:
        traits = item.path if isinstance(item, Pathway) else (item.root, *item.loops, *chain(*item.edges))
        for trait in traits:
            self.model.trait_number(trait, "a forest")

    def _pathway_panel(self, pathway: Pathway) -> Panel:
        return Panel(
            list(pairwise(pathway.path)),
            root=pathway.path[-1],
            title=f"share {percent(pathway.share)}",
            faint_edges=self.edges,
            highlighted=pathway.path,
        )


def forest_panel(forest: Forest) -> Panel:
    title = ""
    if isinstance(forest, WeightedForest):
        title = f"weight {forest.weight:.3g}"
        if forest.share is not None:
            title += f", share {percent(forest.share)}"
    return Panel(forest.edges, forest.loops, forest.root, title)
