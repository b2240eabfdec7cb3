"""The result of `solve`, as tables for the terminal."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from loopforest.cli.accuracy_text import frequency_sentences, response_sentence
from loopforest.cli.output import print_facts, print_sentences, print_table
from loopforest.engine.errors import count_text

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from loopforest import Model, Result
    from loopforest.engine.numbers.balls import Doubles

_MAX_TRAITS_IN_FULL = 256
_TOP_OF_A_LARGE_MODEL = 20
_REFINEMENTS = {None: "", "determinant": ", refined by determinants", "rows": ", summed again in higher precision"}
_SCALE = "Reproductive values are scaled so that the population's average is 1."
_LEGEND = [_SCALE, "A response is the change in mean fitness per unit of change in a rate or a parameter."]
_LEGEND_IN_DISCRETE_TIME = [
    _SCALE,
    "A response or sensitivity is the change in the growth factor per unit of change in a rate or a matrix entry.",
    "An elasticity is the percentage by which the growth factor rises when the entry rises by 1%.",
]


def print_result(result: "Result", top: int | None, *, is_measured: bool) -> None:
    """Print the facts, and then the tables. With `top`, each table has only that many of its largest rows.

    `is_measured` says that the user gave the mean fitness.
    """
    if top is None and len(result.traits) > _MAX_TRAITS_IN_FULL:
        top = _TOP_OF_A_LARGE_MODEL
    is_discrete = result.model.time == "discrete"
    is_approximate = is_measured or result.forests != result.total_forests
    if is_discrete and not _is_landscape(result.model):
        print(f"{_growth_sentence(result)}\n")
    _print_facts(result, is_approximate=is_approximate)
    if is_approximate:
        print_sentences(_accuracy_sentences(result, is_measured=is_measured))
    _print_traits(result, top)
    if is_discrete:
        _print_entries(result, top)
    elif len(result.model.edges):
        _print_mutations(result, top)
    _print_parameters(result, top)
    print_sentences(_LEGEND_IN_DISCRETE_TIME if is_discrete else _LEGEND)


def fitness_label(model: "Model") -> str:
    """Name the leading eigenvalue, as it stands among the facts."""
    return "growth factor" if model.time == "discrete" else "mean fitness"


def fitness_phrase(model: "Model") -> str:
    """Name the leading eigenvalue, as it stands in a sentence."""
    return "the growth factor" if model.time == "discrete" else "mean fitness"


def forests_text(kept: int | None, total: int | None) -> str | None:
    """Say how many forests were summed, and of how many if a filter left some out."""
    if kept is None or total is None:
        return None
    return count_text(kept) if kept == total else f"{count_text(kept)} of {count_text(total)}"


def _is_landscape(model: "Model") -> bool:
    """A landscape's fitness is mostly relative to the wild type's, and then does not say how the population grows."""
    from loopforest.reports.figures.kinds import LANDSCAPE, kind_of

    return kind_of(model) is LANDSCAPE


def _growth_sentence(result: "Result") -> str:
    factor = result.mean_fitness
    if abs(factor - 1) <= result.relative_error:
        return "In the long run the population neither grows nor declines."
    verb = "grows" if factor > 1 else "declines"
    # A percentage would read badly, or round to 100%.
    if not 0.01 < factor < 10:
        return f"In the long run the population {verb} to {factor:.3g} times its size with each step."
    return f"In the long run the population {verb} by {100 * abs(factor - 1):.3g}% a step."


def _print_facts(result: "Result", *, is_approximate: bool) -> None:
    form = f"anchored at {result.anchor}" if result.form == "anchored" else result.form
    truncation = f"{result.truncation_error:.1e} (in the distribution {result.truncation_errors['distribution']:.1e})"
    print_facts(
        {
            "model": result.model.name,
            "condition": result.model.current_condition,
            fitness_label(result.model): result.mean_fitness,
            "method": f"{result.method}{_REFINEMENTS[result.refined_by]}",
            # The form and the anchor make no difference to an exact answer.
            "form": form if is_approximate else None,
            "forests": forests_text(result.forests, result.total_forests),
            "relative error": f"{result.relative_error:.1e}",
            "truncation error": truncation if is_approximate else None,
        }
    )


def _accuracy_sentences(result: "Result", *, is_measured: bool) -> list[str]:
    exact = result._exact
    assert exact is not None
    fitness = fitness_phrase(result.model).capitalize()
    if is_measured:
        opening = f"{fitness} is the one that you gave. The model's own is {exact.mean_fitness:.10g}."
    else:
        opening = f"{fitness} is exact; the filter changes only the tables."
    # A measured mean fitness can make a weight 0 too.
    unreached_by = "" if is_measured else "the kept forests do not reach"
    return [
        opening,
        *frequency_sentences(result.distribution, result.log10["distribution"], exact, unreached_by),
        response_sentence(result, exact),
        "The truncation error is the worst relative error of any one number, however small. A wrong 0 counts as 1.",
    ]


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
    print_table(["from", "to", "sensitivity", "elasticity"], rows)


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
        rows = "top row" if shown == 1 else f"{shown:,} {what}"
        print(f"The {rows} of {total:,}; {where_all} has all.\n")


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
