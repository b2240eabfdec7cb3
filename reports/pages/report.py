"""`report`: one HTML file that needs no network."""

import os
import shlex
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from loopforest.engine.errors import LoopforestError, join_names, notify, quietly
from loopforest.engine.models.checks import mapping
from loopforest.engine.models.expression import Rate
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.importers.loading import ModelLike, as_model
from loopforest.importers.tables.reading import TableSource
from loopforest.queries.analyses.explain import Explanation, explain
from loopforest.queries.analyses.solve import Result, solve
from loopforest.queries.catalogs.select_forests import checked_top
from loopforest.queries.filters import Filter, checked_filter
from loopforest.queries.question import TOLERANCE
from loopforest.queries.sweeps.points import Vary
from loopforest.queries.treatments.phases import ASSUMPTION, PhaseLike, phases_of
from loopforest.reports.figures import landscapes
from loopforest.reports.figures.draw import Artist, check_panels, percent, routes
from loopforest.reports.figures.fonts import fallback_for, notify_of_missing
from loopforest.reports.figures.style import inline_svg
from loopforest.reports.pages import comparisons, findings, truncations
from loopforest.reports.pages.markup import Exhibit, exhibit, number, render
from loopforest.storage.models.model_files import model_text
from loopforest.storage.progress import track_share
from loopforest.storage.provenance import versions
from loopforest.storage.staging import WriteError, check_target, write_text
from loopforest.storage.text import PathLike

_OTHER_FORMATS: tuple[str, ...] = (
    ".csv",
    ".doc",
    ".docx",
    ".eps",
    ".ipynb",
    ".jpg",
    ".json",
    ".md",
    ".odt",
    ".parquet",
    ".pdf",
)
_OTHER_FORMATS += (".png", ".pptx", ".svg", ".tex", ".toml", ".txt", ".xlsx")

# Past these numbers of traits, a whole landscape and a forest are too crowded to read.
_MOST_IN_A_PICTURE, _MOST_IN_A_FOREST = 64, 16
_FLAGS = ("max_loops", "max_edges", "slow_below", "where", "max_tagged", "roots")
_ROUTES, _ROUTES_OF_A_LARGE_MODEL, _ROWS, _MOST_SOURCE = 300, 24, 16, 500_000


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
    loaded, kept = as_model(model), checked_filter(filter)
    kept = kept if slow_below is None else replace(kept, slow_below=slow_below)
    if (ending := Path(path).suffix.lower()) in _OTHER_FORMATS:
        raise WriteError(f"{path}: a report is HTML, not {ending}; end its name in .html. A browser prints it to PDF.")
    check_target(Path(path), force)
    grids = {name: _grid_text(values) for name, values in mapping(vary, "vary").items()}
    if grids:
        comparisons.check_vary(loaded, grids)
    steps = [phase.text for phase in phases_of(loaded, phases, schedule)]
    title = title or loaded.name or (Path(model).stem if isinstance(model, str | os.PathLike) else "Steady state")
    result, n = solve(loaded, kept, anchor=anchor, tolerance=tolerance), len(loaded.traits)
    with quietly():
        doubts = comparisons.doubts_of(loaded, kept)
        asked = [comparisons.of_phases(loaded, steps)] if steps else []
        asked += [comparisons.of_sweep(loaded, kept, grids)] if grids else []
        asked += [comparisons.of_conditions(loaded, kept, doubts)] if len(loaded.condition_names) > 1 else []
        why, views = _explained(result, trait, anchor, checked_top(top), tolerance), _views(result)
        source = model_text(loaded) if n < _MOST_SOURCE / 10 else ""
        shared = {"--anchor": anchor, "--tolerance": None if tolerance == TOLERANCE else tolerance}
        own = {"--trait": trait, "--top": top, "--title": title}
        html = render(
            "report.html",
            title=title,
            model=loaded,
            result=result,
            findings=[
                *(text for part in asked for text in part.sentences),
                *findings.findings(result, doubts, bool(grids) or any("=" in text for text in steps)),
            ],
            cautions=[
                *(text for text in result.notices if not (doubts and "`uncertainty`" in text)),
                *(text for text in (doubts.notices if doubts else ()) if text not in result.notices),
                *findings.absent_genotypes(loaded),
                ASSUMPTION,
            ],
            lead=asked[0].picture if asked else views.pop(0),
            asked=asked,
            views=views,
            parameters=findings.free_parameters(loaded),
            condition=loaded.current_condition,
            rows=findings.trait_rows(result),
            shown_rows=_ROWS,
            ranked=findings.ranked(result),
            why=why,
            top=top,
            **_reasons(why, top, kept),
            truncation=truncations.truncation_study(loaded, result.anchor, Filter(slow_below=kept.slow_below))
            if 1 < n <= truncations.MOST_TRAITS
            else None,
            commands=_commands(shared, own, grids, steps, kept),
            python_only=join_names(sorted(kept.to_dict().keys() - _FLAGS)),
            versions=versions(),
            source=source if len(source) < _MOST_SOURCE else "",
        )
    if why is not None and trait is not None:
        notify(*(notice for notice in why.notices if notice not in result.notices))
    if missing_letters := fallback_for("".join([*loaded.traits, *loaded.condition_names])).missing:
        notify_of_missing(missing_letters)
    write_text(path, html, force)
    return Path(path)


def _views(result: Result) -> list[Exhibit]:
    if len(result.traits) <= _MOST_IN_A_PICTURE:
        key = "Each line is a mutation. Triangles are peaks, with no fitter neighbour; the commonest trait is bold."
        return [exhibit(landscapes.landscape(result), key)]
    return [
        exhibit(landscapes.against_growth(result), "How many genotypes have each growth rate and frequency."),
        exhibit(landscapes.against_distance(result), "Frequencies by distance from the commonest genotype."),
        exhibit(landscapes.top_traits(result, 20), "The commonest genotypes, now and among the ancestors."),
        exhibit(landscapes.neighbourhood(result), "The commonest genotype, and its fittest neighbours."),
    ]


def _explained(result: Result, trait: str | None, anchor: str | None, top: int, tolerance: float) -> Explanation | None:
    """Routes to the anchor itself come from the first trait, which in a landscape is the wild type."""
    names, small = result.traits, len(result.traits) <= _MOST_IN_A_PICTURE
    options: dict[str, Any] = {"top": max(top, _ROUTES if small else _ROUTES_OF_A_LARGE_MODEL), "tolerance": tolerance}
    if trait is not None and str(trait) != result.anchor:
        return explain(result.model, trait, anchor=result.anchor, **options)
    end = names[landscapes.commonest(result)] if trait is None else str(trait)
    pairs = [(result.anchor if anchor is not None and result.anchor != end else names[0], end)]
    pairs += [(result.anchor, names[findings.rarest(result)])] * (trait is None)
    for start, stop in pairs if len(names) <= MAX_TRAITS else ():
        with suppress(LoopforestError):
            if start != stop:
                return explain(result.model, stop, anchor=start, **options)
    return None


def _reasons(why: Explanation | None, top: int, kept: Filter) -> dict[str, Any]:
    if why is None:
        return {}
    caption = "Each edge is as wide as the share that passes through it. The faintest are left out."
    if why.pathways_cover < 0.999:
        caption += (
            f" The picture has the {len(why.pathways):,} heaviest pathways, which carry {percent(why.pathways_cover)}."
        )
    found = {"ratio": number(why.ratio, why.log10_ratio), "routes": exhibit(routes(why), caption), "forests": []}
    # A forest that is one pathway, with a loop on every other trait, would only repeat it.
    forests = why.forests[:top]
    if len(why.model.traits) <= _MOST_IN_A_FOREST and any(
        len(own.edges) >= len(own.root_component) or len(own.root_component) > len(why.pathways[0].path)
        for own in forests
    ):
        check_panels(why.model, top)
        artist = Artist(why.model, kept.slow_below)
        found["forests"] = [inline_svg(artist.figure([panel]), panel.title) for panel in artist.panels(forests)]
    return found | {"formula": truncations.short_formula(why) if len(why.model.traits) <= _MOST_IN_A_PICTURE else None}


def _grid_text(values: str | Iterable[Rate]) -> str:
    return (
        values if isinstance(values, str) else ",".join(map(str, values if isinstance(values, Iterable) else [values]))
    )


def _commands(
    shared: dict[str, Any], own: dict[str, Any], grids: dict[str, str], phases: list[str], kept: Filter
) -> list[str]:
    def words(options: dict[str, Any]) -> list[str]:
        return [f"{flag}={value}" for flag, value in options.items() if value is not None]

    given = kept.to_dict()
    filters = words({f"--{key.replace('_', '-')}": given.get(key) for key in _FLAGS[:4]})
    filters += [f"--max-tagged={tag}={most}" for tag, most in given.get("max_tagged", ())]
    filters += [f"--root={root}" for root in given.get("roots", ())]
    varied, steps = [f"--vary={name}={values}" for name, values in grids.items()], [f"--phase={own}" for own in phases]
    commands = [["solve", *words(shared), *filters]]
    commands += [["sweep", *varied, *filters, "-o", "sweep.csv"]] * bool(grids) + [["cycle", *steps]] * bool(steps)
    commands.append(["report", *words(own | shared), *filters, *varied, *steps, "-o", "report.html"])
    return [shlex.join(["loopforest", name, "model.toml", *rest]) for name, *rest in commands]
