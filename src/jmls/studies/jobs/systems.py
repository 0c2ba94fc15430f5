"""Drawing a run's system, its data and its start."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jmls.data.sequences import Data, read_data
from jmls.model.model import Model
from jmls.model.paths import feed_back
from jmls.studies.jobs.own_parts import own_input, own_start
from jmls.studies.jobs.random_models import draw_system, perturb, regulator, with_gate
from jmls.studies.plan.own_systems import own_system
from jmls.studies.plan.scenario import Scenario
from jmls.support.checks import Array

# Each part has a random stream of its own: a change of one setting leaves the other parts alone.
_STREAMS = ("system", "input", "noise", "start", "fit", "covariates", "gate")
_STEPS_TO_SCALE_A_GATE = 2000
_SIZES_OF_A_START = ("n_modes", "n_states", "n_plain_inputs", "n_outputs", "lags", "delay")

EXAMPLE1 = Scenario()
EXAMPLE2 = Scenario(n_modes=3, n_states=2, n_steps=8000, start_spread=0.4)


@dataclass(frozen=True, eq=False)
class Instance:
    """The true model, its data `y` (T, ny), `u` (T, nu) and `modes` (T,), and a start.

    With a `trial_length`, the rows are separate trials, end to end.
    """

    truth: Model
    start: Model
    y: Array
    u: Array
    modes: np.ndarray
    covariates: Array | None = None
    trial_length: int | None = None
    companion: bool = False

    @property
    def inputs(self) -> Array | None:
        """The input `u`, or None if there is none."""
        return self.u if self.u.size else None

    @property
    def data(self) -> dict[str, Any]:
        """The data as keywords of `fit` and of the queries."""
        data = {"y": self.as_trials(self.y), "u": self.as_trials(self.inputs)}
        if self.covariates is not None:
            data["covariates"] = self.as_trials(self.covariates)
        return data

    def as_data(self) -> Data:
        """Return the data, with the true modes, as a `Data`."""
        return read_data(**self.data, modes=self.as_trials(self.modes))

    @property
    def fixed(self) -> dict[str, Any]:
        """The `fixed` argument that every built-in method gets.

        It holds D = 0 if the true model has a state and no direct term, and the pattern of a
        companion form.
        """
        truth, fixed = self.truth, dict[str, Any]()
        if truth.n_states and truth.n_inputs and not truth.D.any():
            fixed["D"] = 0
        if self.companion:
            first = np.eye(truth.n_states, 1, dtype=bool)
            fixed["A"], fixed["C"] = np.where(first, np.nan, truth.A[0]), truth.C[0]
            fixed["Q"] = np.where(first & first.T, np.nan, 0)
            if truth.n_inputs:
                fixed["B"] = np.where(first, np.nan, truth.B[0])
        return fixed

    @property
    def kind(self) -> dict[str, Any]:
        """The keywords that tell `fit` which kind of model the truth is."""
        truth = self.truth
        offsets = bool(truth.state_offset.any() or truth.output_offset.any())
        kind: dict[str, Any] = {"fixed": self.fixed, "offsets": offsets}
        kind |= {name: getattr(truth, name) for name in ("lags", "delay") if getattr(truth, name)}
        inputs, lagged = np.split(truth.input_weights, [truth.n_plain_inputs], axis=2)
        weights = {
            "state": lagged if truth.lags else truth.state_weights,
            "inputs": inputs,
            "outputs": truth.output_weights,
        }
        if switch_on := tuple(driver for driver, own in weights.items() if own.any()):
            kind["switch_on"] = switch_on
        if np.isfinite(truth.degrees_of_freedom):
            kind["noise"] = "student-t"
        return kind

    def as_trials(self, rows: Any) -> Any:
        """Return the rows as a list of trials, or unchanged if the run has no trials."""
        if rows is None or self.trial_length is None:
            return rows
        return np.split(rows, range(self.trial_length, len(rows), self.trial_length))


def stream(seed: int, part: str, is_held_out: bool = False) -> np.random.Generator:
    """Return the random generator for one part of run `seed`, or of its held-out record."""
    key = [seed, _STREAMS.index(part)]
    return np.random.default_rng([*key, 1] if is_held_out else key)


def draw_problem(scenario: Scenario, seed: int) -> Instance:
    """Draw the system, the data and the start of one run."""
    truth = true_model(scenario, scenario.seed_of_system(seed))
    problem, rng = _simulated(scenario, truth, seed, is_held_out=False), stream(seed, "start")
    if scenario.start is not None:
        sizes = {size: getattr(truth, size) for size in _SIZES_OF_A_START}
        return replace(
            problem, start=own_start(scenario.start, rng, seed, truth, problem.data, sizes)
        )
    start = perturb(truth, scenario.start_spread, rng)
    if scenario.companion:
        start = start.replace(A=np.hstack([start.A[:, :1], truth.A[:, 1:]]), C=truth.C)
    return replace(problem, start=start)


def held_out_record(scenario: Scenario, truth: Model, seed: int) -> Data:
    """Return a second simulation of a run's system, with other inputs and noise."""
    return _simulated(scenario, truth, seed, is_held_out=True).as_data()


def _simulated(scenario: Scenario, truth: Model, seed: int, is_held_out: bool) -> Instance:
    """Return the data of one run on its system, with the truth in place of a start."""
    data_stream = partial(stream, scenario.seed_of_data(seed), is_held_out=is_held_out)
    n_steps, length = scenario.n_steps, scenario.trial_length or scenario.n_steps
    n_inputs = scenario.n_inputs if scenario.system is None else truth.n_plain_inputs
    u = _input(scenario, n_steps, n_inputs, data_stream("input"), seed)
    covariates = low_pass_noise(
        n_steps, truth.n_covariates, scenario.input_pole, data_stream("covariates")
    )
    gain = regulator(truth, scenario.feedback) if scenario.feedback else None
    noise, trials = data_stream("noise"), []
    for first in range(0, n_steps, length):
        rows = slice(first, first + length)
        if scenario.autoregressive:
            trials.append(_simulate_autoregression(truth, u[rows], noise))
        else:
            trials.append(_simulate(truth, u[rows], covariates[rows], gain, noise))
    y, u, modes = map(np.concatenate, zip(*trials, strict=True))
    extras = covariates if covariates.size else None, scenario.trial_length, scenario.companion
    return Instance(truth, truth, y, u, modes, *extras)


def true_model(scenario: Scenario, system_seed: int) -> Model:
    """Return the true model for this seed: the user's own, or a random one."""
    if scenario.system is not None:
        plant = own_system(scenario.system, system_seed)
        return plant.replace(Q=scenario.noise_scale * plant.Q, R=scenario.noise_scale * plant.R)
    system = draw_system(scenario, stream(system_seed, "system"))
    if scenario.switch_on is None:
        return system
    rng = stream(system_seed, "gate")
    n_steps = _STEPS_TO_SCALE_A_GATE if scenario.input is None else scenario.n_steps
    u = _input(scenario, n_steps, scenario.n_inputs, rng, system_seed)
    return with_gate(system, scenario.switch_on, u, rng)


def low_pass_noise(n_steps: int, n_inputs: int, pole: float, rng: np.random.Generator) -> Array:
    """Return white noise through a first-order filter, stationary with unit variance."""
    u = rng.standard_normal((n_steps, n_inputs))
    u[1:] *= np.sqrt(1 - pole**2)
    # The filter as a prefix sum: importing scipy.signal would cost more than a job's simulations.
    for lag in 2 ** np.arange(n_steps.bit_length()):
        u[lag:] += pole**lag * u[:-lag]
    return u


def _input(
    scenario: Scenario, n_steps: int, n_inputs: int, rng: np.random.Generator, seed: int
) -> Array:
    if scenario.input is None:
        unit = low_pass_noise(n_steps, n_inputs, scenario.input_pole, rng)
    else:
        unit = own_input(scenario.input, rng, seed, n_steps, n_inputs)
    return scenario.input_mean + scenario.input_scale * unit


def _simulate(
    truth: Model, u: Array, covariates: Array, gain: Array | None, rng: np.random.Generator
) -> tuple[Array, Array, np.ndarray]:
    """Return y, u and the modes of one trial. With a `gain`, the input is u - gain y."""
    given, driving = (array if array.size else None for array in (u, covariates))
    data = truth.simulate(given, n_steps=len(u), covariates=driving, seed=rng)
    if gain is None:
        return data.y, u, data.modes
    # Given the modes the system is linear, so the response to the feedback adds to the rest.
    modes, K = data.modes, truth.n_modes
    closed = (
        truth.A[None] - truth.B[None] @ gain @ truth.C[:, None]
    )  # indexed by the previous mode and the next
    states = np.zeros((len(u), truth.n_states))
    states[1:] = -np.matvec(truth.B[modes[1:]], data.y[:-1] @ gain.T)
    feed_back(np.concatenate(list(closed)), K * modes[:-1] + modes[1:], states[0], states[1:])
    y = data.y + np.matvec(truth.C[modes], states)
    return y, u - y @ gain.T, modes


def _simulate_autoregression(
    truth: Model, external: Array, rng: np.random.Generator
) -> tuple[Array, Array, np.ndarray]:
    """Return y, u and the modes of one trial whose first inputs are the previous outputs."""
    n_outputs = truth.n_outputs
    u = np.hstack([np.zeros((len(external), n_outputs)), external])
    data = truth.simulate(u, seed=rng)
    feed_back(truth.D[:, :, :n_outputs], data.modes, np.zeros(n_outputs), data.y)
    u[1:, :n_outputs] = data.y[:-1]
    return data.y, u, data.modes
