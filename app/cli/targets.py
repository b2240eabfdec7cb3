"""The files that commands write. Each check refuses before the work what would be refused after it."""

from collections.abc import Iterable
from pathlib import Path

import loopforest
from loopforest.engine.errors import QueryError


def check_figure_target(path: Path | None, force: bool) -> None:
    if path is None:
        return
    from loopforest.reports.figures.style import FORMATS
    from loopforest.storage.staging import check_target, format_of

    format_of(path, FORMATS)
    check_target(path, force)


def check_table_targets(targets: Iterable[Path | None], force: bool) -> None:
    paths = [path for path in targets if path is not None]
    if not paths:
        return
    from loopforest.storage.results.exports import FORMATS
    from loopforest.storage.staging import check_target, format_of

    for path in paths:
        format_of(path, FORMATS)
        check_target(path, force)
    if len({path.resolve() for path in paths}) < len(paths):
        raise QueryError(f"{paths[0]} is named for two tables; give each its own file.")


def save_plot(result: object, path: Path | None, force: bool) -> None:
    """Plot the result, if --plot names a file."""
    if path is None:
        return
    from loopforest.reports.figures.style import save_figure

    save_figure(loopforest.plot(result), path, force)
