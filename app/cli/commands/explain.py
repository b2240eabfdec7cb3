"""The `explain` command."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.groups import (
    model_options,
    with_options,
)
from loopforest.cli.output import cell, print_json, print_table
from loopforest.cli.values import parse_count

if TYPE_CHECKING:
    from loopforest import Explanation, Model, WeightedForest

_MAX_SHARES = 20
_ALL_WITH_ROUNDING = 1 + 1e-9
_MEANING_OF_SHARES = (
    "A forest holds side branches as well as its path from the anchor, and an edge's share counts both. To find how\n"
    "much passes through an edge, add up the pathways that use it. `loopforest sql` has them all, in `pathways`."
)


@with_options(model=model_options)
def explain(
    model: "Model",
    trait: Annotated[str, Option("--trait", metavar="TRAIT", help="The trait whose frequency to explain.")],
    anchor: options.Anchor = None,
    top: options.Top = 10,
    response: Annotated[
        Literal["growth", "mutation"] | None,
        Option(help="Also explain how mean fitness responds to this rate of the trait."),
    ] = None,
    to: options.To = None,
    max_steps: Annotated[int | None, Option(min=1, metavar="N", help="Stop each search after N steps.")] = None,
    catalog: options.CatalogOption = None,
    tolerance: options.Tolerance = 1e-10,
    max_forests: options.MaxForests = "1e9",
    as_json: options.Json = False,
) -> None:
    """Show the pathways and forests that make a trait as frequent as it is.

    Example: loopforest explain tem-4-loci.toml --trait 0000 --top 5
    """
    explanation = loopforest.explain(
        model,
        trait,
        anchor=anchor,
        top=top,
        response=response,
        to=to,
        max_steps=max_steps,
        catalog=catalog,
        tolerance=tolerance,
        max_forests=parse_count(max_forests, "--max-forests"),
    )
    if as_json:
        print_json(explanation.to_dict())
    else:
        _print_explanation(explanation)


def _print_explanation(explanation: "Explanation") -> None:
    _print_pathways(explanation)
    if explanation.edge_shares is None or explanation.loop_shares is None:
        return
    model = explanation.model
    _print_forests("Heaviest forests", explanation.forests)
    edges = [f"{edge.source} -> {edge.target}" for edge in model.mutations]
    _print_shares("edge", edges, explanation.edge_shares.tolist())
    _print_shares("loop", model.traits, explanation.loop_shares.tolist())
    print(f"\n{_MEANING_OF_SHARES}")
    if explanation.response is not None:
        _print_forests(f"Heaviest forests of the response {explanation.response:.10g}", explanation.response_forests)


def _print_pathways(explanation: "Explanation") -> None:
    condition = explanation.model.current_condition
    opening = f"Under {condition}, " if condition else ""
    if explanation.trait == explanation.anchor:
        print(f"{opening}{explanation.trait} is the anchor, which other traits' frequencies are measured against.")
        return
    fits_a_double = 0 < explanation.ratio < math.inf
    ratio = cell(explanation.ratio) if fits_a_double else f"10^{explanation.log10_ratio:.4f}"
    print(f"{opening}{explanation.trait} is {ratio} times as frequent as the anchor {explanation.anchor}.")
    print("The anchor is the trait that others are measured against. Each share below is a part of this ratio.")
    print(f"\nHeaviest pathways, whose shares add up to {explanation.pathways_cover:.6g}\n")
    print_table(["share", "path"], [(pathway.share, " -> ".join(pathway.path)) for pathway in explanation.pathways])


def _print_forests(title: str, forests: Sequence["WeightedForest"]) -> None:
    print(f"\n{title}, whose shares add up to {sum(forest.share or 0 for forest in forests):.6g}\n")
    rows = []
    for forest in forests:
        edges = ", ".join(f"{source} -> {target}" for source, target in forest.edges)
        rows.append((forest.share, forest.weight, len(forest.loops), edges))
    print_table(["share", "weight", "loops", "edges (every other trait but the root has its loop)"], rows)
    if any(not 0 <= (forest.share or 0) <= _ALL_WITH_ROUNDING for forest in forests):
        print("\nForests of opposite signs cancel, so a share can be negative or above 1.")


def _print_shares(kind: str, names: Sequence[str], shares: list[float]) -> None:
    rows = sorted(zip(shares, names, strict=True), key=lambda row: -abs(row[0]))
    remark = f" (the largest {_MAX_SHARES}; --json has all)" if len(rows) > _MAX_SHARES else ""
    print(f"\nShare of the weight in forests that contain each {kind}{remark}\n")
    print_table(["share", kind], rows[:_MAX_SHARES])
