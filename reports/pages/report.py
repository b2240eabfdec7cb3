"""`report`: one HTML file that needs no network."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from markupsafe import Markup

from loopforest.engine.errors import LoopforestError, notify, quietly
from loopforest.engine.models.checks import checked_mapping
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.importers.loading import ModelLike, as_model
from loopforest.importers.tables.reading import TableSource
from loopforest.queries.analyses.explain import Explanation, explain
from loopforest.queries.analyses.result import Result
from loopforest.queries.analyses.solve import solve
from loopforest.queries.catalogs.select_forests import checked_top
from loopforest.queries.filters import Filter, checked_filter
from loopforest.queries.question import TOLERANCE
from loopforest.queries.sweeps.points import Vary
from loopforest.queries.treatments.phases import ASSUMPTION, PhaseLike, check_phases
from loopforest.queries.uncertainty.result import Uncertainty
from loopforest.reports.figures.draw import Artist, check_panels, percent, routes
from loopforest.reports.figures.fonts import fallback_for, notify_of_missing
from loopforest.reports.figures.plots import landscapes
from loopforest.reports.figures.style import inline_svg
from loopforest.reports.pages import comparisons, findings, truncations
from loopforest.reports.pages.markup import Exhibit, exhibit, render
from loopforest.reports.pages.repeating import Request, commands, python_only_filters
from loopforest.storage.models.model_files import model_text
from loopforest.storage.progress import track_share
from loopforest.storage.provenance import versions
from loopforest.storage.staging import WriteError, check_target, write_text
from loopforest.storage.text import PathLike

_OTHER_FORMATS = {
    *(".csv", ".json", ".parquet", ".toml", ".xlsx"),
    *(".doc", ".docx", ".ipynb", ".md", ".odt", ".pdf", ".pptx", ".tex", ".txt"),
    *(".eps", ".jpg", ".png", ".svg"),
}

# Past these numbers of traits, a whole landscape and a forest are too crowded to read.
_MAX_IN_A_PICTURE = 64
_MAX_IN_A_FOREST = 16
# How many pathways make up the picture of the routes.
_PATHWAYS = 300
_PATHWAYS_OF_A_LARGE_MODEL = 24
_ROWS_SHOWN_AT_FIRST = 16
_LONGEST_MODEL_TEXT = 500_000


@dataclass(frozen=True)
class _Routes:
    """What a report shows of an explanation, beside its table of pathways."""

    picture: Exhibit
    forests: list[Markup]
    formula: truncations.ShortFormula | None


@track_share("Writing the report")
def report(
    model: ModelLike,
    path: PathLike,
    *,
    trait: str | None = None,
    anchor: str | None = None,
    top: int = 4,
    vary: Vary | None = None,
    slow_below: Rate | None = None,
    filter: Filter | None = None,
    phases: Iterable[PhaseLike] | None = None,
    schedule: TableSource = None,
    title: str | None = None,
    tolerance: float = TOLERANCE,
    force: bool = False,
) -> Path:
    """Write a report that leads with what was asked: `phases`, one or two parameters in `vary`, or the conditions.

    It shows the routes to `trait`, by default the commonest. The `title` is by default the model's name, or its file's.
    """
    loaded = as_model(model)
    filter = checked_filter(filter)
    if slow_below is not None:
        filter = replace(filter, slow_below=slow_below)
    _check_path(path, force)
    grids = {name: _grid_text(values) for name, values in checked_mapping(vary, "vary").items()}
    if grids:
        comparisons.check_vary(loaded, grids)
    request = Request(
        title=title or loaded.name or _default_title(model),
        trait=trait,
        anchor=anchor,
        top=top,
        tolerance=tolerance,
        filter=filter,
        grids=grids,
        phases=[phase.text for phase in check_phases(loaded, phases, schedule)],
    )

    result = solve(loaded, filter, anchor=anchor, tolerance=tolerance)
    with quietly():
        uncertainty = comparisons.uncertainty_of(loaded, filter)
        sections = _comparisons(loaded, request, uncertainty)
        explanation = _explanation(result, request)
        html = _page(loaded, request, result, uncertainty, sections, explanation)
    if explanation is not None and trait is not None:
        notify(*(notice for notice in explanation.notices if notice not in result.notices))
    if missing_letters := fallback_for("".join([*loaded.traits, *loaded.condition_names])).missing:
        notify_of_missing(missing_letters)
    write_text(path, html, force)
    return Path(path)


def _check_path(path: PathLike, force: bool) -> None:
    ending = Path(path).suffix.lower()
    if ending in _OTHER_FORMATS:
        raise WriteError(f"{path}: a report is HTML, not {ending}; end its name in .html. A browser prints it to PDF.")
    check_target(Path(path), force)


def _default_title(model: ModelLike) -> str:
    return Path(model).stem if isinstance(model, str | os.PathLike) else "Steady state"


def _grid_text(values: str | Iterable[Rate]) -> str:
    """Write a parameter's values as the command line takes them."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        return ",".join(map(str, values))
    return str(values)


def _comparisons(model: Model, request: Request, uncertainty: Uncertainty | None) -> list[comparisons.Comparison]:
    sections = []
    if request.phases:
        sections.append(comparisons.compare_phases(model, request.phases))
    if request.grids:
        sections.append(comparisons.compare_points(model, request.filter, request.grids))
    if len(model.condition_names) > 1:
        sections.append(comparisons.compare_conditions(model, request.filter, uncertainty))
    return sections


def _page(
    model: Model,
    request: Request,
    result: Result,
    uncertainty: Uncertainty | None,
    sections: list[comparisons.Comparison],
    explanation: Explanation | None,
) -> str:
    views = _views(result)
    lead_figure = sections[0].picture if sections else views.pop(0)
    sentences = [sentence for section in sections for sentence in section.sentences]
    sentences += findings.findings(result, uncertainty, name_parameters=request.varies_parameters)
    routes_section = None if explanation is None else _routes(explanation, request)
    truncation = None
    if 1 < len(model.traits) <= truncations.MAX_TRAITS:
        truncation = truncations.truncation_study(model, result.anchor, Filter(slow_below=request.filter.slow_below))
    return render(
        "report.html",
        title=request.title,
        model=model,
        result=result,
        findings=sentences,
        cautions=_cautions(model, result, uncertainty),
        lead_figure=lead_figure,
        comparisons=sections,
        views=views,
        parameters=findings.free_parameters(model),
        condition=model.current_condition,
        rows=findings.trait_rows(result),
        shown_rows=_ROWS_SHOWN_AT_FIRST,
        ranked_responses=findings.ranked_responses(result),
        explanation=explanation,
        top=request.top,
        routes=routes_section,
        truncation=truncation,
        commands=commands(request),
        python_only=python_only_filters(request.filter),
        versions=versions(),
        source=_model_text_if_short(model),
    )


def _cautions(model: Model, result: Result, uncertainty: Uncertainty | None) -> list[str]:
    notices = list(result.notices)
    if uncertainty:
        # The report has followed the advice to run `uncertainty`.
        notices = [notice for notice in notices if "`uncertainty`" not in notice]
        notices += [notice for notice in uncertainty.notices if notice not in result.notices]
    return [*notices, *findings.absent_genotypes(model), ASSUMPTION]


def _model_text_if_short(model: Model) -> str:
    # A trait takes about ten letters or more, so the text of a very large model need not be made at all.
    if 10 * len(model.traits) >= _LONGEST_MODEL_TEXT:
        return ""
    text = model_text(model)
    return text if len(text) < _LONGEST_MODEL_TEXT else ""


def _views(result: Result) -> list[Exhibit]:
    if len(result.traits) <= _MAX_IN_A_PICTURE:
        key = "Each line is a mutation. Triangles are peaks, with no fitter neighbour; the commonest trait is bold."
        return [exhibit(landscapes.landscape(result), key)]
    return [
        exhibit(landscapes.against_growth(result), "How many genotypes have each growth rate and frequency."),
        exhibit(landscapes.against_distance(result), "Frequencies by distance from the commonest genotype."),
        exhibit(landscapes.top_traits(result, 20), "The commonest genotypes, now and among the ancestors."),
        exhibit(landscapes.neighbourhood(result), "The commonest genotype, and its fittest neighbours."),
    ]


def _explanation(result: Result, request: Request) -> Explanation | None:
    """Explain the trait that was asked for. Failing to explain one that the report chose itself is no error."""
    pathways = _PATHWAYS if len(result.traits) <= _MAX_IN_A_PICTURE else _PATHWAYS_OF_A_LARGE_MODEL
    top = max(checked_top(request.top), pathways)
    if request.trait is not None and str(request.trait) != result.anchor:
        return explain(result.model, request.trait, anchor=result.anchor, top=top, tolerance=request.tolerance)
    if len(result.traits) > MAX_TRAITS:
        return None
    for start, end in _ends_of_routes(result, request):
        if start != end:
            with suppress(LoopforestError):
                return explain(result.model, end, anchor=start, top=top, tolerance=request.tolerance)
    return None


def _ends_of_routes(result: Result, request: Request) -> list[tuple[str, str]]:
    """List the starts and ends to try, best first. In a landscape, the first trait is the wild type."""
    traits = result.traits
    end = traits[landscapes.commonest(result)] if request.trait is None else str(request.trait)
    start = result.anchor if request.anchor is not None and result.anchor != end else traits[0]
    pairs = [(start, end)]
    if request.trait is None:
        pairs.append((result.anchor, traits[findings.rarest(result)]))
    return pairs


def _routes(explanation: Explanation, request: Request) -> _Routes:
    caption = "Each edge is as wide as the share of the pathways that pass through it. The faintest are left out."
    if explanation.pathways_cover < 0.999:
        caption += (
            f" The picture has the {len(explanation.pathways):,} heaviest pathways, "
            f"which carry {percent(explanation.pathways_cover)}."
        )
    is_small = len(explanation.model.traits) <= _MAX_IN_A_PICTURE
    return _Routes(
        picture=exhibit(routes(explanation), caption),
        forests=_forest_pictures(explanation, request),
        formula=truncations.short_formula(explanation) if is_small else None,
    )


def _forest_pictures(explanation: Explanation, request: Request) -> list[Markup]:
    model = explanation.model
    if len(model.traits) > _MAX_IN_A_FOREST:
        return []
    forests = explanation.forests[: request.top]
    # A forest that is one pathway, with a loop on every other trait, would only repeat it.
    shows_more_than_pathways = any(
        len(forest.edges) >= len(forest.root_component)
        or len(forest.root_component) > len(explanation.pathways[0].path)
        for forest in forests
    )
    if not shows_more_than_pathways:
        return []
    check_panels(model, request.top)
    artist = Artist(model, request.filter.slow_below)
    return [inline_svg(artist.figure([panel]), panel.title) for panel in artist.panels(forests)]
