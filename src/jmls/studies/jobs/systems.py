"""The random systems of the paper's section 5 and harder kin, with their data and starts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jmls.model.model import Model
from jmls.studies.plan.scenario import Scenario
from jmls.support.checks import Array

# Each part has a random stream of its own: a change of one setting leaves the other parts alone.
_STREAMS = ("system", "input", "noise", "start", "fit")


EXAMPLE1 = Scenario()
EXAMPLE2 = Scenario(n_modes=3, n_states=2, n_steps=8000, start_spread=0.4)


@dataclass(frozen=True, eq=False)
class Instance:
    """The true model, its data `y` (T, ny), `u` (T, nu) and `modes` (T,), and a start."""

    truth: Model
    start: Model
    y: Array
    u: Array
    modes: np.ndarray

    @property
    def inputs(self) -> Array | None:
        """`u` as `fit` takes it."""
        return self.u if self.u.size else None

    @property
    def fixed(self) -> dict[str, Any]:
        """What every method is told: D is zero, unless it holds all of the dynamics."""
        return {"D": 0} if self.truth.n_states and self.truth.n_inputs else {}


Problem = Instance  # until the benchmarks use the new name


def stream(seed: int, part: str) -> np.random.Generator:
    """The random numbers for one part of run `seed`."""
    return np.random.default_rng([seed, _STREAMS.index(part)])


def draw_problem(scenario: Scenario, seed: int) -> Instance:
    """The system, data and start of one run."""
    truth = draw_system(scenario, stream(seed, "system"))
    u = low_pass_noise(
        scenario.n_steps, scenario.n_inputs, scenario.input_pole, stream(seed, "input")
    )
    noise = stream(seed, "noise")
    if scenario.autoregressive:
        y, u, modes = _simulate_autoregression(truth, u, noise)
    else:
        data = truth.simulate(u if u.size else None, n_steps=len(u), seed=noise)
        y, modes = data.y, data.modes
    return Instance(
        truth, perturb(truth, scenario.start_spread, stream(seed, "start")), y, u, modes
    )


def draw_system(scenario: Scenario, rng: np.random.Generator) -> Model:
    """A random model that stays stable however it switches."""
    K, nz, nu, ny = scenario.n_modes, scenario.n_states, scenario.n_inputs, scenario.n_outputs

    def gains(rows: int, columns: int) -> Array:
        return rng.uniform(-scenario.max_gain, scenario.max_gain, (K, rows, columns))

    def covariances(size: int) -> Array:
        return scenario.noise_scale * rng.uniform(0.01, 0.1, (K, 1, 1)) * np.eye(size)

    def dynamics(size: int) -> Array:
        return np.array([_normal_matrix(size, scenario, rng) for _ in range(K)])

    Pi = transition_matrix(K, scenario.persistence, scenario.rare_mode_share)
    if scenario.autoregressive:
        D = np.concatenate([dynamics(ny), gains(ny, nu)], axis=2)
        return Model(D=D, R=covariances(ny), Pi=Pi)
    if nz == 0:
        return Model(D=gains(ny, nu), R=covariances(ny), Pi=Pi)
    return Model(
        A=dynamics(nz),
        B=gains(nz, nu),
        C=gains(ny, nz),
        Q=covariances(nz),
        R=covariances(ny),
        Pi=Pi,
    )


def transition_matrix(n_modes: int, persistence: float, rare_share: float | None) -> Array:
    """`persistence` on the diagonal and the rest spread evenly.

    With `rare_share`, the last mode is entered so seldom that it holds that share of the time.
    """
    if n_modes == 1:
        return np.ones((1, 1))
    Pi = np.full((n_modes, n_modes), (1 - persistence) / (n_modes - 1))
    if rare_share is not None:
        Pi[:-1, -1] = (1 - persistence) * rare_share / (1 - rare_share)
        Pi[:-1, :-1] = (1 - persistence - Pi[0, -1]) / max(n_modes - 2, 1)
    np.fill_diagonal(Pi, 0)
    return Pi + np.diag(np.maximum(1 - Pi.sum(axis=1), 0))


def low_pass_noise(n_steps: int, n_inputs: int, pole: float, rng: np.random.Generator) -> Array:
    """White noise through a first-order filter, stationary with unit variance."""
    u = rng.standard_normal((n_steps, n_inputs))
    u[1:] *= np.sqrt(1 - pole**2)
    # The filter as a prefix sum: importing scipy.signal would cost more than a job's simulations.
    for lag in 2 ** np.arange(n_steps.bit_length()):
        u[lag:] += pole**lag * u[:-lag]
    return u


def perturb(truth: Model, spread: float, rng: np.random.Generator) -> Model:
    """Each entry times its own factor from [1 - spread, 1 + spread]."""

    def scaled(name: str) -> Array:
        matrices = getattr(truth, name)
        return matrices * rng.uniform(1 - spread, 1 + spread, matrices.shape)

    free = {name: scaled(name) for name in "ABCD"}
    # Q and R are diagonal, so positive entries keep them valid.
    Q, R, Pi = (abs(scaled(name)) for name in ("Q", "R", "Pi"))
    return truth.replace(**free, Q=Q, R=R, Pi=Pi / Pi.sum(axis=1, keepdims=True), p1=None)


def _normal_matrix(size: int, scenario: Scenario, rng: np.random.Generator) -> Array:
    """Random poles in a random orthogonal basis, so that the norm is the largest pole's."""
    poles = rng.uniform(-scenario.max_pole, scenario.max_pole, size)
    blocks = np.diag(poles)
    if scenario.poles == "complex":
        for first in range(0, size - 1, 2):
            radius = scenario.max_pole * np.sqrt(rng.random())  # uniform on the disc
            angle = rng.uniform(0, np.pi)
            cos, sin = radius * np.cos(angle), radius * np.sin(angle)
            blocks[first : first + 2, first : first + 2] = [[cos, -sin], [sin, cos]]
    basis, _ = np.linalg.qr(rng.standard_normal((size, size)))
    return basis @ blocks @ basis.T


def _simulate_autoregression(
    truth: Model, external: Array, rng: np.random.Generator
) -> tuple[Array, Array, np.ndarray]:
    """Data whose first inputs are the previous outputs."""
    n_outputs = truth.n_outputs
    u = np.hstack([np.zeros((len(external), n_outputs)), external])
    data = truth.simulate(u, seed=rng)
    y = data.y.copy()
    feedback = truth.D[:, :, :n_outputs]
    for t in range(1, len(y)):
        y[t] += feedback[data.modes[t]] @ y[t - 1]
    u[1:, :n_outputs] = y[:-1]
    return y, u, data.modes
