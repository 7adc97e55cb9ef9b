"""Pictures and markers. ``./run libraries`` also runs these under older versions of matplotlib."""

import numpy as np
import pytest

from nlos_perception.view.figures import legend_below, picture
from nlos_perception.view.markers import encode_drawing
from nlos_perception.view.shapes import Drawing, Shape


@pytest.mark.parametrize("entries", [1, 5, 17])
def test_the_legend_lies_between_the_axis_label_and_the_edge(tmp_path, entries):
    with picture(tmp_path / "a.png", 10, 7) as figure:
        axes = figure.add_subplot(xlabel="x (m)")
        for number in range(entries):
            axes.plot([0, number], label=f"road user {number}")
        legend_below(figure, axes)
    legend = figure.legends[0].get_window_extent()
    assert legend.y0 >= 0
    assert legend.y1 <= axes.xaxis.label.get_window_extent().y0


@pytest.mark.parametrize(("stamp", "locked"), [(0.0, True), (50.0, False)])
def test_only_a_drawing_without_a_stamp_moves_with_its_frame(stamp, locked):
    shape = Shape("view", "line", np.eye(3), "#000000")
    _, marker = encode_drawing(Drawing(stamp, "radar", (shape,)))["markers"]
    assert marker["frame_locked"] is locked
