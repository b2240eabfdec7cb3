"""The result of `solve`, as tables for the terminal."""

import math
from typing import TYPE_CHECKING, Any

from loopforest.cli.output import print_facts, print_table

if TYPE_CHECKING:
    from loopforest import Result

_MOST_IN_FULL, _USUAL_TOP = 256, 20


def _shown(values: Any, sizes: Any) -> list[float | str]:
    """With the size of those that a double cannot hold."""
    return [
        f"size 10^{size:.4f}" if (value == 0 or math.isinf(value)) and math.isfinite(size) else value
        for value, size in zip(values.tolist(), sizes.tolist(), strict=True)
    ]


def _print_facts(result: "Result") -> None:
    truncated = result.forests != result.total_forests or result.truncation_error > 0
    redone = {None: "", "determinant": ", refined by determinants", "rows": ", summed again in higher precision"}
    model_time = result.model.time
    in_distribution = result.truncation_errors["distribution"]
    print_facts(
        {
            "model": result.model.name,
            "condition": result.model.current_condition,
            "mean fitness": result.mean_fitness,
            "time": "discrete: mean fitness is the factor per step" * (model_time == "discrete"),
            "method": f"{result.method}{redone[result.refined_by]}",
            "form": result.form + (f" at {result.anchor}" if result.form == "anchored" else ""),
            "forests": f"{result.forests:,} of {result.total_forests:,}" if truncated else result.forests,
            "relative error": f"{result.relative_error:.1e}",
            "truncation error": (
                f"{result.truncation_error:.1e} (in the distribution {in_distribution:.1e})" if truncated else None
            ),
        }
    )


def _begin(shown: int, total: int, what: str, rest: str) -> None:
    print(f"\nThe {shown:,} {what} of {total:,}; {rest} has all.\n" if shown < total else "")


def print_result(result: "Result", top: int | None) -> None:
    import numpy as np

    model, names = result.model, result.traits
    top = top or (_USUAL_TOP if len(names) > _MOST_IN_FULL else None)
    _print_facts(result)
    traits = np.argsort(-result.log10["distribution"], kind="stable")[:top] if top else np.arange(len(names))
    quantities = ("distribution", "reproductive_value", "response_growth")
    columns = [_shown(getattr(result, name)[traits], result.log10[name][traits]) for name in quantities]
    _begin(len(traits), len(names), "commonest traits", "-o FILE")
    rows = zip((names[trait] for trait in traits), *columns, strict=True)
    print_table(["trait", "distribution", "reproductive value", "response to growth"], rows)
    if model.time == "discrete":
        found = result.entries
        chosen = np.argsort(-found.elasticities, kind="stable")[:top] if top else np.arange(len(found.values))
        _begin(len(chosen), len(found.values), "largest elasticities", "Python's response_entry")
        ends = ([names[trait] for trait in own[chosen]] for own in (found.sources, found.targets))
        rows = zip(*ends, found.values[chosen], found.elasticities[chosen], strict=True)
        print_table(["from", "to", "response to entry", "elasticity"], rows)
    elif total := len(model.edges):
        edges = result.largest_mutations(top) if top else np.arange(total)
        ends = ([names[trait] for trait in own[edges]] for own in (model.graph.sources, model.graph.targets))
        rates = model.kind_rates()[edges if model.rates.codes is None else model.rates.codes[edges]].tolist()
        _begin(len(edges), total, "largest responses", "--mutations FILE")
        rows = zip(*ends, rates, _shown(*result.mutation_values(edges)), strict=True)
        print_table(["from", "to", "rate", "response to mutation"], rows)
    if parameters := model.parameters:
        responses = list(result.response_parameter.items())
        if top:
            responses = sorted(responses, key=lambda item: -abs(item[1]) if item[1] == item[1] else 0)[:top]
        _begin(len(responses), len(parameters), "largest responses", "--json")
        print_table(["parameter", "value", "response"], [(name, parameters[name], own) for name, own in responses])
