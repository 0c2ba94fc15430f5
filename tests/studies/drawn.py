"""What a reader sees in a figure."""

from itertools import combinations


def overprinted(figure):
    """Return the pairs of tick labels that overlap, on one axis or on any two."""
    figure.draw_without_rendering()
    boxes = {}
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        for tick in axis.get_major_ticks() + axis.get_minor_ticks():
            for label in (tick.label1, tick.label2):
                if label.get_visible() and label.get_text() and low <= tick.get_loc() <= high:
                    boxes[label] = label.get_window_extent()
    return [
        (first.get_text(), second.get_text())
        for first, second in combinations(boxes, 2)
        if boxes[first].overlaps(boxes[second])
    ]
