"""Detecting values that are not measurements: fill values that mark a gap, and gross spikes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jmls.support.checks import Array

# -999, 9999.9 and the like; the marks of Campbell loggers, well logs and 1-Wire thermometers;
# the limits of the integer types.
_MARK = re.compile(
    r"-?(9{3,}(\.9+)?|99\.9+|[67]9{3,}|8{4,}|3276[78]|214748364[78])"
    r"|-99|-999\.25|-127|6553[45]|4294967295"
)
HUGE = 1e19  # netCDF's 9.97e36, SCPI's overload 9.9e37, the largest float32, 1e20 and 1e30
_MOST_MARKS = 4
_LEAST_ROWS = 12  # fewer do not show what is usual
_SPIKE = 5  # a spike's least height, in upper quartiles of the moves from row to row
_RESPONSE_ROWS = 10  # an output responds to a pulse within this many rows
_MOST_LISTED = 10


@dataclass(frozen=True, eq=False)
class Suspect:
    """Rows of one column that hold `fill_value`, or spikes if that is None.

    `column` counts the outputs first, and then the inputs.
    """

    column: int
    is_input: bool
    rows: np.ndarray
    fill_value: float | None = None

    def describe(self, name: str, row_numbers: np.ndarray | None = None) -> str:
        """Return a message with the finding and its remedy.

        `name` is the column's label, and `row_numbers` has a label for every row of the data.
        """
        rows = self.rows if row_numbers is None else row_numbers[self.rows]
        listed = ", ".join(map(str, rows[:_MOST_LISTED]))
        if len(rows) > _MOST_LISTED:
            listed += f" and {len(rows) - _MOST_LISTED:,} more"
        where = f"{'rows' if len(rows) > 1 else 'row'} {listed}, {name}"
        if self.fill_value is None:
            finding = "spikes stand far out from the rows around them, and can ruin a fit"
            remedy = 'Mark them as missing, or fit with noise="student-t" (--noise student-t)'
        else:
            value = f"{self.fill_value:.10g}"
            finding = f"{value} stands apart from all other values"
            remedy = f"If it marks a missing value, put NaN there (--missing={value})"
        if self.is_input:
            remedy = "If that is no measurement, fill the input in, or split the data there"
        return f"{where}: {finding}. {remedy}"

    @property
    def is_output_spike(self) -> bool:
        """Whether these are spikes in an output, which heavy-tailed noise would absorb."""
        return self.fill_value is None and not self.is_input


def find_suspects(y: Array, u: Array) -> list[Suspect]:
    """Return the fill values and spikes in outputs (T, ny) and inputs (T, nu), ignoring NaN.

    A pulse in an input is not a spike if an output responds to it, and neither is the response.
    """
    columns = [np.where(np.isfinite(values), values, np.nan) for values in (*y.T, *u.T)]
    n_outputs = y.shape[1]
    suspects = []
    with np.errstate(over="ignore", invalid="ignore"):
        for place, values in enumerate(columns):
            for value in _fill_values(values[~np.isnan(values)]):
                rows = np.flatnonzero(values == value)
                suspects.append(Suspect(place, place >= n_outputs, rows, value))
                values[rows] = np.nan
        for place, values in enumerate(columns):
            rows, is_input = _spikes(values), place >= n_outputs
            others = columns[:n_outputs] if is_input else columns[n_outputs:]
            if rows.size and n_outputs and not _are_pulses(rows, others, is_input):
                suspects.append(Suspect(place, is_input, rows))
    return suspects


def _fill_values(values: Array) -> list[float]:
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 2:
        return []
    ends = {*levels[:_MOST_MARKS].tolist(), *levels[-_MOST_MARKS:].tolist()}
    commonest = float(levels[counts.argmax()])
    marks = [value for value in ends | {commonest} if is_usual_mark(value)]
    if (abs(levels) >= HUGE).sum() <= _MOST_MARKS:
        marks += [v for v in ends if abs(v) >= HUGE]
    is_other = ~np.isin(levels, marks)
    if not is_other.any():
        return []
    stuck = _stuck_far_out(levels[is_other], counts[is_other])
    is_other &= ~np.isin(levels, stuck)
    others, repeats = levels[is_other], counts[is_other]

    def is_fill(mark: float) -> bool:
        distance = max(others[0] - mark, mark - others[-1])
        if abs(mark) >= HUGE:
            return distance > 1000 * abs(others).max()
        if mark <= -999 and (others[0] >= 0 or counts[levels == mark][0] > 4 * repeats.max()):
            return True
        # A signal with two levels is a switch, whatever its upper level.
        return distance > np.ptp(others) and (len(others) > 1 or mark <= -999)

    return sorted({*filter(is_fill, marks), *stuck})


def is_usual_mark(value: float) -> bool:
    """Return whether loggers are known to write this number for a missing measurement."""
    return _MARK.fullmatch(f"{value:.0f}" if value.is_integer() else f"{value:.7g}") is not None


def _stuck_far_out(levels: Array, counts: np.ndarray) -> list[float]:
    """Return the extreme values that repeat exactly and lie very far from a varying signal.

    Zero is never returned, since it usually means that something is switched off.
    """
    if len(levels) < _LEAST_ROWS:
        return []
    return [
        float(levels[end])
        for end, rest in ((0, levels[1:]), (-1, levels[:-1]))
        if levels[end] != 0
        and 1 < counts[end] < counts.sum() / 2
        and abs(rest - levels[end]).min() > 10 * max(np.ptp(rest), abs(rest).max())
    ]


def _usual_move(values: Array) -> float:
    """Return the upper quartile of the nonzero absolute changes, or inf if there are none."""
    moves = abs(np.diff(values))
    return float(np.quantile(moves[moves > 0], 0.75, method="lower")) if moves.any() else np.inf


def _spikes(column: Array) -> np.ndarray:
    """Return the rows that leave a calm signal for one or two steps, if some do so grossly."""
    rows = np.flatnonzero(~np.isnan(column))
    values = column[rows]
    if len(values) < _LEAST_ROWS:
        return rows[:0]
    usual = _usual_move(values)
    around = sliding_window_view(np.pad(values, 2, mode="reflect"), 5)
    heights = abs(values - np.sort(around, axis=1)[:, 2]) / usual
    stands_out = heights > _SPIKE
    # A burst of outliers is a noisy mode. It counts as ordinary data, and so raises the threshold.
    is_spike = stands_out & (np.convolve(stands_out, np.ones(9), mode="same") <= 2)
    if not is_spike.any():
        return rows[:0]
    rest = np.sort(abs(np.diff(values[~is_spike])))[-3] / usual
    heights = np.where(is_spike, heights, 0)
    n_gross = (heights > 2 * rest).sum()
    # Require several spikes of twice the largest ordinary moves, or one of ten times those.
    longer = max(1, len(values) / 1000) ** (1 / 3)  # heavy tails reach further in more rows
    if n_gross < max(3, is_spike.sum() / 2) and heights.max() < 10 * longer * max(rest, 3):
        return rows[:0]
    return rows[heights > max(_SPIKE, rest)]


def _are_pulses(rows: np.ndarray, others: Sequence[Array], is_input: bool) -> bool:
    """Return whether the spikes at `rows` are real pulses, judged by jumps in `others`.

    An input must jump shortly before most output spikes, or an output shortly after most input
    spikes.
    """
    jumps = [np.empty(0, dtype=int)]
    for values in others:
        measured = np.flatnonzero(~np.isnan(values))
        moves = abs(np.diff(values[measured]))
        if moves.size:
            jumps.append(measured[1:][moves > 3 * np.quantile(moves, 0.75)])
    times = np.sort(np.concatenate(jumps))
    starts = rows if is_input else rows - _RESPONSE_ROWS
    inside = np.searchsorted(times, starts + _RESPONSE_ROWS, "right") - np.searchsorted(
        times, starts
    )
    return bool((inside > 0).mean() >= 0.8)
