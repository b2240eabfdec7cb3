"""What a reader can read in a figure."""

import itertools

from matplotlib.text import Text


def readable_texts(figure):
    """Checks that all are within the figure, and that none covers another."""
    figure.draw_without_rendering()
    ticks = [tick for axes in figure.axes for axis in (axes.xaxis, axes.yaxis) for tick in axis.get_major_ticks()]
    unused = {tick.label1 for tick in ticks if not tick.label1.get_text()[:1].isalpha()} | {
        tick.label2 for tick in ticks
    }
    texts = [text for text in figure.findobj(Text) if text.get_visible() and text.get_text() and text not in unused]
    boxes = [Text.get_window_extent(text).padded(-2) for text in texts]
    for text, box in zip(texts, boxes, strict=True):
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text
    for (first, one), (second, other) in itertools.combinations(zip(texts, boxes, strict=True), 2):
        assert not one.overlaps(other), (first, second)
    return {" ".join(text.get_text().split()) for text in texts}
