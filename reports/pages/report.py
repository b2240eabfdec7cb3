"""`report`: one HTML file that needs no network."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from markupsafe import Markup

from loopforest.engine.errors import LoopforestError, notify, quietly
from loopforest.engine.models.checks import checked_mapping
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.importers.loading import ModelLike, as_model
from loopforest.importers.tables.reading import TableSource
from loopforest.queries.analyses.close_leads import close_lead_notices
from loopforest.queries.analyses.explain import Explanation, explain, work_limit_notices
from loopforest.queries.analyses.result import Result
from loopforest.queries.analyses.solve import solve
from loopforest.queries.catalogs.select_forests import checked_top
from loopforest.queries.filters import Filter, checked_filter
from loopforest.queries.question import TOLERANCE
from loopforest.queries.sweeps.points import Vary
from loopforest.queries.treatments.cycle import Cycle, cycle
from loopforest.queries.treatments.phases import Phase, PhaseLike, check_phases
from loopforest.queries.uncertainty.result import Uncertainty
from loopforest.reports.figures.draw import Artist, check_panels, percent, routes
from loopforest.reports.figures.fonts import fallback_for, notify_of_missing
from loopforest.reports.figures.kinds import CHAIN, LANDSCAPE, LIFE_CYCLE, Kind, first_trait, kind_of
from loopforest.reports.figures.plots import landscapes
from loopforest.reports.figures.plots.sweep_plots import SweepColumns
from loopforest.reports.figures.style import inline_svg
from loopforest.reports.pages import comparisons, cycles, findings, matrices, truncations
from loopforest.reports.pages.markup import Exhibit, Section, exhibit, render
from loopforest.reports.pages.repeating import Request, command, python_only_filters
from loopforest.reports.pages.subject import Subject
from loopforest.reports.pages.walks import walk_sections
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

# Past this number of traits, a forest is too crowded to read.
_MAX_IN_A_FOREST = 16
# How many pathways make up the picture of the routes.
_PATHWAYS = 300
_PATHWAYS_OF_A_LARGE_MODEL = 24
_FAINT_SHARE = 0.05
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
    """Write a report on a model as one HTML file, with the answer first.

    The report opens with its findings in plain sentences, and needs no network. Its first subject is what was asked:
    the `phases`, the sweep of `vary`, or else which condition holds growth lowest. Then comes the steady state, under
    the phase or the condition with the lowest growth. For a landscape, the report also says where a finite population
    ends up. A projection matrix gets its life cycle and elasticities, and a Markov chain its stationary distribution.

    Parameters
    ----------
    model : Model or path
        The model, or its file. To report on one condition, pass `model.at(condition=NAME)`.
    path : str or path
        The HTML file to write.
    trait : str, optional
        The trait to show the routes to. By default it is the commonest, and a matrix without mutations has no routes.
    anchor : str, optional
        The trait from which routes, walks and takeovers start. By default it is the wild type, or else the first trait.
    top : int, default 4
        How many of the heaviest pathways and forests to list.
    vary : mapping, optional
        One or two parameters to sweep, each with its values, as in `sweep`: `{"a": "0:9:20"}`.
    slow_below : number, optional
        Tag the mutations with a rate below this as "slow", as `Filter` does.
    filter : Filter, optional
        The forests to keep for the steady state, the sweep and the conditions. By default all are kept.
    phases : list, optional
        A cycle of treatments, each `(duration, condition)` or `(duration, {parameter: value})`, as in `cycle`.
    schedule : path or table, optional
        The phases as a table, in place of `phases`.
    title : str, optional
        The heading. By default it is the model's name, or that of its file.
    tolerance : float, default 1e-10
        The largest relative error of the steady state and the routes.
    force : bool, default False
        Replace the file if it exists.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Raises
    ------
    QueryError
        If `vary` has more than two parameters or 250,000 points, or an option is not valid.
    ModelError
        If a trait, a parameter or a condition is not the model's, or the model has no single steady state.
    LoopforestError
        If the file exists and `force` is not set, or its name ends as another format does, such as ".pdf".

    See Also
    --------
    solve, sweep, cycle, walk : The numbers behind a report.
    plot : One figure of a result.

    Examples
    --------
    A projection matrix for juveniles and adults, whose columns are the stages that individuals come from:

    >>> import loopforest as lf
    >>> model = lf.read_matrix([[0.2, 0.6], [0.35, 0.6]], kind="projection", source="columns")
    >>> page = lf.report(model, "birds.html").read_text(encoding="utf-8")
    >>> print(page.split("<li>")[1].split(" (")[0])
    The population declines by 10% per time step in the long run
    """
    loaded = as_model(model)
    filter = checked_filter(filter)
    if slow_below is not None:
        filter = replace(filter, slow_below=slow_below)
    _check_path(path, force)
    grids = {name: _grid_text(values) for name, values in checked_mapping(vary, "vary").items()}
    if grids:
        comparisons.check_vary(loaded, grids)
    checked_phases = check_phases(loaded, phases, schedule)
    condition = loaded.current_condition
    is_chosen = loaded.was_given_condition or [condition] != loaded.condition_names[:1]
    request = Request(
        title=title or loaded.name or _default_title(model),
        condition=condition if is_chosen else None,
        trait=trait,
        anchor=anchor,
        top=checked_top(top),
        tolerance=tolerance,
        filter=filter,
        grids=grids,
        phases=[phase.text for phase in checked_phases],
    )

    with quietly():
        long_run = cycle(loaded, request.phases) if checked_phases else None
        conditions = comparisons.solve_conditions(loaded, filter) if len(loaded.condition_names) > 1 else None
    subject = _subject(loaded, request, checked_phases, long_run, conditions)
    result = solve(subject.model, filter, anchor=anchor, tolerance=tolerance)
    with quietly():
        sections = [] if long_run is None else [cycles.cycle_section(long_run, checked_phases, subject)]
        if grids:
            sections.append(comparisons.compare_points(subject, filter, grids))
        sections += _sections_on_steady_states(subject, request, result, conditions)
        explanation = _explanation(subject, result, request)
        html = _page(subject, request, result, sections, explanation)
    if explanation is not None and trait is not None:
        # The page itself says if the search was cut short, and a report has no option to lengthen it.
        known = {*result.notices, *work_limit_notices(explanation)}
        notify(*(notice for notice in explanation.notices if notice not in known))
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
    return Path(model).stem if isinstance(model, str | os.PathLike) else "Report"


def _grid_text(values: str | Iterable[Rate]) -> str:
    """Write a parameter's values as the command line takes them."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        return ",".join(map(str, values))
    return str(values)


def _subject(
    model: Model, request: Request, phases: Sequence[Phase], long_run: Cycle | None, conditions: SweepColumns | None
) -> Subject:
    """Follow the condition that was asked for, or else the phase or the condition that holds growth lowest."""
    kind = kind_of(model)
    followed = model
    if request.condition is None and long_run is not None:
        if (lowest := cycles.lowest_phase(long_run)) is not None:
            followed = phases[lowest].model
    # A model whose values are those of no condition has been given them on purpose.
    elif request.condition is None and model.current_condition and kind is not CHAIN:
        fitness = np.array([np.nan]) if conditions is None else conditions.fitness
        if not np.isnan(fitness).all():
            followed = model.at(condition=model.condition_names[int(np.nanargmin(fitness))])
    compared = set(request.grids)
    for phase in phases:
        compared.update(phase.model.parameters.keys() & _names_assigned(phase))
    start = first_trait(model) if request.anchor is None else str(request.anchor)
    return Subject(followed, model, kind, start, compared)


def _names_assigned(phase: Phase) -> set[str]:
    return {part.partition("=")[0].strip() for part in phase.label.split(",") if "=" in part}


def _sections_on_steady_states(
    subject: Subject, request: Request, result: Result, conditions: SweepColumns | None
) -> list[Section]:
    """Make the sections on the subject and on all conditions. The latter lead, unless the user chose a condition."""
    uncertainty, of_conditions = _uncertainties(subject, request.filter)
    if subject.kind is CHAIN:
        sections = [matrices.chain_section(subject, result, uncertainty)]
    elif subject.kind is LIFE_CYCLE:
        sections = matrices.life_cycle_sections(subject, result, uncertainty)
    else:
        walks = walk_sections(subject, result) if subject.kind is LANDSCAPE else []
        sections = [findings.steady_state(subject, result, uncertainty), *walks, findings.responses(subject, result)]
    sections[0] = replace(
        sections[0],
        cautions=[*_notices(result, [uncertainty, of_conditions]), *sections[0].cautions],
        commands=[command("solve", *subject.flags(), *request.solver_flags)],
    )
    if conditions is None:
        return sections
    comparison = comparisons.compare_conditions(subject, request.filter, conditions, of_conditions)
    if request.condition or subject.kind is CHAIN:
        return [*sections, comparison]
    return [comparison, *sections]


def _uncertainties(subject: Subject, filter: Filter) -> tuple[Uncertainty | None, Uncertainty | None]:
    """Draw for the subject and for all conditions. One run does both, unless the subject's values would leak."""
    model, given = subject.model, subject.given
    if all(model.settings_at(None, name) == given.settings_at(None, name) for name in given.condition_names):
        both = comparisons.uncertainty_of(model, filter, all_conditions=True)
        return both, both
    return (
        comparisons.uncertainty_of(model, filter, all_conditions=False),
        comparisons.uncertainty_of(given, filter, all_conditions=True),
    )


def _notices(result: Result, uncertainties: Sequence[Uncertainty | None]) -> list[str]:
    draws = [uncertainty for uncertainty in uncertainties if uncertainty is not None]
    # A close lead comes with the advice to run `uncertainty`, which the report has then followed.
    followed = close_lead_notices(result.model) if draws else []
    notices = [notice for notice in result.notices if notice not in followed]
    return notices + [notice for uncertainty in draws for notice in uncertainty.notices]


def _cautions(kind: Kind, result: Result, sections: Sequence[Section]) -> list[str]:
    """Collect each caution once, without those that the findings put in other words."""
    reworded = [] if kind.has_mutations else matrices.reworded_notices(result)
    cautions = dict.fromkeys(caution for section in sections for caution in section.cautions)
    return [caution for caution in cautions if caution not in reworded]


def _page(
    subject: Subject, request: Request, result: Result, sections: list[Section], explanation: Explanation | None
) -> str:
    model = subject.model
    truncation = None
    if subject.kind.has_mutations and 1 < len(model.traits) <= truncations.MAX_TRAITS:
        truncation = truncations.truncation_study(model, result.anchor, Filter(slow_below=request.filter.slow_below))
    return render(
        "report.html",
        title=request.title,
        kind=subject.kind,
        circumstances=subject.circumstances(),
        result=result,
        findings=[finding for section in sections for finding in section.findings],
        cautions=_cautions(subject.kind, result, sections),
        lead_figure=next(picture for section in sections for picture in section.pictures),
        sections=sections,
        shown_rows=_ROWS_SHOWN_AT_FIRST,
        explanation=explanation,
        top=request.top,
        routes=None if explanation is None else _routes(explanation, request, subject.kind),
        truncation=truncation,
        commands=[*(line for section in sections for line in section.commands), request.command],
        python_only=python_only_filters(request.filter),
        versions=versions(),
        source=_model_text_if_short(subject.given),
    )


def _model_text_if_short(model: Model) -> str:
    # A trait takes about ten letters or more, so the text of a very large model need not be made at all.
    if 10 * len(model.traits) >= _LONGEST_MODEL_TEXT:
        return ""
    text = model_text(model)
    return text if len(text) < _LONGEST_MODEL_TEXT else ""


def _explanation(subject: Subject, result: Result, request: Request) -> Explanation | None:
    """Explain the trait that was asked for. Failing to explain one that the report chose itself is no error."""
    pathways = _PATHWAYS if len(result.traits) <= findings.MAX_IN_A_PICTURE else _PATHWAYS_OF_A_LARGE_MODEL
    top = max(request.top, pathways)
    if request.trait is not None and str(request.trait) != result.anchor:
        return explain(result.model, request.trait, anchor=result.anchor, top=top, tolerance=request.tolerance)
    if len(result.traits) > MAX_TRAITS or (request.trait is None and not subject.kind.has_mutations):
        return None
    for start, end in _ends_of_routes(result, request):
        if start != end:
            with suppress(LoopforestError):
                return explain(result.model, end, anchor=start, top=top, tolerance=request.tolerance)
    return None


def _ends_of_routes(result: Result, request: Request) -> list[tuple[str, str]]:
    """List the starts and ends to try, best first."""
    traits = result.traits
    end = traits[landscapes.commonest(result)] if request.trait is None else str(request.trait)
    start = result.anchor if request.anchor is not None and result.anchor != end else first_trait(result.model)
    if request.trait is not None:
        return [(start, end)]
    # Where the start is itself the commonest, only a rival is worth explaining.
    rivals = [*findings.leaders(result.distribution)[:2], *findings.fittest_but_rarer(result)[:1]]
    return [(start, end), *((start, traits[rival]) for rival in rivals if traits[rival] != end)]


def _routes(explanation: Explanation, request: Request, kind: Kind) -> _Routes:
    caption = "Each arrow is as wide as the share of the pathways that pass through it."
    if explanation.pathways[-1].share < _FAINT_SHARE:
        caption += " The faintest arrows may be left out."
    if explanation.pathways_cover < 0.999:
        caption += (
            f" The picture has the {len(explanation.pathways):,} heaviest pathways, "
            f"which carry {percent(explanation.pathways_cover)}."
        )
    is_small = len(explanation.model.traits) <= findings.MAX_IN_A_PICTURE
    # The key of a formula speaks of fitness and mutation.
    return _Routes(
        picture=exhibit(routes(explanation), caption),
        forests=_forest_pictures(explanation, request),
        formula=truncations.short_formula(explanation) if is_small and kind.has_mutations else None,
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
