"""The report's study of error against truncation order, and its short formulas."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sympy
from markupsafe import Markup, escape

from loopforest.engine.errors import LoopforestError, QueryError, count_text
from loopforest.engine.models.model import Model
from loopforest.queries.analyses.explain import Explanation
from loopforest.queries.analyses.solve import solve
from loopforest.queries.filters import Filter, resolve_filter
from loopforest.reports.figures.plots import charts
from loopforest.reports.formulas.formula import formula
from loopforest.reports.formulas.symbols import as_text
from loopforest.reports.pages.markup import Exhibit, exhibit, number

MAX_TRAITS = 64
_HIGHEST_ORDER = 8
_MAX_TAGS = 3
_MAX_TERMS = 40
# A smaller error is lost in the rounding of doubles.
_MIN_ERROR = 1e-15


@dataclass(frozen=True)
class ShortFormula:
    """A ratio as HTML. `note` says which forests it sums, and `key` what each symbol means."""

    note: str
    numerator: Markup
    denominator: Markup
    key: list[tuple[Markup, str]]


@dataclass(frozen=True)
class TruncationStudy:
    """For each kind of filter, `tables` has rows of the order, the forests kept and the error."""

    picture: Exhibit
    tables: dict[str, list[list[str]]]


def truncation_study(model: Model, anchor: str, base: Filter) -> TruncationStudy:
    """Solve the model again with few edges, few loops or few edges of a tag. `base` says which edges are slow."""
    filters: dict[str, Callable[[int], Filter]] = {
        "edges": lambda order: Filter(max_edges=order),
        "loops": lambda order: Filter(max_loops=order),
    }
    for tag in list(resolve_filter(model, base).tags)[:_MAX_TAGS]:
        filters[f"{tag} edges"] = partial(_with_tag_limit, base, tag)
    tables = {}
    lines = {}
    for kind, filter_of_order in filters.items():
        errors, tables[kind] = _errors_by_order(model, anchor, filter_of_order)
        lines[kind] = charts.log10([max(error, _MIN_ERROR) if error else 0 for error in errors])
    chart = charts.line_chart(np.arange(_HIGHEST_ORDER + 1.0), lines, "most allowed in a forest", "error")
    caption = "The largest relative error of any frequency. An error of 1 means that some trait is not reached yet."
    return TruncationStudy(exhibit(chart, caption), tables)


def _with_tag_limit(base: Filter, tag: str, order: int) -> Filter:
    return replace(base, max_tagged={tag: order})


def _errors_by_order(
    model: Model, anchor: str, filter_of_order: Callable[[int], Filter]
) -> tuple[list[float], list[list[str]]]:
    """Give the errors and the table's rows, up to the first exact order. An error of 0 is left out of the chart."""
    errors = []
    rows = []
    for order in range(min(len(model.traits), _HIGHEST_ORDER + 1)):
        try:
            result = solve(model, filter_of_order(order), method="determinant", anchor=anchor)
        except QueryError:
            errors.append(0.0)
            rows.append([str(order), "", "undefined"])
            continue
        forests = count_text(result.forests or 0)
        if result.forests == result.total_forests:
            errors.append(0.0)
            rows.append([str(order), forests, "exact"])
            break
        error = result.truncation_errors["distribution"]
        errors.append(error)
        rows.append([str(order), forests, number(error, digits=2) if error > _MIN_ERROR else f"< {_MIN_ERROR}"])
    return errors, rows


def short_formula(explanation: Explanation) -> ShortFormula | None:
    """Write Theorem 3 for the explained trait: whole if that is short, else with the fewest edges that reach it."""
    model = explanation.model
    trait, anchor = explanation.trait, explanation.anchor
    if trait == anchor:
        return None
    fewest_edges = int(model.graph.path_lengths[model.traits.index(trait), model.traits.index(anchor)])
    for filter in (None, Filter(max_edges=fewest_edges)):
        with suppress(LoopforestError):
            ratio = formula(model, "ratio", filter, trait=trait, anchor=anchor, max_terms=_MAX_TERMS, max_forests=10**6)
            if filter is None:
                note = f"Exact, from {ratio.terms} forests."
            else:
                value = float(ratio.expression.xreplace(ratio.values))
                note = f"From the {ratio.terms} forests with at most {fewest_edges} edges. It gives {number(value)}."
            numerator, denominator = map(_html, sympy.fraction(ratio.expression))
            key = [(_html(symbol), meaning) for symbol, meaning in ratio.meanings.items()]
            return ShortFormula(note, numerator, denominator, key)
    return None


def _html(expression: object) -> Markup:
    """Set an expression in generic symbols with subscripts, true minus signs and thin spaces for products."""
    text = str(escape(as_text(expression)))
    text = re.sub(r"([RM])_([\d_]+)", lambda match: f"<i>{match[1]}</i><sub>{match[2].replace('_', ',')}</sub>", text)
    return Markup(text.replace(" - ", "\xa0−\xa0").replace("*", "\u202f"))
