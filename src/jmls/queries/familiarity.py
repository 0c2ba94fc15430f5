"""Checks that data resemble a model's training data, in input range and in log density.

The thresholds allow for chance, so that a record like the training data seldom exceeds them.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from jmls.data.sequences import Data
from jmls.model.model import Model, training_of
from jmls.model.training import ChannelRange, Training, TypicalDensity
from jmls.queries.arguments import query_of
from jmls.queries.filtering import filter_by_mode
from jmls.support.checks import Array
from jmls.support.errors import InputError

_N_PARTS = 8  # the training rows are cut into parts, whose scatter measures chance variation
_ROWS_AT_ONCE = 100_000  # the filter's moments for more would take much memory

# A value is beyond a channel's range if it is outside by this share of the range's width.
_MARGIN = 0.1
_ROUNDING = 1e-6  # the margin of a channel that was constant, as a share of its value
# The probability that data like the training data go beyond a range too often, or too far.
_CHANCE = 0.005
_FEWEST_FAR = 3  # rows far beyond the range that a warning needs: long tails produce single ones

_FEWEST_ROWS = 20  # the fewest rows on which the log density is judged
_LARGEST_DROP = 10.0  # the largest drop in log density that one row counts for, per output
_LEAST_TOLERANCE = 0.5  # in log density per row: about the loss from 1.4 times as much noise
_CLEAR_DROP = 5.0  # in standard errors; many stretches are tried, and their sums are skewed
_WORST_STRETCHES = 4.0  # a rare mode may last this many times as long as it ever did in training


def summarise_training(
    model: Model, data: Data, n_parameters: int, log_densities: Array | None = None
) -> Training:
    """Return the summary of its training data that a fitted model keeps.

    A caller that has the filter's `log_densities` of these rows can pass them to save a filter run.
    """
    ranges = tuple(_range_of(column) for column in np.hstack([data.u, data.covariates]).T)
    densities = row_log_densities(model, data, log_densities)
    densities = densities[~np.isnan(densities)]
    if len(densities) < _FEWEST_ROWS:
        return Training(len(data), ranges, None)
    floor = float(np.median(densities)) - _LARGEST_DROP * model.n_outputs
    counted = np.maximum(densities, floor)
    means = [part.mean() for part in np.array_split(counted, _N_PARTS)]
    spread = max(counted.std(), np.std(means, ddof=1) * np.sqrt(len(counted) / _N_PARTS))
    # As in Akaike's criterion, the fitted rows are likelier than new ones.
    tolerance = _LEAST_TOLERANCE + 2 * n_parameters / len(counted)
    shortfalls = np.r_[0, np.cumsum(counted.mean() - _LEAST_TOLERANCE - counted)]
    worst = np.max(shortfalls - np.minimum.accumulate(shortfalls))
    typical = TypicalDensity(*map(float, (counted.mean(), floor, spread, worst, tolerance)))
    return Training(len(data), ranges, typical)


def unlike_training(model: Model, data: Data, log_densities: Array | None = None) -> Iterator[str]:
    """Yield a warning for each way in which the data are clearly unlike the model's training data.

    A caller that has the filter's `log_densities` of these rows can pass them to save a filter run.
    """
    if (training := training_of(model)) is None:
        return
    channels = np.hstack([data.u, data.covariates])
    labels = [data.channel_label(model.n_outputs + i) for i in range(channels.shape[1])]
    yield from (text for _, text in range_faults(training, channels, labels, data.row_label))
    if training.log_density:
        densities = row_log_densities(model, data, log_densities)
        yield from density_faults(training, densities, data.row_label)


def range_faults(
    training: Training, channels: Array, labels: Sequence[str], row_label: Callable[[int], str]
) -> Iterator[tuple[str, str]]:
    """Yield the label and a warning for each channel that goes beyond its range far or for long.

    Of n new values, k or more exceed the extreme of N earlier ones with a probability of about
    (n / (n + N))^k, whatever their law. If the tail falls off exponentially, one exceeds it by c
    times the range's `tail` with a probability under 2 n / (N c²).
    """
    ratio = len(channels) / training.n_rows
    n_by_chance = math.log(_CHANCE) / math.log(ratio / (1 + ratio))
    n_tails = math.sqrt(2 * ratio / _CHANCE)
    for known, values, label in zip(training.ranges, channels.T, labels, strict=True):
        margin = max(_MARGIN * (known.highest - known.lowest), _ROUNDING * abs(known.highest))
        below, above = known.lowest - margin - values, values - known.highest - margin
        excess = np.maximum(below, above)
        beyond = np.flatnonzero(excess > 0)
        n_far = np.sum((below > n_tails * known.lower_tail) | (above > n_tails * known.upper_tail))
        if n_far >= _FEWEST_FAR or len(beyond) > n_by_chance * known.correlation_steps:
            text = (
                f"{label} goes to {values[excess.argmax()]:.4g}, outside the range from "
                f"{known.lowest:.4g} to {known.highest:.4g} that the model was fitted on. It is "
                f"outside in {len(beyond):,} row(s), first in row {row_label(int(beyond[0]))}. "
                "The model only extrapolates there, and a forecast's band does not allow for that"
            )
            yield label, text


def density_faults(
    training: Training, log_densities: Array, row_label: Callable[[int], str]
) -> Iterator[str]:
    """Yield a warning if a stretch of rows is clearly less likely than the training rows were.

    The warning names the stretch where that is clearest.

    `log_densities` is NaN for the rows that do not count.
    """
    rows, typical = np.flatnonzero(~np.isnan(log_densities)), training.log_density
    if typical is None or len(rows) < _FEWEST_ROWS:
        return
    drops = typical.mean - typical.tolerance - np.maximum(log_densities[rows], typical.floor)
    totals, stretches = np.r_[0, np.cumsum(drops)], []
    n_doublings = int(math.log2(len(rows) / _FEWEST_ROWS))
    for length in (len(rows) >> halvings for halvings in range(n_doublings + 1)):
        sums = totals[length:] - totals[:-length]
        error = typical.spread * math.sqrt(length * (1 + length / training.n_rows))
        stretches.append((sums.max() - _CLEAR_DROP * error, int(sums.argmax()), length))
    excess, first, length = max(stretches)
    if excess > _WORST_STRETCHES * typical.worst_stretch:
        worst = rows[first : first + length]
        yield (
            f"the data are unlike those that the model was fitted to, especially from row "
            f"{row_label(int(worst[0]))} to row {row_label(int(worst[-1]))}. A row's log density "
            f"is {log_densities[worst].mean():.3g} there on average, against {typical.mean:.3g} in "
            "training. So the modes and the stated uncertainties may be wrong: check the units "
            "and the sensors, or fit a model to such data"
        )


def row_log_densities(model: Model, data: Data, known: Array | None = None) -> Array:
    """Return each row's log density given the rows before it; NaN where that is not comparable.

    The filter is run unless its log densities are `known`.
    """
    if known is not None:
        return np.where(_usual_rows(model, data), known, np.nan)
    densities = np.full(len(data), np.nan)
    # Skip the unmeasured rows at the end, such as those of a forecast.
    n_rows = np.flatnonzero(~np.isnan(data.y).all(axis=1)).max(initial=-1) + 1
    for start in range(0, n_rows, _ROWS_AT_ONCE):
        stop = min(start + _ROWS_AT_ONCE, n_rows)
        part = data.windows([(start, stop)]).without_modes()
        with suppress(InputError):  # the filter overflows, which a query reports by itself
            found = filter_by_mode(query_of(model, part))[2]
            densities[start:stop] = np.where(_usual_rows(model, part), found, np.nan)
    return densities


def has_a_usual_density(model: Model, places: Any, n_whole: Any) -> Any:
    """Return whether the log density of a row, or of each, is comparable with the training rows'.

    Such a row has all outputs, and so have the rows before it that determine the state or the lags.
    `places` counts the earlier rows of its sequence, and `n_whole` the rows since the last gap.
    """
    n_before = max(model.lags, model.n_states)
    return (places >= model.delay + n_before) & (n_whole > n_before)


def _usual_rows(model: Model, data: Data) -> np.ndarray:
    rows, is_whole = np.arange(len(data)), ~np.isnan(data.y).any(axis=1)
    last_gap = np.maximum.accumulate(np.where(is_whole, -1, rows))
    return np.asarray(has_a_usual_density(model, data.places, rows - last_gap))


def _range_of(values: Array) -> ChannelRange:
    parts = np.array_split(values, min(_N_PARTS, len(values)))
    lows, highs = np.sort([p.min() for p in parts]), np.sort([p.max() for p in parts])[::-1]
    tails = lows[2] - lows[0], highs[0] - highs[2]
    return ChannelRange(*map(float, (lows[0], highs[0], *tails, _correlation_steps(values))))


def _correlation_steps(values: Array) -> int:
    """Return twice the lag at which the autocorrelation has halved.

    For a signal that holds each level for some steps, that is about the length of a hold.
    """
    swing = (values - values.mean()) / (np.ptp(values) or 1.0)
    covariances = np.fft.irfft(abs(np.fft.rfft(swing, 2 * len(swing))) ** 2)[: len(swing)]
    return max(2 * int(np.argmax(covariances <= covariances[0] / 2)), 1)
