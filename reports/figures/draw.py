"""`draw`: the basic graph, forests and pathways."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from matplotlib.figure import Figure

from loopforest.engine.errors import QueryError
from loopforest.engine.forests.forest import Forest, WeightedForest
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.importers.loading import ModelLike, as_model
from loopforest.queries.analyses.explain import Explanation, Pathway
from loopforest.queries.catalogs.select_forests import weighed
from loopforest.queries.filters import Filter, resolve_filter, whole_number
from loopforest.queries.question import make_question
from loopforest.reports.figures.diagrams import Panel, diagram
from loopforest.reports.figures.forest_rows import forest_in, rows_of
from loopforest.reports.figures.layout import layout
from loopforest.reports.figures.lettering import short_exponent
from loopforest.reports.figures.style import styled
from loopforest.storage.progress import track_share

MOST_BOXES, _MOST_ROUTE_EDGES = 4000, 80
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
# Reports and notebooks leave out the pictures of larger models.
MOST_DRAWN_TRAITS = 64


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
    """Draw the basic graph, or a panel for each of the `forests` with its weight.

    They may come from `forests`, `select_forests` or `explain`, whose pathways can be drawn too, or be the rows
    of a query with `edges`, and `root` or `loops`. `symbols` writes each weight as `formula` would, and `loops`
    gives the basic graph its loops.
    """
    model = as_model(model)
    if len(model.traits) > MAX_TRAITS:
        raise QueryError(
            f"The model has {len(model.traits):,} traits, and a drawing holds at most {MAX_TRAITS}. "
            "`import landscape --between A B` cuts out the piece between two genotypes."
        )
    artist = Artist(model, slow_below)
    if forests is None:
        return artist.figure(
            [Panel(artist.edges, model.traits if loops else ())], caption="Grey: slow." * bool(artist.slow)
        )
    chosen = []
    given = forests.forests if isinstance(forests, Explanation) else forests
    for row in rows_of(given):
        item = forest_in(row, model) if isinstance(row, Mapping) else row
        if not isinstance(item, Forest | Pathway):
            raise QueryError(f"forests holds a {type(item).__name__}; for a filter, draw what select_forests returns.")
        chosen.append(item)
        check_panels(artist.model, len(chosen))
    if not chosen:
        raise QueryError("There is no forest to draw. Loosen the filter.")
    panels = artist.panels(chosen)
    if symbols:
        pairs = zip(panels, chosen, strict=True)
        panels = [
            replace(own, title=_in_symbols(model, item)) if isinstance(item, Forest) else own for own, item in pairs
        ]
    key = ["Blue: root.", "Orange: loop." * any(panel.loops for panel in panels), "Grey: slow." * bool(artist.slow)]
    return artist.figure(
        panels, None if columns is None else whole_number(columns, "columns", 1), " ".join(filter(None, key))
    )


def _in_symbols(model: Model, forest: Forest) -> str:
    number = {name: str(k).translate(_SUBSCRIPTS) for k, name in enumerate(model.traits, start=1)}
    rates = [f"M{number[target]}{',' * (len(number) > 9)}{number[source]}" for source, target in forest.edges]
    return " ".join([*rates, *(f"(λ−R{number[trait]})" for trait in forest.loops)]) or "1"


def routes(why: Explanation) -> Figure:
    """The traits on the pathways, joined by edges as wide as the share that passes through them."""
    through: dict[tuple[str, str], float] = defaultdict(float)
    for pathway in why.pathways:
        for edge in pairwise(pathway.path):
            through[edge] += pathway.share / why.pathways_cover
    best = set(pairwise(why.pathways[0].path))
    ranked = sorted(through, key=lambda edge: (edge not in best, -through[edge]))
    edges = [edge for edge in ranked[: max(_MOST_ROUTE_EDGES, len(best))] if edge in best or through[edge] > 0.002]
    used = {trait for edge in edges for trait in edge}
    piece = Model(
        dict.fromkeys((trait for trait in why.model.traits if trait in used), 0), [(*edge, 1) for edge in edges]
    )
    return Artist(piece, narrow=True).figure([Panel(edges, root=why.trait, shares=[through[edge] for edge in edges])])


def check_panels(model: Model, count: int) -> None:
    if count > (most := MOST_BOXES // len(model.traits)):
        raise QueryError(f"At most {most} forests of this model fit in one drawing; choose fewer, with --top or LIMIT.")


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
        for item in items:
            traits = item.path if isinstance(item, Pathway) else (item.root, *item.loops, *sum(item.edges, ()))
            for trait in traits:
                self.model.trait_number(trait, "a forest")
        bare = [item for item in items if isinstance(item, Forest) and not isinstance(item, WeightedForest)]
        weights: dict[Forest | Pathway, Forest] = dict(
            zip(bare, weighed(make_question(self.model), bare) if bare else [], strict=True)
        )
        return [
            self._pathway(item) if isinstance(item, Pathway) else forest_panel(weights.get(item, item))
            for item in items
        ]

    def _pathway(self, pathway: Pathway) -> Panel:
        path = pathway.path
        return Panel(list(pairwise(path)), (), path[-1], f"share {percent(pathway.share)}", self.edges, path)


def forest_panel(forest: Forest) -> Panel:
    title = ""
    if isinstance(forest, WeightedForest):
        title = f"weight {forest.weight:.3g}" + ("" if forest.share is None else f", share {percent(forest.share)}")
    return Panel(forest.edges, forest.loops, forest.root, title)
