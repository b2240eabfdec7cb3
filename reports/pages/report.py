"""`report`: one HTML file that needs no network."""

import shlex
from collections.abc import Iterable
from pathlib import Path

from loopforest.engine.errors import notify, quietly
from loopforest.engine.models.expression import Rate
from loopforest.engine.numerics.spectrum import check_size
from loopforest.queries.analyses.explain import explain
from loopforest.queries.analyses.solve import solve
from loopforest.queries.filters import Filter
from loopforest.queries.question import TOLERANCE
from loopforest.queries.sweeps.points import Vary
from loopforest.reports.figures import charts
from loopforest.reports.figures.draw import MOST_DRAWN_TRAITS, Artist, check_panels
from loopforest.reports.figures.style import inline_svg
from loopforest.reports.pages import findings, sweep_charts, truncations
from loopforest.reports.pages.markup import exhibit, number, render
from loopforest.storage.models.model_files import ModelLike, as_model, model_text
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
    tolerance: float = TOLERANCE,
    force: bool = False,
) -> Path:
    """Write a report that explains `trait`, by default the rarest, and plots one or two parameters in `vary`."""
    loaded = as_model(model)
    check_size(len(loaded.traits))
    if (ending := Path(path).suffix.lower()) in _OTHER_FORMATS:
        raise WriteError(f"{path}: a report is HTML, not {ending}; end its name in .html. A browser prints it to PDF.")
    check_target(Path(path), force)
    grids = {name: _grid_text(values) for name, values in (vary or {}).items()}
    if grids:
        sweep_charts.check_vary(loaded, grids)
    result = solve(loaded, anchor=anchor, tolerance=tolerance)
    chosen = loaded.traits[findings.rarest(result)] if trait is None else trait
    with quietly():
        why = explain(loaded, chosen, anchor=result.anchor, top=top, tolerance=tolerance)
        check_panels(loaded, top)
        n = len(loaded.traits)
        artist = Artist(loaded, slow_below) if n <= MOST_DRAWN_TRAITS else None
        drawn = {
            kind: [inline_svg(artist.figure([panel]), panel.title) for panel in artist.panels(items)] if artist else []
            for kind, items in (("pathways", why.pathways), ("forests", why.forests))
        }
        base = Filter(slow_below=slow_below)
        options: dict[str, object] = {"--anchor": anchor, "--tolerance": None if tolerance == TOLERANCE else tolerance}
        html = render(
            "report.html",
            model=loaded,
            result=result,
            why=why,
            ratio=number(why.ratio, why.log10_ratio),
            findings=findings.findings(result, why),
            graph=artist and inline_svg(artist.figure([artist.graph()]), "The basic graph"),
            slow=bool(artist and artist.slow),
            parameters=findings.free_parameters(loaded),
            condition=findings.current_condition(loaded),
            distribution=exhibit(charts.distribution_chart(result), "Frequencies now and among the ancestors."),
            rows=findings.trait_rows(result),
            most_rows=charts.MOST_ROWS,
            ranked=findings.ranked(result),
            drawn=drawn,
            truncation=truncations.truncation_study(loaded, result.anchor, base)
            if 1 < n <= truncations.MOST_TRAITS
            else None,
            formula=truncations.short_formula(why) if artist else None,
            sweep=sweep_charts.parameter_charts(loaded, grids, loaded.traits.index(why.trait)) if grids else [],
            conditions=sweep_charts.condition_charts(loaded) if loaded.conditions else None,
            commands=_commands(why.trait, top, grids, bool(loaded.conditions), options, slow_below),
            versions=versions(),
            source=model_text(loaded),
        )
    notify(*(notice for notice in why.notices if notice not in result.notices))
    write_text(path, html, force)
    return Path(path)


def _grid_text(values: str | Iterable[Rate]) -> str:
    return (
        values if isinstance(values, str) else ",".join(map(str, values if isinstance(values, Iterable) else [values]))
    )


def _commands(
    trait: str, top: int, grids: dict[str, str], conditions: bool, options: dict[str, object], slow_below: Rate | None
) -> list[str]:
    shared = [f"{flag}={value}" for flag, value in options.items() if value is not None]
    why = [f"--trait={trait}", f"--top={top}"]
    varied = [word for name, values in grids.items() for word in ("--vary", f"{name}={values}")]
    slow = [] if slow_below is None else [f"--slow-below={slow_below}"]
    commands = [["solve", *shared], ["explain", *why, *shared]]
    commands += [["sweep", *varied, "-o", "sweep.csv"]] * bool(grids)
    commands += [["sweep", "--all-conditions", "-o", "conditions.csv"]] * conditions
    commands.append(["report", *why, *shared, *varied, *slow, "-o", "report.html"])
    return [shlex.join(["loopforest", name, "model.toml", *rest]) for name, *rest in commands]
