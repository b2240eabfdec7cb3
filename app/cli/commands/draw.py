"""The `draw` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.groups import (
    filter_options,
    model_options,
    with_options,
)
from loopforest.cli.output import print_written
from loopforest.cli.targets import check_figure_target
from loopforest.cli.values import parse_count
from loopforest.engine.errors import QueryError, notify

if TYPE_CHECKING:
    from loopforest import Filter, Model


@with_options(model=model_options, filter=filter_options)
def draw(
    model: "Model",
    *,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="An .svg, .pdf or .png file.")],
    forests: Annotated[
        bool, Option("--forests", help="Draw the heaviest forests, not the graph. Any filter implies it.")
    ] = False,
    trait: Annotated[
        str | None, Option("--trait", metavar="TRAIT", help="Draw the forests that explain this trait's frequency.")
    ] = None,
    pathways: Annotated[bool, Option("--pathways", help="With --trait, draw its pathways instead.")] = False,
    query: Annotated[
        str | None, Option("--sql", metavar="QUERY", help="Draw the rows of this query: edges, and root or loops.")
    ] = None,
    top: options.Top = 12,
    symbols: Annotated[bool, Option("--symbols", help="Write each forest's weight in symbols.")] = False,
    loops: Annotated[bool, Option("--loops", help="Show the basic graph's loops.")] = False,
    columns: Annotated[int | None, Option(min=1, metavar="K", help="Panels in a row.")] = None,
    filter: "Filter",
    anchor: options.Anchor = None,
    catalog: options.CatalogOption = None,
    max_forests: options.MaxForests = "1e9",
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Draw the basic graph, or forests with their weights.

    Example: loopforest draw therapy.toml --root 1 --max-tagged slow=1 -o forests.svg
    """
    from loopforest.reports.figures.style import save_figure

    check_figure_target(output, force)
    # --slow-below only tags edges, and keeps every forest.
    is_filtered = bool(filter.to_dict().keys() - {"slow_below"})
    _check_trait_options(trait, anchor, pathways=pathways, is_filtered=is_filtered)
    most_forests = parse_count(max_forests, "--max-forests")
    if query is not None and trait is not None:
        raise QueryError("--sql and --trait each choose what to draw; keep one.")

    panels: Any = None  # None draws the basic graph
    if query is not None and catalog is not None:
        panels = loopforest.sql_batches(catalog, query, model, filter=filter, max_forests=most_forests)
    elif query is not None:
        panels = loopforest.sql_batches(model, query, filter=filter, max_forests=most_forests)
    elif trait is not None:
        explanation = loopforest.explain(model, trait, anchor=anchor, top=top)
        panels = explanation.pathways if pathways else explanation.forests
    elif forests or is_filtered:
        # Asking for one more tells whether any are left out.
        panels = loopforest.select_forests(model, filter, top=top + 1, catalog=catalog, max_forests=most_forests)
        if len(panels) > top:
            panels = panels[:top]
            notify(f"More forests pass than the {top} heaviest that are drawn; --top draws more.")
    figure = loopforest.draw(model, panels, columns=columns, slow_below=filter.slow_below, symbols=symbols, loops=loops)
    save_figure(figure, output, force)
    print_written(output, as_json)


def _check_trait_options(trait: str | None, anchor: str | None, *, pathways: bool, is_filtered: bool) -> None:
    needs_trait = pathways or anchor is not None
    if (trait is None and needs_trait) or (trait is not None and is_filtered):
        raise QueryError("--pathways and --anchor go with --trait, and filters go without it.")
