"""The delta method for the error of each quantity, with corrections where it is inaccurate."""

from itertools import permutations
from statistics import NormalDist

import numpy as np

from jmls.analysis import flags
from jmls.analysis.quantities import Quantity
from jmls.estimation.gradient.quasi_newton import INSIGNIFICANT_GAIN
from jmls.estimation.uncertainty import limits
from jmls.estimation.uncertainty.draws import draw_models
from jmls.estimation.uncertainty.information import ErrorLaw
from jmls.estimation.uncertainty.matrix_surface import MatrixSurface
from jmls.estimation.uncertainty.measures import (
    NOISE_LEVELS,
    ODDS,
    RATIOS,
    in_user_terms,
    measure,
    values_of,
)
from jmls.estimation.uncertainty.surface import FEWEST_SWITCHES, Surface
from jmls.model.model import Model
from jmls.support import memory
from jmls.support.checks import Array

_STEP = 1e-5
# A quantity is flagged within this many standard errors of a bound, of 1, or of another pole.
_NEAR_BOUND, _NEAR_ONE, _NEAR_POLE = 2.0, 3.0, 6.0
_FAR_FROM_ONE = 0.1  # a pole this far from the unit circle is not near it, whatever its error
_STEPS_FOR_COMFORT = 5  # times the fewest that determine a mode
_NEAR_FEWEST_DEGREES = 1.02
_CAUCHY_ERROR = 1.8  # of one degree of freedom from one row, by Fisher's information


class Propagation:
    """The errors and limits of a model's quantities, given the law of the coordinates' error.

    `parts[name]` has the independent parts of a measure's error along its last axis.
    The last of them is the distance between the estimate and the likelihood's maximum.
    """

    firm_step = weak_step = _STEP  # along the two kinds of axes, in their lengths
    rounding = 0.0  # a smaller relative change of a measure counts as none

    def __init__(self, surface: Surface, law: ErrorLaw, model: Model, names: list[str]) -> None:
        self.surface, self.law, self.model, self.names = surface, law, model, names
        self.measured, self.values = measure(model, names), values_of(model, names)
        poles, interior = self.measured.get("pole"), surface.interior()
        self.base = measure(surface.model(interior), names, poles)
        self.centre = measure(surface.model(surface.centre), names, poles)
        maximum = measure(surface.model_at_maximum, names, poles)
        n_parts = law.axes.shape[1] + 1
        n_values = sum(array.size for array in self.base.values())
        memory.require(32 * n_parts * n_values, f"the errors of {n_values:,} quantities")
        self.parts = {n: np.zeros((*a.shape, n_parts), a.dtype) for n, a in self.base.items()}
        for index, axis in enumerate(law.axes.T):
            step = self.weak_step if law.is_weak[index] else self.firm_step
            moved = measure(surface.model(interior + step * axis), names, self.base.get("pole"))
            for name, parts in self.parts.items():
                change = _difference(moved[name], self.base[name])
                is_rounding = abs(change) < self.rounding * abs(self.base[name])
                parts[..., index] = np.where(is_rounding, 0, change) / step
        for name, parts in self.parts.items():
            parts[..., -1] = _difference(maximum[name], self.measured[name])
            if name in ODDS:  # the odds of a switch that was never seen drift without end
                parts[..., -1] *= ~self._is_unseen(name)

    def estimates(self, level: float) -> dict[str, Quantity]:
        z = NormalDist().inv_cdf((1 + level) / 2)
        found = self._poles(z, level) if "pole" in self.names else {}
        for name in self.names:
            if name in RATIOS:
                found[name] = self._ratio(name, z)
            elif name in ODDS:
                found[name] = self._odds(name, z)
            elif name in (*NOISE_LEVELS, "Q", "R", "degrees_of_freedom"):
                found[name] = self._bounded(name, z)
            elif name not in found:
                error = _norm(self.parts[name])
                value = self.values[name]
                found[name] = self._flagged(name, error, value - z * error, value + z * error, {})
        return {name: found[name] for name in self.names}

    def draw_models(self, count: int, rng: np.random.Generator) -> list[Model]:
        """Return models from the law of the error."""
        assert isinstance(self.surface, MatrixSurface)
        return draw_models(self.surface, self.law, count, rng)

    def _poles(self, z: float, level: float) -> dict[str, Quantity]:
        poles, parts = self.measured["pole"], self.parts["pole"]
        centres = np.array([poles.real, poles.imag])
        errors = np.array([_norm(parts.real), _norm(parts.imag)])
        lower, upper = centres - z * errors, centres + z * errors
        is_close = np.zeros(poles.shape, bool)
        for mode, own in enumerate(parts):
            for i, j in permutations(range(len(own)), 2):
                if _NEAR_POLE * _norm(own[i] - own[j]) <= abs(poles[mode, i] - poles[mode, j]):
                    continue
                pair = mode, [i, j]
                drawn = limits.neighbouring_poles(poles[pair], self.base["pole"][pair], parts[pair])
                both, cell = np.array([drawn.real, drawn.imag]), (slice(None), mode, i)
                low, high = np.quantile(both, [(1 - level) / 2, (1 + level) / 2], axis=1)
                if not is_close[mode, i]:
                    lower[cell], upper[cell], errors[cell] = low, high, 0
                lower[cell], upper[cell] = np.fmin(lower[cell], low), np.fmax(upper[cell], high)
                errors[cell], is_close[mode, i] = np.fmax(errors[cell], both.std(axis=1)), True
        is_near_one = abs(abs(poles) - 1) < np.minimum(_NEAR_ONE * np.hypot(*errors), _FAR_FROM_ONE)
        reasons = {flags.POLE_NEAR_ONE: is_near_one, flags.CLOSE_POLES: is_close}
        return {
            name: self._flagged(name, errors[part], lower[part], upper[part], reasons)
            for part, name in enumerate(("pole", "pole_imaginary"))
        }

    def _ratio(self, name: str, z: float) -> Quantity:
        """Return a static gain or level with Fieller's limits.

        The denominator of such a ratio is the product of 1 - pole.
        """
        parts, value = self.parts[name], self.values[name]
        shares = _difference(0, self.parts["pole"]) / (1 - self.base["pole"][..., None])
        relative = np.where(self.parts["pole"] == 0, 0, shares).sum(axis=1).real
        relative = np.expand_dims(relative, tuple(range(1, value.ndim)))
        # What does not pass through the state, as an offset of the output alone, is no ratio.
        relative = relative * self._passes_through_past(name)[..., None]
        below, above = limits.ratio_limits(parts, relative, z)
        is_near_one = ~(_NEAR_ONE * _norm(relative) < 1) | ~np.isfinite(value)
        lower = np.where(np.isfinite(value), value + below, -np.inf)
        upper = np.where(np.isfinite(value), value + above, np.inf)
        error = np.where(is_near_one, np.nan, _norm(parts))
        return self._flagged(name, error, lower, upper, {flags.POLE_NEAR_ONE: is_near_one})

    def _passes_through_past(self, name: str) -> np.ndarray:
        """Flag the entries of a ratio that the poles bear on."""
        model, shape = self.model, self.values[name].shape
        if model.lags:
            return np.ones(shape, bool)
        drives = model.state_offset if name == "level" else model.B
        return np.broadcast_to(drives.any(axis=1, keepdims=True), shape)

    def _is_unseen(self, name: str) -> np.ndarray:
        """Flag the probabilities whose switch almost never, or almost always, happened."""
        switches = self.surface.switches
        others = switches.sum(axis=1, keepdims=True) - switches
        is_unseen = np.minimum(switches, others) < FEWEST_SWITCHES
        return np.diag(is_unseen) if name == "dwell_time" else is_unseen

    def _odds(self, name: str, z: float) -> Quantity:
        """Return transition probabilities or dwell times, with limits from their log-odds."""
        log_odds, spread = self.measured[name], _norm(self.parts[name])
        is_unseen = self._is_unseen(name)
        if self.model.is_driven:
            lower, upper = log_odds - z * spread, log_odds + z * spread
        else:
            n_trials = (2 * np.cosh(self.centre[name] / 2) / spread) ** 2
            n_trials = np.minimum(n_trials, np.where(is_unseen, self._steps(name), np.inf))
            lower, upper = limits.odds_limits(log_odds, n_trials, z)
        slope = np.exp(log_odds) if name == "dwell_time" else (2 * np.cosh(log_odds / 2)) ** -2
        lower = np.where(is_unseen & (log_odds < 0), -np.inf, lower)
        upper = np.where(is_unseen & (log_odds > 0), np.inf, upper)
        error = np.where(is_unseen, np.nan, slope * spread)
        lower, upper = in_user_terms(name, lower), in_user_terms(name, upper)
        return self._flagged(name, error, lower, upper, {flags.NEAR_BOUND: is_unseen})

    def _bounded(self, name: str, z: float) -> Quantity:
        """Return limits for a quantity that is bounded at 0.

        It is a variance, a whole covariance matrix, or the inverse of the degrees of freedom.
        """
        value, parts = self.measured[name], self.parts[name]
        error = _norm(parts)
        lower, upper = value - z * error, value + z * error
        is_bounded = np.eye(value.shape[1], dtype=bool) if value.ndim == 3 else np.array(True)
        is_bounded = is_bounded & (error > 0)
        unbounded = self.centre[name] + parts[..., :-1] @ self.law.pull - parts[..., -1]
        # Limits about the unbounded peak cover a little too seldom, and about `value` too often.
        peak = (value + unbounded) / 2
        # Without a state, no other noise hides a variance.
        n_steps = self._steps(name) * (self.model.n_states > 0)
        for cell in zip(*np.nonzero(is_bounded), strict=True):
            if name == "degrees_of_freedom":
                ends = limits.bounded_mean_limits(peak[cell] / error[cell], z)
                lower[cell], upper[cell] = error[cell] * np.array(ends)
            else:
                figures = value[cell], peak[cell], error[cell], n_steps[cell]
                lower[cell], upper[cell] = limits.variance_limits(*figures, z)
        is_near = is_bounded & (np.minimum(value, peak) < _NEAR_BOUND * error)
        slope = (
            abs(in_user_terms(name, value * (1 + _STEP)) - self.values[name]) / _STEP / abs(value)
        )
        error = np.where(is_near, np.nan, error if name in ("Q", "R") else slope * error)
        lower, upper = np.sort([in_user_terms(name, lower), in_user_terms(name, upper)], axis=0)
        if name == "degrees_of_freedom" and self.model.degrees_of_freedom < _NEAR_FEWEST_DEGREES:
            # The fit's own bound holds it there, so the curvature says nothing.
            is_near, error, lower = np.ones_like(is_near), np.nan * error, 0 * lower
            upper = self.values[name] + z * _CAUCHY_ERROR / np.sqrt(self._steps(name))
        found = self._flagged(name, error, lower, upper, {flags.NEAR_BOUND: is_near})
        # However the noise is divided, no part is larger than the whole.
        is_capped = is_bounded & (found.flag == flags.UNDETERMINED) & (name in NOISE_LEVELS)
        found.lower[is_capped], found.upper[is_capped] = 0, np.fmax(upper, found.value)[is_capped]
        return found

    def _steps(self, name: str) -> Array:
        """Return, for each entry, the number of steps in the modes that it belongs to."""
        shape, occupancy = self.values[name].shape, self.surface.occupancy
        matrix = "R" if name == "measurement_noise" else name
        if name == "degrees_of_freedom" or matrix in self.surface.problem.specification.shared:
            return np.full(shape, occupancy.sum())
        return _by_mode(occupancy, self.values[name])

    def _flagged(
        self, name: str, error: Array, lower: Array, upper: Array, own: dict[str, np.ndarray]
    ) -> Quantity:
        """Return the quantity with the common flags added, and NaN for untrustworthy figures."""
        surface, value, steps = self.surface, self.values[name], self._steps(name)
        parts = self.parts[name.removesuffix("_imaginary")][..., :-1]
        fewest, priors = surface.problem.fewest_steps, surface.problem.constraints.priors
        is_floored, is_held = surface.is_at_floor(), self.model.dwell_times() < priors.dwell_time
        weak, firm = (_norm(parts[..., axes]) for axes in (self.law.is_weak, ~self.law.is_weak))
        reasons = own | {
            flags.FIXED: ~parts.any(axis=-1),
            flags.EMPTY_MODE: (steps < fewest) & (self.model.n_modes > 1),
            flags.UNDETERMINED: ~(weak <= firm),
            flags.OFF_THE_MAXIMUM: np.array(surface.rise > INSIGNIFICANT_GAIN),
            flags.FEW_STEPS: steps < _STEPS_FOR_COMFORT * fewest,
            flags.PRIOR: np.array(is_held.any() or priors.shrinkage > 0),
        }
        if name in ODDS:
            reasons[flags.SET_BY_PRIOR] = _by_mode(is_held, value)
        elif name != "degrees_of_freedom":
            reasons[flags.NOISE_FLOOR] = _by_mode(is_floored, value)
        ranked = [flag for flag in flags.IN_ORDER if flag in reasons]
        conditions = [np.broadcast_to(reasons[flag], value.shape) for flag in ranked]
        flag = np.select(conditions, ranked, "").astype(object)
        figures = np.array([error, np.fmin(lower, value), np.fmax(upper, value)])
        figures = np.where(flag == flags.FIXED, [np.zeros(value.shape), value, value], figures)
        error, lower, upper = np.where(np.isin(flag, flags.WITHOUT_NUMBERS), np.nan, figures)
        return Quantity(value, error, lower, upper, flag)


def _by_mode(per_mode: np.ndarray, like: np.ndarray) -> np.ndarray:
    return np.broadcast_to(per_mode.reshape(-1, *[1] * (like.ndim - 1)), like.shape)


def _difference(one: np.ndarray | float, other: np.ndarray) -> np.ndarray:
    """Return `one - other`, with 0 in place of NaN between equal infinities."""
    return np.where(one == other, 0, one - other)


def _norm(parts: np.ndarray) -> Array:
    """Return the norm along the last axis, without squares, which overflow in large units."""
    return np.hypot.reduce(abs(parts), axis=-1, initial=0.0)
