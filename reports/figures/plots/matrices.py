"""The steady state of a life cycle or of a Markov chain, which have no peaks and no mutations to plot."""

import numpy as np
from matplotlib.figure import Figure

from loopforest.queries.analyses.result import Result
from loopforest.reports.figures.draw import percent
from loopforest.reports.figures.kinds import LIFE_CYCLE, Kind
from loopforest.reports.figures.lettering import paragraph, text_height
from loopforest.reports.figures.life_cycle import Pair, fits_a_drawing, life_cycle, transitions
from loopforest.reports.figures.plots.chances import chance_text
from loopforest.reports.figures.plots.charts import MAX_ROWS, NOTE_SIZE, dot_chart, finite, with_note
from loopforest.reports.figures.style import INK, POINTS_PER_INCH, styled

# In points.
_LEAST_WIDTH = 280
_ROW_HEIGHT = 20
_MARGIN = 8


@styled()
def matrix_figure(result: Result, kind: Kind) -> Figure:
    """Draw the transitions with the share of each stage or state. If there are too many, plot only the shares."""
    sentences = [f"The growth factor is {result.mean_fitness:.4g} per step."] if kind is LIFE_CYCLE else []
    if not fits_a_drawing(result.model):
        return _shares_chart(result, kind, sentences)
    width_means = "its elasticity" if kind is LIFE_CYCLE else "how often it is taken"
    sentences += [
        f"In bold: the {kind.steady_state}.",
        f"An arrow is an entry of the matrix. Width: {width_means}.",
    ]
    figure = life_cycle(result.model, _weights(result, kind))
    _write_below(figure, [_share_text(share) for share in result.log10["distribution"]], sentences)
    return figure


def _share_text(log10_share: float) -> str:
    """Shares that stand in one row are easier to compare if the small ones are percentages too."""
    return percent(10**log10_share) if -5 < log10_share < -2 else chance_text(log10_share)


def _weights(result: Result, kind: Kind) -> dict[Pair, float]:
    if kind is LIFE_CYCLE:
        entries = result.entries
        pairs = zip(entries.sources.tolist(), entries.targets.tolist(), strict=True)
        return dict(zip(pairs, np.nan_to_num(entries.elasticities).tolist(), strict=True))
    return {
        pair: max(float(result.distribution[pair[0]]), 0) * rate for pair, rate in transitions(result.model).items()
    }


def _write_below(figure: Figure, shares: list[str], sentences: list[str]) -> None:
    """Enlarge a drawing, whose unit is the point, by a row with a share under each box and by a caption."""
    [axes] = figure.axes
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    middle, width = (left + right) / 2, max(right - left, _LEAST_WIDTH)
    # The first texts of the drawing are the names in its boxes.
    for name, share in zip(list(axes.texts), shares, strict=False):
        axes.text(name.get_position()[0], bottom, share, ha="center", va="top", weight="bold", color=INK)
    caption = paragraph(sentences, width - 2 * _MARGIN, NOTE_SIZE)
    axes.text(middle, bottom - _ROW_HEIGHT, caption, ha="center", va="top", size=NOTE_SIZE, color=INK)
    bottom -= _ROW_HEIGHT + text_height(caption) + _MARGIN
    axes.set(xlim=(middle - width / 2, middle + width / 2), ylim=(bottom, top))
    figure.set_size_inches(width / POINTS_PER_INCH, (top - bottom) / POINTS_PER_INCH)


def _shares_chart(result: Result, kind: Kind, sentences: list[str]) -> Figure:
    """Plot the largest shares, in the order of the matrix, which for stages is that of life."""
    log_shares = finite(result.log10["distribution"])
    shown = np.sort(np.argsort(-log_shares, kind="stable")[:MAX_ROWS])
    if len(shown) < len(log_shares):
        sentences = [*sentences, f"Shown: the {len(shown)} commonest of {len(log_shares):,} {kind.trait}s."]
    names = [result.traits[trait] for trait in shown]
    return with_note(dot_chart(names, {"": log_shares[shown]}, kind.steady_state, log=True), sentences)
