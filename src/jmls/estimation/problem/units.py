"""The change to dimensionless data and back, so that a fit does not depend on the user's units."""

from dataclasses import dataclass, replace

import numpy as np

from jmls.data.regressors import Rows
from jmls.estimation.problem.constraints import Constraints
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.series import Series, known_part
from jmls.support.checks import Array

_FLOOR_OF_STEP_VARIANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Units:
    """The user's value is `centre + scale * internal value`. States are only scaled."""

    y_centre: Array
    y_scale: Array
    u_centre: Array
    u_scale: Array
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
        """Data is centred only where the offsets can take up the shift, and drivers where Pi can.

        Otherwise the drivers are centred on `driver_origin`.
        """
        y_centre, y_scale = _centre_and_spread(rows.y)
        u_centre, u_scale = _centre_and_spread(rows.u)
        if not (offsets and _offsets_absorb_inputs(constraints)):
            u_centre, u_scale = np.zeros_like(u_centre), np.hypot(u_centre, u_scale)
        u_scale[u_scale == 0] = 1.0
        known = constraints.values if init is None else constraints.impose(init)
        z_scale = _state_scale(known, y_scale, u_scale)
        centre, scale = _centre_and_spread(rows.drivers[:, constraints.driver_columns])
        if not constraints.Pi_takes_shifts:
            centre, scale = driver_origin, np.hypot(centre - driver_origin, scale)
        scale[scale == 0] = 1.0
        return cls(y_centre * offsets, y_scale, u_centre, u_scale, z_scale, centre, scale)

    def series(self, rows: Rows, constraints: Constraints, offsets: bool) -> Series:
        """The scaled `rows` for the kernels."""
        values = constraints.values
        Pi, p1 = (np.nan_to_num(law, nan=1.0) for law in (values.Pi, values.p1))
        y, u = (rows.y - self.y_centre) / self.y_scale, (rows.u - self.u_centre) / self.u_scale
        drivers = rows.drivers[:, constraints.driver_columns]
        return Series.of(replace(rows, y=y, u=u), Pi, p1, offsets)._replace(
            drivers=known_part((drivers - self.driver_centre) / self.driver_scale),
            state_driven=values.state_weights.size > 0,
            heavy_tails=constraints.heavy_tails,
            diagonal_noise=constraints.noise_is_diagonal,
        )

    def inverse(self) -> "Units":
        y, u = self.y_scale, self.u_scale
        channels = -self.y_centre / y, 1 / y, -self.u_centre / u, 1 / u
        drivers = -self.driver_centre / self.driver_scale, 1 / self.driver_scale
        return Units(*channels, 1 / self.z_scale, *drivers)

    def scale_parameters(self, theta: Parameters) -> Parameters:
        """θ for the scaled data. NaN entries stay NaN, and Pi is that at `driver_centre`."""
        y, z = self.y_scale, self.z_scale
        AB, CD = theta.AB.copy(), theta.CD.copy()
        if self.u_centre.any():
            AB[..., -1] += AB[..., len(z) : -1] @ self.u_centre
            CD[..., -1] += CD[..., len(z) : -1] @ self.u_centre
        if self.y_centre.any():
            CD[..., -1] -= self.y_centre
        columns = np.concatenate([z, self.u_scale, [1.0]])[: CD.shape[2]]
        if theta.state_weights.size:
            theta = theta._replace(state_weights=theta.state_weights * z)
        if (weights := theta.driver_weights).size:
            theta = theta._replace(driver_weights=weights * self.driver_scale)
        return theta._replace(
            AB=AB * columns / z[:, None],
            Q=theta.Q / np.outer(z, z),
            CD=CD * columns / y[:, None],
            R=theta.R / np.outer(y, y),
            m1=theta.m1 / z,
            P1=theta.P1 / np.outer(z, z),
        ).copy()


def variance_floor(y: Array) -> Array:
    """The least noise variance that each scaled output may be given.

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
    """Mean and standard deviation, after gross outliers are pulled in."""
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


def _offsets_absorb_inputs(constraints: Constraints) -> bool:
    nz = len(constraints.values.m1)
    return all(
        constraints.free(name)[..., -1].all()
        and (not constraints.shared[name][-1] or constraints.shared[name][nz:].all())
        for name in ("AB", "CD")
    )


def _state_scale(known: Parameters, y_scale: Array, u_scale: Array) -> Array:
    """A typical size for each state, from the first of C, B and Q that says anything about it."""
    nz = len(known.m1)

    def largest(entries: Array, axes: tuple[int, ...]) -> Array:
        return np.nan_to_num(abs(entries)).max(axis=axes, initial=0.0)

    seen = largest(known.CD[..., :nz] / y_scale[:, None], (0, 1))
    driven = largest(known.AB[..., nz : nz + len(u_scale)] * u_scale, (0, 2))
    disturbed = np.sqrt(largest(known.Q, (0, 2)))
    scale = np.divide(1, seen, out=np.where(driven > 0, driven, disturbed), where=seen > 0)
    return np.where(scale > 0, scale, scale.max(initial=0.0) or 1.0)
