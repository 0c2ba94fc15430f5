"""A model as systems of python-control, which is slow to import."""

import control
import numpy as np

from jmls.data.sequences import Data
from jmls.model.chain import driven_laws
from jmls.model.equations import Equations
from jmls.model.fields import ModelFields
from jmls.model.lags import channel_names, covariate_labels, response
from jmls.support.checks import Array
from jmls.support.errors import InputError


def mode_systems(model: ModelFields) -> list[control.StateSpace]:
    if model.n_plain_inputs == 0:
        raise InputError("to_control needs a model with an input, and this one has none")
    return [
        control.ss(*map(np.array, matrices), dt=model.dt, **_signals(model, []))
        for matrices in zip(*response(model), strict=True)
    ]


def switching_system(model: ModelFields) -> control.NonlinearIOSystem:
    step = _LikeliestStep(model)
    return control.nlsys(
        lambda t, state, inputs, parameters: step(state, inputs)[0],
        lambda t, state, inputs, parameters: step(state, inputs)[1],
        states=step.state_names,
        dt=model.dt,
        **_signals(model, covariate_labels(model)),
    )


def _signals(model: ModelFields, covariates: list[str]) -> dict[str, list[str] | int]:
    """Channels without names get those of python-control, which also takes no dot in a name."""
    outputs, inputs = ([name.replace(".", "_") for name in own] for own in channel_names(model))
    inputs += [name.replace(".", "_") for name in covariates]
    has_names = model.input_names or (covariates and model.covariate_names)
    return {
        "inputs": inputs if has_names else len(inputs),
        "outputs": outputs if model.output_names else len(outputs),
    }


class _LikeliestStep:
    """A step of the `Equations` without noise, in the mode that is likeliest after the last one.

    The state holds z[t-1], the earlier outputs and inputs from the newest on, and the last mode
    plus 1. Where that is 0, the step is a sequence's first.
    """

    def __init__(self, model: ModelFields) -> None:
        ny, nu = model.n_outputs, model.n_plain_inputs
        one_row = Data.unmeasured(np.zeros((1, nu)), np.zeros((1, model.n_covariates)), ny)
        self.model, self.equations = model, Equations(model, model.layout.rows(one_row))
        self.n_past = max(model.lags, 1)
        sizes = {"z": model.n_states, "past_y": self.n_past * ny}
        sizes |= {"past_u": (self.n_past + model.delay) * nu, "mode": 1}
        self.cuts = np.cumsum(list(sizes.values()))[:-1]
        self.state_names = [f"{name}[{i}]" for name, size in sizes.items() for i in range(size)]

    def __call__(self, state: Array, inputs: Array) -> tuple[Array, Array]:
        """The next state, and this step's outputs."""
        model, layout, nz = self.model, self.model.layout, self.model.n_states
        z, past_y, past_u, (counted,) = np.split(np.asarray(state, float), self.cuts)
        now, covariates = np.split(np.asarray(inputs, float).ravel(), [layout.n_inputs])
        all_u = np.r_[now, past_u]
        acting = all_u.reshape(1 + self.n_past + model.delay, layout.n_inputs)[model.delay :]
        outputs = past_y.reshape(self.n_past, layout.n_outputs)
        drivers = np.empty(layout.n_drivers)
        drivers[layout.inputs], drivers[layout.covariates] = acting[: model.lags + 1], covariates
        drivers[layout.lagged_outputs], drivers[layout.last_outputs] = (
            outputs[: model.lags],
            outputs[0],
        )
        left, law = round(counted) - 1, model.p1
        if left >= 0:
            centred = np.r_[z, drivers - model.driver_centres]
            law = driven_laws(model.Pi[left], model.switch_weights[left], centred)
        mode = int(law.argmax())
        known = np.r_[acting[: self.n_past + 1 if nz else model.lags + 1].ravel(), 1]
        given = np.r_[z, outputs[: model.lags].ravel(), known]
        values = self.equations.maps[int(left >= 0), mode, :, : len(given)] @ given
        y = values[self.equations.n_carried :]
        return np.r_[
            values[:nz], np.r_[y, past_y][: len(past_y)], all_u[: len(past_u)], mode + 1
        ], y
