"""Ticks whose labels never overprint, whatever the range and the size of the axes."""

from collections.abc import Iterator

import numpy as np
from matplotlib import rcParams
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullLocator

from jmls.support.checks import Array

# In font sizes: the width of a digit, and the least distance between labels above each other.
_DIGIT_WIDTH, _LINE_DISTANCE = 0.66, 2.2
_STRIDES = (1, 2, 3, 5, 10, 20, 50, 100)  # from one labelled power of ten to the next


def readable_ticks(*axes: Axis) -> None:
    """Give each axis as many labels as there is room for, such as 0.01. Set its scale first.

    There are no minor ticks, whose labels would overprint, and which are slow to draw.
    """
    for axis in axes:
        axis.set_major_locator(_RoomyLocator(rcParams["xtick.labelsize"]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: _label(value)))
        axis.set_minor_locator(NullLocator())


def _label(value: float) -> str:
    is_short = np.isclose(float(f"{value:g}"), value, rtol=1e-12, atol=0)
    return f"{value:.{6 if is_short else 12}g}".replace("-", "−")


class _RoomyLocator(Locator):
    """A locator that picks the densest round ticks whose labels do not overlap."""

    axis: Axis

    def __init__(self, font_size: float) -> None:
        self.font_size = font_size

    def __call__(self) -> list[float]:
        low, high = sorted(self.axis.get_view_interval())
        ticks: Array = np.array([])
        for candidate in self._candidates(low, high):
            inside = candidate[(low <= candidate) & (candidate <= high)]
            ticks = inside if len(inside) else ticks
            if len(inside) > 1 and self._have_room(inside, low, high):
                return inside.tolist()
        return ticks[:1].tolist()

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        if self.axis.get_scale() != "log":
            return super().nonsingular(v0, v1)
        if 0 < v0 == v1:
            return v0 / 2, v1 * 2
        locator = LogLocator()
        locator.set_axis(self.axis)
        return locator.nonsingular(v0, v1)

    def _candidates(self, low: float, high: float) -> Iterator[Array]:
        """Yield candidate sets of ticks, from dense to sparse.

        A narrow log scale has too few round numbers of its own, so it gets linear ticks.
        """
        if self.axis.get_scale() == "symlog":
            threshold = self.axis.get_transform().linthresh  # type: ignore[attr-defined]
            if (largest := max(-low, high)) > 10 * threshold:
                powers = np.arange(np.log10(threshold), np.log10(largest) + 1)
                for stride in _STRIDES:
                    yield np.r_[-(10 ** powers[::stride])[::-1], 0, 10 ** powers[::stride]]
        if self.axis.get_scale() != "log" or not high > 8 * low > 0:
            for count in (6, 4, 3, 2, 1):
                locator = MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=1)
                yield np.array(locator.tick_values(low, high))
            return
        powers = np.arange(np.floor(np.log10(low)), np.floor(np.log10(high)) + 1)
        if len(powers) <= 4:
            for digits in ((1, 2, 5), (1, 3)):
                yield np.outer(10**powers, digits).ravel()
        for stride in _STRIDES:
            yield 10 ** powers[powers % stride == 0]

    def _have_room(self, ticks: Array, low: float, high: float) -> bool:
        """Return whether the labels of these ticks fit along the axis without overlapping."""
        *places, first, last = self.axis.get_transform().transform(np.r_[ticks, low, high])
        box, is_across = self.axis.axes.bbox, self.axis.axis_name == "x"  # type: ignore[attr-defined]
        points = 72 * (box.width if is_across else box.height) / self.axis.axes.figure.dpi
        gaps = np.diff(places) / (last - first) * points / self.font_size
        widths = _DIGIT_WIDTH * np.array([len(_label(tick)) for tick in ticks])
        needed = 1.2 + (widths[1:] + widths[:-1]) / 2 if is_across else _LINE_DISTANCE
        return bool((gaps >= needed).all())
