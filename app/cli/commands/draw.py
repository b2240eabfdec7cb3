"""The `draw` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.groups import (
    SampleOptions,
    filter_options,
    model_options,
    sample_options,
    with_options,
)
from loopforest.cli.output import print_written
from loopforest.cli.targets import check_figure_target
from loopforest.cli.values import parse_count
from loopforest.engine.errors import QueryError, notify

if TYPE_CHECKING:
    from loopforest import Filter, Model


@with_options(model=model_options, filter=filter_options, sampling=sample_options)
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
    loops: Annotated[bool, Option("--loops", help="Show each trait's loop in the model's graph.")] = False,
    columns: Annotated[int | None, Option(min=1, metavar="K", help="Panels in a row.")] = None,
    filter: "Filter",
    sampling: SampleOptions,
    catalog: options.CatalogOption = None,
    max_forests: options.MaxForests = "1e9",
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Draw the model's graph of traits and mutations, or forests with their weights.

    Example: loopforest draw therapy.toml --root 1 --max-tagged slow=1 -o forests.svg
    """
    from loopforest.reports.figures.draw import check_drawable
    from loopforest.reports.figures.style import save_figure

    check_figure_target(output, force)
    # --slow-below only tags edges, and keeps every forest.
    is_filtered = bool(filter.to_dict().keys() - {"slow_below"})
    _check_trait_options(trait, pathways=pathways, is_filtered=is_filtered)
    if query is None:
        _check_without_query(sampling, trait)
    most_forests = parse_count(max_forests, "--max-forests")
    if query is not None and trait is not None:
        raise QueryError("--sql and --trait each choose what to draw; keep one.")
    check_drawable(model)

    panels: Any = None  # None draws the basic graph
    if query is not None and catalog is not None:
        panels = loopforest.sql_batches(catalog, query, model, filter=filter, max_forests=most_forests, **sampling)
    elif query is not None:
        panels = loopforest.sql_batches(model, query, filter=filter, max_forests=most_forests, **sampling)
    elif trait is not None:
        explanation = loopforest.explain(model, trait, anchor=sampling["anchor"], top=top)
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


def _check_trait_options(trait: str | None, *, pathways: bool, is_filtered: bool) -> None:
    if (trait is None and pathways) or (trait is not None and is_filtered):
        raise QueryError("--pathways goes with --trait, and filters go without it.")


def _check_without_query(sampling: SampleOptions, trait: str | None) -> None:
    if sampling["sample"] is not None or sampling["seed"] is not None:
        raise QueryError(
            "--sample and --seed go with --sql, which chooses the forests to draw, as in "
            '--sql "FROM weighted_forests ORDER BY abs(weight) DESC LIMIT 6".'
        )
    if sampling["anchor"] is not None and trait is None:
        raise QueryError("--anchor goes with --trait or --sql; add one, or leave it out.")
