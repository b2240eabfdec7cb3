"""The report's study of error against truncation order, and its short formulas."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import sympy
from markupsafe import Markup, escape

from loopforest.engine.errors import LoopforestError, QueryError
from loopforest.engine.models.model import Model
from loopforest.queries.analyses.explain import Explanation
from loopforest.queries.analyses.solve import solve
from loopforest.queries.filters import Filter, resolve_filter
from loopforest.reports.figures import charts
from loopforest.reports.formulas.formula import formula
from loopforest.reports.formulas.symbols import as_text
from loopforest.reports.pages.markup import Exhibit, count, exhibit, number

MOST_TRAITS = 64
_HIGHEST_ORDER, _MOST_TAGS, _SHORT = 8, 3, 40


@dataclass(frozen=True)
class ShortFormula:
    note: str
    numerator: Markup
    denominator: Markup
    key: list[tuple[Markup, str]]


def truncation_study(model: Model, anchor: str, base: Filter) -> tuple[Exhibit, dict[str, list[list[str]]]]:
    """A chart, and for each kind of filter the order, the forests kept and the error."""
    kinds: dict[str, Callable[[int], Filter]] = {
        "edges": lambda most: Filter(max_edges=most),
        "loops": lambda most: Filter(max_loops=most),
    }
    for tag in list(resolve_filter(model, base).tags)[:_MOST_TAGS]:
        kinds[f"{tag} edges"] = lambda most, tag=tag: replace(base, max_tagged={tag: most})  # type: ignore[misc]
    tables: dict[str, list[list[str]]] = {}
    lines = {}
    for kind, keep in kinds.items():
        errors, rows = [], tables.setdefault(kind, [])
        for order in range(min(len(model.traits), _HIGHEST_ORDER + 1)):
            try:
                result = solve(model, keep(order), method="determinant", anchor=anchor)
            except QueryError:
                errors.append(0.0)
                rows.append([str(order), "", "undefined"])
                continue
            exact = result.forests == result.total_forests
            errors.append(0.0 if exact else result.truncation_errors["distribution"])
            rows.append(
                [
                    str(order),
                    count(result.forests or 0),
                    "exact" if exact else number(errors[-1], digits=2) if errors[-1] > 1e-15 else "< 1e-15",
                ]
            )
            if exact:
                break
        lines[kind] = charts.log10([error and max(error, 1e-15) for error in errors])
    chart = charts.line_chart(np.arange(_HIGHEST_ORDER + 1.0), lines, "most allowed in a forest", "error")
    caption = "The largest relative error of any frequency. An error of 1 means that some trait is not reached yet."
    return exhibit(chart, caption), tables


def short_formula(why: Explanation) -> ShortFormula | None:
    """Theorem 3 for the explained trait: whole if that is short, else with the fewest edges that reach it."""
    model = why.model
    fewest = int(model.graph.steps[model.traits.index(why.trait), model.traits.index(why.anchor)])
    for given in (None, Filter(max_edges=fewest)) if why.trait != why.anchor else ():
        with suppress(LoopforestError):
            found = formula(
                model, "ratio", given, trait=why.trait, anchor=why.anchor, max_terms=_SHORT, max_forests=10**6
            )
            note = f"Exact, from {found.terms} forests."
            if given is not None:
                value = float(found.expression.xreplace(found.values))
                note = f"From the {found.terms} forests with at most {fewest} edges. It gives {number(value)}."
            top, bottom = map(_html, sympy.fraction(found.expression))
            return ShortFormula(note, top, bottom, [(_html(symbol), text) for symbol, text in found.meanings.items()])
    return None


def _html(expression: object) -> Markup:
    text = str(escape(as_text(expression)))
    text = re.sub(r"([RM])_([\d_]+)", lambda found: f"<i>{found[1]}</i><sub>{found[2].replace('_', ',')}</sub>", text)
    return Markup(text.replace(" - ", "\xa0−\xa0").replace("*", "\u202f"))
