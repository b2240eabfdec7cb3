"""Commands that show why: explanations, formulas, drawings and reports."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.options import filter_options, integer, model_options, with_options
from loopforest.cli.output import cell, print_facts, print_json, print_table, print_written
from loopforest.engine.errors import notify

if TYPE_CHECKING:
    from loopforest import Explanation, Filter, Model, WeightedForest

Top = Annotated[int, Option(min=1, metavar="K", help="How many of the heaviest to show.")]
To = Annotated[str | None, Option(metavar="TRAIT", help="Where the mutation from --trait leads.")]
_MOST_SHARES = 20


@with_options(model=model_options)
def explain(
    model: "Model",
    trait: Annotated[str, Option("--trait", metavar="TRAIT", help="The trait whose frequency to explain.")],
    anchor: options.Anchor = None,
    top: Top = 10,
    response: Annotated[
        Literal["growth", "mutation"] | None, Option(help="Add the heaviest forests of this response of the trait.")
    ] = None,
    to: To = None,
    max_steps: Annotated[int | None, Option(min=1, metavar="N", help="The work limit of each search.")] = None,
    catalog: options.CatalogOption = None,
    tolerance: options.Tolerance = 1e-10,
    max_forests: options.MaxForests = "1e9",
    as_json: options.Json = False,
) -> None:
    """Show the pathways and forests that make a trait as frequent as it is.

    Example: loopforest explain tem-4-loci.toml --trait 0000 --top 5
    """
    why = loopforest.explain(
        model,
        trait,
        anchor=anchor,
        top=top,
        response=response,
        to=to,
        max_steps=max_steps,
        catalog=catalog,
        tolerance=tolerance,
        max_forests=integer(max_forests, "--max-forests"),
    )
    if as_json:
        print_json(why.to_dict())
    else:
        _print_explanation(why)


def _print_forests(title: str, forests: Sequence["WeightedForest"]) -> None:
    print(f"\n{title}, together {sum(forest.share or 0 for forest in forests):.6g}\n")
    rows = [
        (each.share, each.weight, len(each.loops), ", ".join(f"{s} -> {t}" for s, t in each.edges)) for each in forests
    ]
    print_table(["share", "weight", "loops", "edges (every other trait but the root has its loop)"], rows)


def _print_explanation(why: "Explanation") -> None:
    model, ratio = why.model, cell(why.ratio) if 0 < why.ratio < float("inf") else f"10^{why.log10_ratio:.4f}"
    under = f"Under {model.current_condition}, " if model.current_condition else ""
    if why.trait == why.anchor:
        print(f"{under}{why.trait} is the anchor, which other traits' frequencies are measured against.")
    else:
        print(f"{under}{why.trait} is {ratio} times as frequent as the anchor {why.anchor}.")
        print(f"\nHeaviest pathways, together {why.pathways_cover:.6g}\n")
        print_table(["share", "path"], [(each.share, " -> ".join(each.path)) for each in why.pathways])
    if why.edge_shares is None or why.loop_shares is None:
        return
    _print_forests("Heaviest forests", why.forests)
    edges = [f"{edge.source} -> {edge.target}" for edge in model.mutations]
    for kind, names, shares in (("edge", edges, why.edge_shares), ("loop", model.traits, why.loop_shares)):
        ranked = sorted(zip(shares.tolist(), names, strict=True), key=lambda pair: -abs(pair[0]))
        cut = f" (the largest {_MOST_SHARES}; --json has all)" * (len(ranked) > _MOST_SHARES)
        print(f"\nShare through each {kind}{cut}\n")
        print_table(["share", kind], ranked[:_MOST_SHARES])
    if why.response is not None:
        _print_forests(f"Heaviest forests of the response {why.response:.10g}", why.response_forests)


@with_options(model=model_options, filter=filter_options)
def formula(
    model: "Model",
    *,
    quantity: Annotated[
        str,
        Option(
            metavar="NAME",
            help="distribution, ratio (to the anchor), reproductive_value, response_growth, response_mutation, "
            "response_parameter or Z.",
        ),
    ] = "distribution",
    trait: Annotated[str | None, Option("--trait", metavar="TRAIT", help="The trait that the result is for.")] = None,
    to: To = None,
    parameter: Annotated[str | None, Option(metavar="NAME", help="The parameter to respond to.")] = None,
    symbols: Annotated[
        Literal["generic", "parameters"], Option(help="R and M as in the paper, or the model's own rates.")
    ] = "generic",
    style: Annotated[Literal["text", "latex", "sympy"], Option("--format", help="How to write it.")] = "text",
    max_terms: Annotated[int, Option(min=1, metavar="N", help="Refuse a formula with more forests.")] = 1000,
    filter: "Filter",
    anchor: options.Anchor = None,
    form: options.Form = "anchored",
    catalog: options.CatalogOption = None,
    max_forests: options.MaxForests = "1e9",
    as_json: options.Json = False,
) -> None:
    """Write a result in symbols.

    Example: loopforest formula g4-selection.toml --trait 3 --max-edges 1 --format latex
    """
    found = loopforest.formula(
        model,
        quantity,
        filter,
        trait=trait,
        to=to,
        parameter=parameter,
        symbols=symbols,
        anchor=anchor,
        form=form,
        max_terms=max_terms,
        catalog=catalog,
        max_forests=integer(max_forests, "--max-forests"),
    )
    if as_json:
        print_json(found.to_dict())
    elif style == "text":
        print(f"{found.name} = {found.text}\n")
        print_facts({str(symbol): meaning for symbol, meaning in found.meanings.items()})
    else:
        print(found.to_dict()[style])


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
    top: Top = 12,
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
    from loopforest.reports.figures.style import FORMATS, save_figure
    from loopforest.storage.staging import check_target, format_of

    format_of(output, FORMATS)
    check_target(output, force)
    filtered = filter.to_dict().keys() - {"slow_below"}
    if (trait is None and (pathways or anchor is not None)) or (trait is not None and filtered):
        raise loopforest.QueryError("--pathways and --anchor go with --trait, and filters go without it.")
    chosen: Any = None
    most = integer(max_forests, "--max-forests")
    if query is not None:
        if trait is not None:
            raise loopforest.QueryError("--sql and --trait each choose what to draw; keep one.")
        bound = None if catalog is None else model
        chosen = loopforest.sql_batches(catalog or model, query, bound, filter=filter, max_forests=most)
    elif trait is not None:
        why = loopforest.explain(model, trait, anchor=anchor, top=top)
        chosen = why.pathways if pathways else why.forests
    elif forests or filtered:
        chosen = loopforest.select_forests(model, filter, top=top + 1, catalog=catalog, max_forests=most)
        if len(chosen) > top:
            chosen = chosen[:top]
            notify(f"More forests pass than the {top} heaviest that are drawn; --top draws more.")
    figure = loopforest.draw(model, chosen, columns=columns, slow_below=filter.slow_below, symbols=symbols, loops=loops)
    save_figure(figure, output, force)
    print_written(output, as_json)


@with_options(at=options.parameter_options, filter=filter_options, phases=options.phase_options)
def report(
    model: options.ModelPath,
    *,
    at: options.Keywords,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The HTML file to write.")],
    trait: Annotated[
        str | None,
        Option("--trait", metavar="TRAIT", help="The trait to show the routes to. By default, the commonest."),
    ] = None,
    top: Top = 4,
    vary: options.Vary = None,
    phases: options.Keywords,
    title: Annotated[str | None, Option(metavar="TEXT", help="By default the model's name, or its file's.")] = None,
    filter: "Filter",
    anchor: options.Anchor = None,
    tolerance: options.Tolerance = 1e-10,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Write a self-contained HTML report, which leads with the phases, the sweep or the conditions.

    Example: loopforest report therapy.toml --vary a=0:9:50 --vary b=0:9:50 -o report.html
    """
    loaded = loopforest.load_model(model).at(**at)
    loopforest.report(
        loaded,
        output,
        trait=trait,
        anchor=anchor,
        top=top,
        vary=options.grids(vary),
        filter=filter,
        title=title or loaded.name or model.stem,
        tolerance=tolerance,
        force=force,
        **phases,
    )
    print_written(output, as_json)
