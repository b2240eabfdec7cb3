"""The `control` command."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.groups import (
    MethodOptions,
    cluster_options,
    filter_options,
    method_options,
    model_options,
    with_options,
)
from loopforest.cli.output import print_facts, print_json, print_table
from loopforest.cli.values import parse_names

if TYPE_CHECKING:
    from loopforest import Filter, Model


@with_options(model=model_options, filter=filter_options, method=method_options, client=cluster_options)
def control(
    model: "Model",
    controls: Annotated[str, Option(metavar="A,B", help="The parameters that can be changed.")],
    filter: "Filter",
    method: MethodOptions,
    client: object,
    maximize: options.Maximize = False,
    as_json: options.Json = False,
) -> None:
    """Find the unit change of parameters that lowers mean fitness fastest.

    Example: loopforest control therapy.toml --controls a,b --max-tagged slow=1
    """
    result = loopforest.control(model, parse_names(controls), filter, maximize=maximize, client=client, **method)
    if as_json:
        print_json(result.to_dict())
        return
    print_facts(
        {
            "model": model.name,
            "condition": model.current_condition,
            "mean fitness": result.mean_fitness,
            "forests": f"{result.forests:,} of {result.total_forests:,}" if result.forests else result.forests,
            "cosine to exact": result.cosine_to_exact,
            "relative error": f"{result.relative_error:.1e}",
        }
    )
    print()
    parameters = model.parameters
    rows = [(name, parameters[name], step, result.gradient[name]) for name, step in result.direction.items()]
    print_table(["control", "value", "direction", "exact gradient"], rows)
