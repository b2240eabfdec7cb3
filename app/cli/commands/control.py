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
from loopforest.cli.output import print_facts, print_json, print_sentences, print_table
from loopforest.cli.result_text import fitness_label, fitness_phrase, forests_text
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
    """Find the direction in which to change parameters so that mean fitness falls fastest.

    The direction has length 1, in the units of the parameters.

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
            fitness_label(model): result.mean_fitness,
            "forests": forests_text(result.forests, result.total_forests),
            "cosine to exact": result.cosine_to_exact,
            "relative error": f"{result.relative_error:.1e}",
        }
    )
    fitness = fitness_phrase(model)
    if result.forests == result.total_forests and method["mean_fitness"] is None:
        print_sentences([f"A small step in this direction {'raises' if maximize else 'lowers'} {fitness} fastest."])
    else:
        opening = f"{fitness.capitalize()} and its gradient are exact; only the direction is approximate."
        print_sentences([opening, _accuracy_sentence(result.cosine_to_exact, fitness, maximize=maximize)])
    print()
    parameters = model.parameters
    rows = [(name, parameters[name], step, result.gradient[name]) for name, step in result.direction.items()]
    print_table(["control", "value", "direction", "exact gradient"], rows)


def _accuracy_sentence(cosine: float, fitness: str, *, maximize: bool) -> str:
    """Say what an approximate direction achieves. Its cosine to the exact one is its share of the best slope."""
    wanted, unwanted = ("raises", "lowers") if maximize else ("lowers", "raises")
    if cosine < 0:
        return f"It points the wrong way: a small step in this direction {unwanted} {fitness}."
    share = "over 99.9%" if cosine > 0.999 else f"{100 * cosine:.3g}%"
    return f"A small step in this direction {wanted} {fitness} {share} as fast as one in the best direction."
