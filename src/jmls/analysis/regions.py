"""Rules on the measured channels that describe when each mode of a driven model is active.

A latent state's basis is arbitrary, so its weights say little. Each mode is instead matched with
the simple rule on the named channels that picks out its steps best.
"""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from jmls.data.regressors import gaps_filled, lagged_names
from jmls.data.sequences import Data
from jmls.model.lags import channel_names, covariate_labels
from jmls.model.mode_names import mode_label
from jmls.model.model import Model
from jmls.support.checks import Array

_BINS = 200
_AVERAGES = (4, 16, 64)  # windows of input means, as proxies for a state that no output shows
_LEAST_GAIN = 0.05  # the gain in overlap that justifies a longer or less readable rule
# A rule's lead is the share of its mode's steps that meet it, minus that share of the other steps.
_FAIR_RULE = 0.5  # with at least this lead, a rule is stated without a caveat
_TELLING_RULE = 0.25  # a rule with less lead separates nothing, and is left out
_MOST_ROWS = 50_000


class Signal(NamedTuple):
    """A named series whose value at each step is known before that step's mode is drawn."""

    name: str
    values: Array
    is_plain: bool = True


class Condition(NamedTuple):
    signal: Signal
    lower: float
    upper: float

    @property
    def holds(self) -> np.ndarray:
        return (self.lower < self.signal.values) & (self.signal.values <= self.upper)

    def __str__(self) -> str:
        spread = self.signal.values.std()
        lower, upper = (_rounded(limit, spread) for limit in (self.lower, self.upper))
        if np.isfinite([self.lower, self.upper]).all():
            return f"{self.signal.name} is between {lower} and {upper}"
        side = f"above {lower}" if self.upper == np.inf else f"below {upper}"
        return f"{self.signal.name} is {side}"


class Region(NamedTuple):
    """A mode's rule, and the shares of its own steps and of the others that meet it."""

    conditions: tuple[Condition, ...]
    share: float  # of all steps that are in the mode
    own: float
    others: float


def describe_regions(
    model: Model, data: Data, probabilities: Array, is_undetermined: np.ndarray | None = None
) -> list[str]:
    """Return sentences on when each mode takes over, or none if the switching is not driven.

    `data` has the columns as given, without lags, and `probabilities` (T, K) has all sequences end
    to end. No odds are stated for the entries of `switch_weights` that `is_undetermined` flags.
    """
    if not model.is_driven:
        return []
    signals, probabilities = read_signals(model, data, probabilities)
    regions = find_regions(signals, probabilities)
    if is_undetermined is None:
        is_undetermined = np.zeros(model.switch_weights.shape, bool)
    switches = list(_switches(model, data, is_undetermined)) if _has_memory(model) else []
    sentences = []
    for mode, region in enumerate(regions):
        subject = f"Mode {mode_label(model, mode)}"
        rule = " and ".join(map(str, region.conditions))
        evidence = f"{region.own:.0%} of its steps and {region.others:.0%} of the others"
        if not region.conditions:
            sentences.append(f"{subject} holds {region.share:.0%} of the steps, by no rule.")
        elif region.own - region.others < _TELLING_RULE:
            if not switches:
                sentences.append(f"{subject} follows no simple rule on the channels.")
        elif region.own - region.others >= _FAIR_RULE:
            sentences.append(f"{subject} takes over when {rule} (true of {evidence}).")
        elif not switches:
            sentences.append(
                f"{subject} follows no simple rule on the channels. It is likelier when {rule} "
                f"(true of {evidence})."
            )
    return sentences + switches


def read_signals(model: Model, data: Data, probabilities: Array) -> tuple[list[Signal], Array]:
    """Return the signals that the switching can depend on, and the matching `probabilities`.

    Both leave out each sequence's first step and the steps at which a signal is unknown.
    """
    outputs, inputs = channel_names(model)
    layout, drivers = model.layout, model.layout.rows(data).drivers
    on_state, used = (
        model.is_state_driven,
        abs(model.switch_weights).max((0, 1))[model.n_states :] > 0,
    )

    signals = []
    for name, lags, last in zip(outputs, layout.lagged_outputs.T, layout.last_outputs, strict=True):
        y = drivers[:, last]
        if on_state or used[last] or used[lags].any():
            signals.append(Signal(f"the last {name}", y))
        if on_state or used[lags[1:]].any():
            change = np.where(np.isnan(y), y, np.nan_to_num(y - _earlier(y, data.bounds)))
            signals.append(Signal(f"the last change of {name}", change))
    for name, (now, *lags) in zip(inputs, layout.inputs.T, strict=True):
        before = _earlier(gaps_filled(drivers[:, [now]], data)[:, 0], data.bounds)
        if used[now]:
            signals.append(Signal(name, drivers[:, now]))
        if on_state or used[lags].any():
            signals.append(Signal(f"the last {name}", before, is_plain=not on_state))
        if on_state:
            for n_steps in _AVERAGES:
                average = _averaged(np.nan_to_num(before), n_steps, data)
                signals.append(
                    Signal(f"the {n_steps}-step mean of {name}", average, is_plain=False)
                )
    for name, column in zip(covariate_labels(model), layout.covariates, strict=True):
        if used[column]:
            signals.append(Signal(name, drivers[:, column]))

    is_known = np.isfinite([signal.values for signal in signals]).all(axis=0)
    rows = np.flatnonzero(is_known & (data.places > 0))
    if len(rows) > _MOST_ROWS:
        rows = np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False)
    return [each._replace(values=each.values[rows]) for each in signals], probabilities[rows]


def find_regions(signals: list[Signal], probabilities: Array) -> list[Region]:
    """Return for each mode up to two conditions whose steps overlap most with the mode's own."""
    regions = []
    for own in probabilities.T:
        conditions: list[Condition] = []
        inside, overlap = np.ones(len(own), dtype=bool), 0.0
        while len(conditions) < 2 and 0.5 < own.sum() < len(own) - 0.5:
            left = [each for each in signals if all(each is not c.signal for c in conditions)]
            found = [
                _best_interval(signal, own, inside) for signal in left if np.ptp(signal.values)
            ]
            gain, condition = max(found, key=lambda pair: pair[0], default=(-1.0, None))
            if condition is None or (conditions and gain < overlap + _LEAST_GAIN):
                break
            conditions.append(condition)
            inside &= condition.holds
            overlap = own[inside].sum() / (own.sum() + (1 - own)[inside].sum())
        shares = (part[inside].sum() / max(part.sum(), 1e-300) for part in (own, 1 - own))
        regions.append(Region(tuple(conditions), own.sum() / max(len(own), 1), *shares))
    return regions


def _best_interval(signal: Signal, own: Array, inside: np.ndarray) -> tuple[float, Condition]:
    """Return the score and the interval of `signal` that best picks out a mode's steps.

    The score is the intersection over the union, minus a small penalty for a rule that is harder to
    read.
    """
    levels = np.unique(signal.values)
    cuts = np.quantile(signal.values, np.linspace(0, 1, _BINS + 1), method="lower")
    below = np.unique(np.searchsorted(levels, cuts).clip(max=len(levels) - 2))
    edges = np.r_[-np.inf, (levels[below] + levels[below + 1]) / 2, np.inf]
    bins = np.searchsorted(edges, signal.values[inside])
    hits, misses = (np.bincount(bins, x[inside], len(edges)).cumsum() for x in (own, 1 - own))
    overlap = (hits - hits[:, None]) / (own.sum() + abs(misses - misses[:, None]))
    overlap[1:, :-1] -= _LEAST_GAIN / 2
    overlap[0, -1] = overlap[np.tril_indices(len(edges))] = -1.0
    lower, upper = np.unravel_index(overlap.argmax(), overlap.shape)
    score = overlap[lower, upper] - _LEAST_GAIN * (not signal.is_plain)
    return float(score), Condition(signal, float(edges[lower]), float(edges[upper]))


def _has_memory(model: Model) -> bool:
    """Return whether the odds of a mode depend on the mode before it."""
    weights = model.switch_weights - model.switch_weights[:, :1]
    return not (np.allclose(weights, weights[0]) and np.allclose(model.Pi, model.Pi[0]))


def _switches(model: Model, data: Data, is_undetermined: np.ndarray) -> Iterator[str]:
    """Yield a sentence for each possible switch, on the known driver that moves its odds most."""
    drivers = np.ma.masked_invalid(model.layout.rows(data).drivers)
    outputs, inputs = channel_names(model)
    names = [*lagged_names(outputs, inputs, model.lags), *(f"the last {name}" for name in outputs)]
    names += covariate_labels(model)
    weights, spreads = model.switch_weights[..., model.n_states :], drivers.std(axis=0).filled(0)
    for old, new in permutations(range(model.n_modes), 2):
        slopes = weights[old, new] - weights[old, old]
        slopes[is_undetermined[old, [old, new], model.n_states :].any(axis=0)] = 0
        column = int(abs(slopes * spreads).argmax())
        if model.Pi[old, new] > 0 and model.Pi[old, old] > 0 and slopes[column] * spreads[column]:
            step = _rounded(np.log(2) / abs(slopes[column]), 0.0)
            way = "rises" if slopes[column] > 0 else "falls"
            yield (
                f"The odds of a switch from mode {mode_label(model, old)} to mode "
                f"{mode_label(model, new)} double each time {names[column]} {way} by {step}."
            )


def _earlier(values: Array, bounds: np.ndarray) -> Array:
    """Return the values one step earlier. A sequence's first step keeps its own value."""
    rows = np.arange(len(values)) - 1
    rows[bounds[:-1]] += 1
    return values[rows]


def _averaged(values: Array, n_steps: int, data: Data) -> Array:
    """Return the mean of the last `n_steps` values at each step, within its sequence."""
    stops = np.arange(1, len(values) + 1)
    starts, sums = np.maximum(stops - n_steps, data.first_rows), np.r_[0, np.cumsum(values)]
    return (sums[stops] - sums[starts]) / (stops - starts)


def _rounded(value: float, spread: float) -> str:
    """Format `value` with three digits, or as many as it takes to show a hundredth of `spread`."""
    more = np.log10(abs(value) / spread) if 0 < spread < abs(value) < np.inf else 0
    return f"{float(f'{value:.{3 + int(more)}g}'):.12g}"
