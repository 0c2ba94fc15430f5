"""The change to dimensionless data and back, so that a fit does not depend on the user's units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jmls.data.regressors import Rows
from jmls.estimation.problem.constraints import Constraints
from jmls.estimation.problem.origin import Point, nearest_free_origin, shifted
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.series import Series, known_part
from jmls.support.checks import Array

_FLOOR_OF_STEP_VARIANCE = 1e-6
# An initial state this many typical sizes from zero is taken as the centre of the states.
_FAR_STATE = 100.0


@dataclass(frozen=True, eq=False)
class Units:
    """The centre and scale of each signal: user's value = centre + scale * internal value."""

    y_centre: Array
    y_scale: Array
    u_centre: Array
    u_scale: Array
    z_centre: Array
    z_scale: Array
    driver_centre: Array  # of the known drivers that have weights
    driver_scale: Array

    @classmethod
    def of(
        cls,
        rows: Rows,
        constraints: Constraints,
        offsets: bool,
        init: Parameters | None,
        driver_origin: Array,
    ) -> "Units":
        """Return the units that centre the data as far as the model stays the same under a shift.

        The drivers are centred where Pi can take up the shift, and otherwise on `driver_origin`.
        """
        y_mean, y_scale = _centre_and_spread(rows.y)
        u_mean, u_spread = _centre_and_spread(rows.u)
        known = constraints.values if init is None else constraints.impose(init)
        absorbs_inputs = offsets and _offsets_absorb_inputs(constraints)
        u_scale = _size_about(u_mean if absorbs_inputs else 0.0, u_mean, u_spread)
        z_scale = _state_scale(known, y_scale, u_scale)

        z_far = np.where(abs(known.m1) > _FAR_STATE * z_scale, known.m1, 0.0)
        y_level = y_mean
        if offsets:
            y_level = y_mean - np.nan_to_num(constraints.values.CD[..., -1]).mean(axis=0)
        u_weights = _size_about(u_mean, u_mean, u_spread)
        wanted, scales = Point(z_far, u_mean, y_level), Point(z_scale, u_weights, y_scale)
        origin = nearest_free_origin(constraints, offsets, wanted, scales)
        y_centre = y_mean if offsets else origin.y
        u_centre = u_mean if absorbs_inputs else origin.u
        u_scale = _size_about(u_centre, u_mean, u_spread)

        centre, scale = _centre_and_spread(rows.drivers[:, constraints.driver_columns])
        if not constraints.Pi_takes_shifts:
            centre, scale = driver_origin, np.hypot(centre - driver_origin, scale)
        scale[scale == 0] = 1.0
        return cls(y_centre, y_scale, u_centre, u_scale, origin.z, z_scale, centre, scale)

    def series(self, rows: Rows, constraints: Constraints, offsets: bool) -> Series:
        """Return `rows`, scaled, as a series for the kernels."""
        values = constraints.values
        Pi, p1 = (np.nan_to_num(law, nan=1.0) for law in (values.Pi, values.p1))
        y, u = (rows.y - self.y_centre) / self.y_scale, (rows.u - self.u_centre) / self.u_scale
        return Series.of(replace(rows, y=y, u=u), Pi, p1, offsets)._replace(
            drivers=self.scaled_drivers(rows, constraints),
            state_driven=values.state_weights.size > 0,
            heavy_tails=constraints.heavy_tails,
            diagonal_noise=constraints.noise_is_diagonal,
        )

    def scaled_drivers(self, rows: Rows, constraints: Constraints) -> Array:
        """Return the known drivers that have weights, scaled, and 0 where they have no value."""
        drivers = rows.drivers[:, constraints.driver_columns]
        return known_part((drivers - self.driver_centre) / self.driver_scale)

    @cached_property
    def inverse(self) -> "Units":
        y, u, z = self.y_scale, self.u_scale, self.z_scale
        channels = -self.y_centre / y, 1 / y, -self.u_centre / u, 1 / u, -self.z_centre / z, 1 / z
        drivers = -self.driver_centre / self.driver_scale, 1 / self.driver_scale
        return Units(*channels, *drivers)

    def scale_parameters(self, theta: Parameters) -> Parameters:
        """Return θ for the scaled data. NaN entries stay NaN, and Pi holds at `driver_centre`."""
        if self._origin is not None:
            theta = shifted(theta, self._origin)
        AB, Q, CD, R, Pi, p1, m1, P1, state_weights, driver_weights, dof = theta
        z, y = self.z_scale[:, None], self.y_scale[:, None]
        columns = np.concatenate([self.z_scale, self.u_scale, [1.0]])[: CD.shape[2]]
        z_squares = z * self.z_scale
        return Parameters(
            AB * columns / z,
            Q / z_squares,
            CD * columns / y,
            R / (y * self.y_scale),
            Pi.copy(),
            p1.copy(),
            m1 / self.z_scale,
            P1 / z_squares,
            _scaled_weights(state_weights, self.z_scale),
            _scaled_weights(driver_weights, self.driver_scale),
            dof.copy(),
        )

    @cached_property
    def _origin(self) -> Point | None:
        """The centres, or None if all are zero."""
        origin = Point(self.z_centre, self.u_centre, self.y_centre)
        return origin if np.concatenate(origin).any() else None


def _scaled_weights(weights: Array, scale: Array) -> Array:
    return np.multiply(weights, scale, order="C") if weights.size else weights


def variance_floor(y: Array) -> Array:
    """Return the least noise variance that each scaled output may be given.

    It is a millionth of a typical squared step. For an output that moves on a grid it is at least
    the variance of the rounding, below which a stuck value would look ever more likely.
    """
    floors = []
    for column in y.T:
        values = column[~np.isnan(column)]
        steps = abs(np.diff(values))
        floor = _FLOOR_OF_STEP_VARIANCE * _median(steps[steps > 0]) ** 2
        gaps = np.diff(np.sort(values))
        if np.count_nonzero(gaps) < 0.9 * len(gaps):
            floor = max(floor, min(gaps[gaps > 1e-9].min(initial=1.0) ** 2 / 12, 1e-3))
        floors.append(max(floor, 1e-13))
    return np.array(floors)


def _median(values: Array) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _centre_and_spread(columns: Array) -> tuple[Array, Array]:
    """Return each column's mean and standard deviation, after gross outliers are clipped."""
    centres, spreads = np.zeros((2, columns.shape[1]))
    for index, column in enumerate(columns.T):
        if not len(values := np.sort(column[~np.isnan(column)])):
            continue
        low, high = values[len(values) // 20], values[-1 - len(values) // 20]
        if high > low:
            values = values.clip(low - 5 * (high - low), high + 5 * (high - low))
        width = values[-1] - values[0]
        if width <= 1e-14 * abs(values[0]):
            centres[index] = values[0]
        else:
            centres[index] = values.mean()
            spreads[index] = width * np.std((values - centres[index]) / width)
    return centres, spreads


def _size_about(centre: Array | float, mean: Array, spread: Array) -> Array:
    """Return each channel's root mean square about `centre`, or 1 where that is zero."""
    size = np.hypot(mean - centre, spread)
    return np.where(size > 0, size, 1.0)


def _offsets_absorb_inputs(constraints: Constraints) -> bool:
    """Return whether the offsets can make up for any shift of the inputs' origin."""
    nz = len(constraints.values.m1)
    return all(
        constraints.free(name)[..., -1].all()
        and (not constraints.shared[name][-1] or constraints.shared[name][nz:].all())
        for name in ("AB", "CD")
    )


def _state_scale(known: Parameters, y_scale: Array, u_scale: Array) -> Array:
    """Return a typical size for each state, from the first of C, B and Q that implies one."""
    nz = len(known.m1)

    def largest(entries: Array, axes: tuple[int, ...]) -> Array:
        return np.nan_to_num(abs(entries)).max(axis=axes, initial=0.0)

    seen = largest(known.CD[..., :nz] / y_scale[:, None], (0, 1))
    driven = largest(known.AB[..., nz : nz + len(u_scale)] * u_scale, (0, 2))
    disturbed = np.sqrt(largest(known.Q, (0, 2)))
    scale = np.divide(1, seen, out=np.where(driven > 0, driven, disturbed), where=seen > 0)
    return np.where(scale > 0, scale, scale.max(initial=0.0) or 1.0)
