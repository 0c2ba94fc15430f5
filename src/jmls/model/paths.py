"""The model's equations, one step at a time: for drawn paths, and for their exact mean.

Simulations, forecasts and free runs all take their steps here, so they describe one model.
Arrays may have any leading axes, against which `u` and `covariates` are broadcast.
"""

from dataclasses import dataclass

import numpy as np

from jmls.model.chain import cumulative, driven_laws
from jmls.model.fields import ModelFields
from jmls.model.lags import lagged_output_columns
from jmls.support.checks import Array


def square_root(covariances: Array) -> Array:
    """The symmetric square roots of positive semidefinite matrices."""
    variances, axes = np.linalg.eigh(covariances)
    return (axes * np.sqrt(np.maximum(variances, 0))[..., None, :]) @ axes.mT


def tail_factors(model: ModelFields, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """What turns Gaussian measurement noise into the model's, with one more axis for channels."""
    degrees = model.degrees_of_freedom
    if degrees == np.inf:
        return np.ones((*shape, 1))
    return np.sqrt(degrees / np.maximum(rng.chisquare(degrees, (*shape, 1)), 1e-200))


def has_known_chain(model: ModelFields) -> bool:
    """Whether the inputs and covariates settle every transition matrix."""
    fed_back = model.input_weights[..., lagged_output_columns(model)]
    return not (model.is_state_driven or model.output_weights.any() or fed_back.any())


def _next_regressors(model: ModelFields, u: Array, outputs: Array, regressors: Array) -> Array:
    past = np.concatenate([outputs, regressors], axis=-1)[..., : model.n_inputs - u.shape[-1]]
    return _side_by_side(past.shape[:-1], u, past)


def _side_by_side(shape: tuple[int, ...], *parts: Array) -> Array:
    joined, end = np.empty((*shape, sum(part.shape[-1] for part in parts))), 0
    for part in parts:
        start, end = end, end + part.shape[-1]
        joined[..., start:end] = part
    return joined


@dataclass(eq=False)
class Paths:
    """Drawn paths at their latest step. `modes` is None before a sequence's first step."""

    model: ModelFields
    modes: np.ndarray | None
    states: Array
    regressors: Array
    outputs: Array

    def __post_init__(self) -> None:
        model = self.model
        self._roots = square_root(model.Q), square_root(model.R)
        self._weights = model.switch_weights if model.is_driven else None
        self._thresholds = cumulative(model.Pi)

    def advance(
        self, u: Array, covariates: Array, uniforms: Array, state_noise: Array, output_noise: Array
    ) -> Array:
        """Take one step with these unit noises, and return the outputs without their own."""
        model, (Q_roots, R_roots) = self.model, self._roots
        regressors = _next_regressors(model, u, self.outputs, self.regressors)
        if self.modes is None:
            thresholds = cumulative(model.p1)
        elif self._weights is None:
            thresholds = self._thresholds[self.modes]
        else:
            x = _side_by_side(uniforms.shape, self.states, regressors, self.outputs, covariates)
            x[..., model.n_states :] -= model.driver_centres
            thresholds = cumulative(driven_laws(model.Pi[self.modes], self._weights[self.modes], x))
        modes = (thresholds <= uniforms[..., None]).sum(axis=-1)
        if self.modes is None:
            self.states = model.m1 + state_noise @ square_root(model.P1)
        elif model.n_states:
            self.states = np.matvec(model.A[modes], self.states) + model.state_offset[modes]
            self.states += np.matvec(model.B[modes], self.regressors)
            self.states += np.matvec(Q_roots[modes], state_noise)
        signal = np.matvec(model.D[modes], regressors) + model.output_offset[modes]
        if model.n_states:
            signal += np.matvec(model.C[modes], self.states)
        self.modes, self.regressors = modes, regressors
        self.outputs = signal + np.matvec(R_roots[modes], output_noise)
        return signal


@dataclass(eq=False)
class MeanPath:
    """The mean of all paths, which is exact if `has_known_chain`.

    The last but one axis is the mode, and each entry is an expectation times that mode's
    probability. `law` is None before a sequence's first step.
    """

    model: ModelFields
    law: Array | None
    states: Array
    regressors: Array
    outputs: Array

    def advance(self, u: Array, covariates: Array) -> Array:
        """Take one step, and return the mean of the outputs."""
        model = self.model
        if self.law is None:
            law = np.broadcast_to(model.p1, self.states.shape[:-1])
            self.states = law[..., None] * model.m1
            past = self.outputs, self.regressors
        else:
            inflow = self._transitions(u, covariates).mT
            law = np.matvec(inflow, self.law)
            past = inflow @ self.outputs, inflow @ self.regressors
            self.states = np.matvec(model.A, inflow @ self.states) + np.matvec(model.B, past[1])
            self.states += law[..., None] * model.state_offset
        self.law = law
        self.regressors = _next_regressors(model, law[..., None] * u[..., None, :], *past)
        self.outputs = np.matvec(model.C, self.states) + np.matvec(model.D, self.regressors)
        self.outputs += law[..., None] * model.output_offset
        return self.outputs.sum(axis=-2)

    def _transitions(self, u: Array, covariates: Array) -> Array:
        model = self.model
        if not model.is_driven:
            return model.Pi
        past = self.outputs.sum(axis=-2), self.regressors.sum(axis=-2)
        x = _side_by_side(
            past[0].shape[:-1], _next_regressors(model, u, *past), past[0], covariates
        )
        weights = model.switch_weights[..., model.n_states :]
        return driven_laws(model.Pi, weights, (x - model.driver_centres)[..., None, :])
