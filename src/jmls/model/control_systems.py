"""A model as systems of python-control, which is slow to import."""

import control
import numpy as np

from jmls.data.sequences import Data
from jmls.model.chain import driven_laws
from jmls.model.equations import Equations
from jmls.model.fields import ModelFields
from jmls.model.lags import channel_names, covariate_labels, response
from jmls.support import memory
from jmls.support.checks import Array
from jmls.support.errors import InputError

_BYTES_PER_STATE = 400  # python-control keeps a label and an index for each


def mode_systems(model: ModelFields) -> list[control.StateSpace]:
    """Return each mode's response to the inputs as a linear state-space system."""
    if model.n_plain_inputs == 0:
        raise InputError("to_control needs a model with an input, and this one has none")
    names = [name.replace(".", "_") or None for name in model.mode_names or [""] * model.n_modes]
    return [
        control.ss(*map(np.array, matrices), dt=model.dt, name=name, **_signals(model, []))
        for name, *matrices in zip(names, *response(model), strict=True)
    ]


def switching_system(model: ModelFields) -> control.NonlinearIOSystem:
    """Return one noise-free nonlinear system that takes the likeliest mode at each step."""
    step = _LikeliestStep(model)
    return control.nlsys(
        lambda t, state, inputs, parameters: step(state, inputs)[0],
        lambda t, state, inputs, parameters: step(state, inputs)[1],
        states=step.state_names,
        dt=model.dt,
        **_signals(model, covariate_labels(model)),
    )


def _signals(model: ModelFields, covariates: list[str]) -> dict[str, list[str] | int]:
    """Return the `inputs` and `outputs` arguments of python-control: names, or else counts.

    Unnamed channels get python-control's default names. It allows no dot in a name, so dots become
    underscores.
    """
    outputs, inputs = ([name.replace(".", "_") for name in own] for own in channel_names(model))
    inputs += [name.replace(".", "_") for name in covariates]
    has_names = model.input_names or (covariates and model.covariate_names)
    return {
        "inputs": inputs if has_names else len(inputs),
        "outputs": outputs if model.output_names else len(outputs),
    }


class _LikeliestStep:
    """A step of the `Equations` without noise, in the mode that is likeliest after the last one.

    The state holds z[t-1]; the earlier outputs and inputs, from the newest on; with a delay or
    several lags, the steps of the start-up that are left; and the last mode plus 1. Where that is
    0, the step is a sequence's first. The start-up lasts until the delay and all lags have passed.
    """

    def __init__(self, model: ModelFields) -> None:
        ny, nu = model.n_outputs, model.n_plain_inputs
        self.model, self.n_past = model, max(model.lags, 1)
        self.n_startup = model.delay + self.n_past
        sizes = {
            "z": model.n_states,
            "past_y": self.n_past * ny,
            "past_u": self.n_startup * nu,
            "startup": int(self.n_startup > 1),
            "mode": 1,
        }
        n_states = sum(sizes.values())
        memory.require(
            _BYTES_PER_STATE * n_states,
            f"a system with {n_states:,} states for its delay and lags",
        )
        self.cuts = np.cumsum(list(sizes.values()))[:-1]
        self.state_names = [f"{name}[{i}]" for name, size in sizes.items() for i in range(size)]
        one_row = Data.unmeasured(np.zeros((1, nu)), np.zeros((1, model.n_covariates)), ny)
        self.equations = Equations(model, model.layout.rows(one_row))

    def __call__(self, state: Array, inputs: Array) -> tuple[Array, Array]:
        """Return the next state, and this step's outputs."""
        model, layout, nz = self.model, self.model.layout, self.model.n_states
        z, past_y, past_u, startup, (counted,) = np.split(np.asarray(state, float), self.cuts)
        now, covariates = np.split(np.asarray(inputs, float).ravel(), [layout.n_inputs])
        all_u = np.r_[now, past_u]
        acting = all_u.reshape(1 + self.n_startup, layout.n_inputs)[model.delay :]
        outputs = past_y.reshape(self.n_past, layout.n_outputs)

        last_mode = round(counted) - 1
        steps_left = self.n_startup if last_mode < 0 else max(round(startup.sum()), 0)
        age = self.n_past - steps_left  # the steps since the first input arrived
        if last_mode < 0:
            law = model.p1
        else:
            drivers = np.r_[z, self._centred_drivers(acting, outputs, covariates, age)]
            law = driven_laws(model.Pi[last_mode], model.switch_weights[last_mode], drivers)
        mode = int(law.argmax())

        known = np.r_[acting[: self.n_past + 1 if nz else model.lags + 1].ravel(), 1]
        given = np.r_[z, outputs[: model.lags].ravel(), known]
        state_moves = age > 0
        values = self.equations.maps[int(state_moves), mode, :, : len(given)] @ given
        y = values[self.equations.n_carried :]
        next_state = np.r_[
            values[:nz],
            np.r_[y, past_y][: len(past_y)],
            all_u[: len(past_u)],
            np.full(len(startup), max(steps_left - 1, 0)),
            mode + 1,
        ]
        return next_state, y

    def _centred_drivers(self, acting: Array, outputs: Array, covariates: Array, age: int) -> Array:
        """Return the drivers less their centres, by the rule of `data.regressors`.

        A signal stands at its centre until it has a value. A lag that reaches further back than
        the first value takes that one.
        """
        layout, centres = self.model.layout, self.model.driver_centres
        drivers = centres.copy()
        drivers[layout.covariates] = covariates
        if age >= 0:
            drivers[layout.inputs[0]] = acting[0]
        if age > 0:
            lags = np.minimum(np.arange(1, layout.lags + 1), age)
            drivers[layout.inputs[1:]] = acting[lags]
            drivers[layout.lagged_outputs] = outputs[lags - 1]
            drivers[layout.last_outputs] = outputs[0]
        return drivers - centres
