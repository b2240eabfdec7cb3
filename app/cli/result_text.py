"""The result of `solve`, as tables for the terminal."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from loopforest.cli.output import print_facts, print_table

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from loopforest import Result
    from loopforest.engine.numbers.balls import Doubles

_MAX_TRAITS_IN_FULL = 256
_TOP_OF_A_LARGE_MODEL = 20
_REFINEMENTS = {None: "", "determinant": ", refined by determinants", "rows": ", summed again in higher precision"}


def print_result(result: "Result", top: int | None) -> None:
    """Print the facts, and then the tables. With `top`, each table has only that many of its largest rows."""
    if top is None and len(result.traits) > _MAX_TRAITS_IN_FULL:
        top = _TOP_OF_A_LARGE_MODEL
    _print_facts(result)
    _print_traits(result, top)
    if result.model.time == "discrete":
        _print_entries(result, top)
    elif len(result.model.edges):
        _print_mutations(result, top)
    _print_parameters(result, top)


def _print_facts(result: "Result") -> None:
    is_truncated = result.forests != result.total_forests or result.truncation_error > 0
    in_distribution = result.truncation_errors["distribution"]
    print_facts(
        {
            "model": result.model.name,
            "condition": result.model.current_condition,
            "mean fitness": result.mean_fitness,
            "time": "discrete: mean fitness is the factor per step" if result.model.time == "discrete" else None,
            "method": f"{result.method}{_REFINEMENTS[result.refined_by]}",
            "form": f"anchored at {result.anchor}" if result.form == "anchored" else result.form,
            "forests": f"{result.forests:,} of {result.total_forests:,}" if is_truncated else result.forests,
            "relative error": f"{result.relative_error:.1e}",
            "truncation error": (
                f"{result.truncation_error:.1e} (in the distribution {in_distribution:.1e})" if is_truncated else None
            ),
        }
    )


def _print_traits(result: "Result", top: int | None) -> None:
    traits = _largest(result.log10["distribution"], top)
    print_caption(len(traits), len(result.traits), "commonest traits", where_all="-o FILE")
    rows = zip(
        _trait_names(result, traits),
        _cells(result.distribution[traits], result.log10["distribution"][traits]),
        _cells(result.reproductive_value[traits], result.log10["reproductive_value"][traits]),
        _cells(result.response_growth[traits], result.log10["response_growth"][traits]),
        strict=True,
    )
    print_table(["trait", "distribution", "reproductive value", "response to growth"], rows)


def _print_entries(result: "Result", top: int | None) -> None:
    """Print the responses to the entries of a projection matrix."""
    entries, total = (result.entries, len(result.entries.values)) if top is None else result.largest_entries(top)
    print_caption(len(entries.values), total, "largest elasticities", where_all="Python's response_entry")
    sources, targets = _trait_names(result, entries.sources), _trait_names(result, entries.targets)
    rows = zip(sources, targets, entries.values, entries.elasticities, strict=True)
    print_table(["from", "to", "response to entry", "elasticity"], rows)


def _print_mutations(result: "Result", top: int | None) -> None:
    import numpy as np

    model = result.model
    if top is None:
        numbers = np.arange(len(model.edges))
        edges = model.some_edges(numbers)
        responses, logarithms = result.mutation_values(numbers)
    else:
        edges, responses, logarithms = result.largest_mutations(top)
    sources, targets = _trait_names(result, edges.sources), _trait_names(result, edges.targets)
    print_caption(len(sources), len(model.edges), "largest responses", where_all="--mutations FILE")
    rows = zip(sources, targets, edges.rates.tolist(), _cells(responses, logarithms), strict=True)
    print_table(["from", "to", "rate", "response to mutation"], rows)


def _print_parameters(result: "Result", top: int | None) -> None:
    values = result.model.parameters
    if not values:
        return
    responses = result.response_parameter
    names = list(responses)
    if top is not None:
        names.sort(key=lambda name: 0 if math.isnan(responses[name]) else -abs(responses[name]))
        names = names[:top]
    print_caption(len(names), len(values), "largest responses", where_all="--json")
    print_table(["parameter", "value", "response"], [(name, values[name], responses[name]) for name in names])


def print_caption(shown: int, total: int, what: str, *, where_all: str) -> None:
    """Set a table off from what is above it, and say so if it is cut short."""
    print()
    if shown < total:
        print(f"The {shown:,} {what} of {total:,}; {where_all} has all.\n")


def _largest(values: "Doubles", top: int | None) -> "NDArray[Any]":
    """Find the indices of the `top` largest values. Without `top`, give all in their own order."""
    import numpy as np

    if top is None:
        return np.arange(len(values))
    return np.argsort(-values, kind="stable")[:top]


def _trait_names(result: "Result", traits: Iterable[int]) -> list[str]:
    names = result.traits
    return [names[trait] for trait in traits]


def _cells(values: "Doubles", log10_sizes: "Doubles") -> list[float | str]:
    return list(map(number_or_size, values.tolist(), log10_sizes.tolist()))


def number_or_size(value: float, log10_size: float) -> float | str:
    """Give the value, or its size if a double cannot hold it."""
    is_out_of_range = (value == 0 or math.isinf(value)) and math.isfinite(log10_size)
    return f"size 10^{log10_size:.4f}" if is_out_of_range else value
