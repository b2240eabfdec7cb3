import numpy as np

import loopforest as lf
from loopforest.reports.figures.life_cycle import life_cycle

MATRIX = np.array([[0, 1.5, 20, 30], [0.5, 0.25, 0, 0], [0.01, 0.4, 0, 0], [0, 0, 0.1, 0.7]])


def test_each_entry_is_an_arrow_from_its_column_to_its_row():
    axes = life_cycle(lf.read_matrix(MATRIX, kind="projection", source="columns"), {(3, 3): 0.5}).axes[0]
    stages, values = axes.texts[:4], axes.texts[4:]
    centres = np.array([stage.get_position()[0] for stage in stages])
    drawn = np.zeros((4, 4))
    widths = np.zeros((4, 4))
    for line, value in zip(axes.lines, values, strict=True):
        source, target = (np.abs(centres - x).argmin() for x in line.get_xdata()[[0, -1]])
        drawn[target, source] = float(value.get_text())
        widths[target, source] = line.get_linewidth()
    assert np.array_equal(drawn, MATRIX)
    assert widths.argmax() == 15


def test_texts_stay_inside_and_apart():
    figure = life_cycle(lf.read_matrix(MATRIX, kind="projection", source="columns"))
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_rates_have_no_loops():
    axes = life_cycle(lf.read_matrix([[-1, 1], [3, -3]], source="rows")).axes[0]
    assert [text.get_text() for text in axes.texts[2:]] == ["1", "3"]
