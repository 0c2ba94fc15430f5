"""The mean and covariance of the state, and of the next outputs, over all modes."""

from typing import NamedTuple

import numpy as np

from jmls.compiler.jit import ShapedKernel, step
from jmls.compiler.small import Sizes, Small, add_outer, copy, symmetric, view
from jmls.inference.filters.branches import Mixtures, bind_mixtures
from jmls.inference.steps.parameters import Parameters


class Sensors(NamedTuple):
    """The output equation in the outputs' own units, for each mode."""

    C: Small
    D: Small
    noise: Small  # the covariance of the measurement noise


class Pooled(NamedTuple):
    """The moments of the filtered state and the predicted outputs, with one row for each step."""

    state_means: Small
    state_covariances: Small
    predictions: Small
    prediction_covariances: Small


def sensors_of(theta: Parameters) -> Sensors:
    C, D = np.split(theta.CD, [len(theta.m1)], axis=2)
    # With 2 degrees of freedom or fewer there is no variance, and the scale stands in for it.
    dof = theta.degrees_of_freedom[0]
    return Sensors(C.copy(), D.copy(), theta.R / (1 - 2 / dof if dof > 2 else 1))


def empty_pooled(n_steps: int, nz: int, ny: int) -> Pooled:
    return Pooled(*(np.zeros((n_steps, *shape)) for shape in ((nz,), (nz, nz), (ny,), (ny, ny))))


@step
def _add_mode(share: float, weight: float, centre: Small, mean: Small, scatter: Small) -> None:
    """Add a mode's `centre` by Welford's update; `share` is its part of the weight so far."""
    gap = centre - mean
    mean += share * gap
    add_outer(scatter, gap, weight * (1.0 - share) * gap)


@step
def _pool_states(filtered: Mixtures, t: int, mean: Small, covariance: Small) -> None:
    total, scatter = 0.0, copy(covariance)
    mean[...] = 0.0
    scatter[...] = 0.0
    for mode in range(len(filtered.weights[t])):
        weight = filtered.weights[t, mode]
        if weight > 0.0:
            total += weight
            scatter += filtered.scatters[t, mode]
            _add_mode(weight / total, weight, filtered.means[t, mode], mean, scatter)
    covariance[...] = symmetric(scatter * (1.0 / total))


@step
def _add_outputs(
    sensors: Sensors, u: Small, predicted: Mixtures, at: tuple[int, int], total: float, out: Pooled
) -> None:
    t, mode = at
    C, weight, scatter = sensors.C[mode], predicted.weights[t, mode], out.prediction_covariances[t]
    scatter += weight * sensors.noise[mode]
    if len(predicted.means[t, mode]):
        scatter += C @ predicted.scatters[t, mode] @ C.T
    centre = C @ predicted.means[t, mode] + sensors.D[mode] @ u
    _add_mode(weight / total, weight, centre, out.predictions[t], scatter)


@step
def _pool_step(
    sensors: Sensors, u: Small, predicted: Mixtures, filtered: Mixtures, t: int, out: Pooled
) -> None:
    _pool_states(filtered, t, out.state_means[t], out.state_covariances[t])
    total, covariance = 0.0, out.prediction_covariances[t]
    out.predictions[t] = 0.0
    covariance[...] = 0.0
    for mode in range(len(sensors.C)):
        if predicted.weights[t, mode] > 0.0:
            total += predicted.weights[t, mode]
            _add_outputs(sensors, u, predicted, (t, mode), total, out)
    covariance[...] = symmetric(covariance * (1.0 / total))


@step
def _least_variance(covariance: Small, least: float) -> float:
    for i in range(len(covariance)):
        least = min(least, covariance[i, i])
    return least


@step
def _bind_sensors(arrays: Sensors, sizes: Sizes) -> Sensors:
    nz, ny, nu = sizes
    return Sensors(view(arrays.C, (ny, nz)), view(arrays.D, (ny, nu)), view(arrays.noise, (ny, ny)))


@step
def _bind_pooled(arrays: Pooled, sizes: Sizes) -> Pooled:
    nz, ny, _ = sizes
    return Pooled(
        view(arrays.state_means, (nz,)),
        view(arrays.state_covariances, (nz, nz)),
        view(arrays.predictions, (ny,)),
        view(arrays.prediction_covariances, (ny, ny)),
    )


@ShapedKernel
def pool_modes(
    sizes: Sizes,
    sensor_arrays: Sensors,
    inputs: np.ndarray,
    mixtures: tuple[Mixtures, Mixtures],
    out_arrays: Pooled,
) -> float:
    """Fill `out_arrays` from the mixtures, and return the least variance if negative, else 0."""
    sensors, out = _bind_sensors(sensor_arrays, sizes), _bind_pooled(out_arrays, sizes)
    predicted, filtered = bind_mixtures(mixtures[0], sizes), bind_mixtures(mixtures[1], sizes)
    u = view(inputs, (sizes[2],))
    least = 0.0
    for t in range(len(u)):
        _pool_step(sensors, u[t], predicted, filtered, t, out)
        least = _least_variance(out.state_covariances[t], least)
        least = _least_variance(out.prediction_covariances[t], least)
    return least
