"""The random systems of the paper's section 5, harder variants, and starts near the truth."""

import numpy as np

from jmls.model.fields import WEIGHT_AXES
from jmls.model.model import Model
from jmls.studies.plan.scenario import Scenario
from jmls.support.checks import Array
from jmls.support.errors import InputError

# The spread of the log-odds of a driven switch, for a driver of unit variance.
_GATE_STRENGTH = 2.0
_MOST_COMPANION_DRAWS = 1000
# Loop gains to try, in rising order, relative to the one that cancels the mean first response.
_LOOP_GAINS = np.geomspace(1e-4, 10, 120)


def draw_system(scenario: Scenario, rng: np.random.Generator) -> Model:
    """Return a random model that is stable under any switching.

    A model in companion form is only stable in mean square.
    """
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
    if scenario.companion:
        for _ in range(_MOST_COMPANION_DRAWS):
            A = np.array([_companion_of(matrix) for matrix in dynamics(nz)])
            if is_mean_square_stable(A, Pi):
                first = np.eye(nz, 1)
                B, Q = first * gains(1, nu), covariances(1) * (first @ first.T)
                return Model(A=A, B=B, C=[first.T] * K, Q=Q, R=covariances(1), Pi=Pi)
        raise InputError("no stable system in companion form was drawn: lower max_pole")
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
    """Return a transition matrix with `persistence` on the diagonal and the rest spread evenly.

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


def with_gate(system: Model, switch_on: str, u: Array, rng: np.random.Generator) -> Model:
    """Return the system with switches that depend on one covariate or on the state.

    The state's weights are scaled to its spread under the input `u`.
    """
    K = system.n_modes
    if switch_on == "covariate":
        weights = _GATE_STRENGTH * rng.standard_normal((K, K, 1))
        return system.replace(covariate_weights=weights * (1 - np.eye(K))[..., None])
    # Each mode is favoured by one direction of the state, whatever the previous mode.
    spread = system.simulate(u if u.size else None, n_steps=len(u), seed=rng).states.std(axis=0)
    calls = _GATE_STRENGTH * rng.standard_normal((K, system.n_states)) / spread
    return system.replace(state_weights=np.array([calls - calls[0]] * K))


def is_mean_square_stable(A: Array, Pi: Array) -> bool:
    """Return whether the state's covariance stays bounded."""
    steps = [
        [chance * np.kron(a, a) for chance in column] for a, column in zip(A, Pi.T, strict=True)
    ]
    return bool(abs(np.linalg.eigvals(np.block(steps))).max() < 1)


def regulator(system: Model, share: float) -> Array:
    """Return the gain G of the feedback u = -G y.

    G is this `share` of the gain up to which the loop is stable in mean square.
    """
    direction = np.linalg.pinv((system.C @ system.B).mean(axis=0))
    # The output of one mode reaches the state in the next, so the loop's modes are pairs.
    K = system.n_modes
    loop = (system.B[None] @ direction @ system.C[:, None]).reshape(K * K, *system.A.shape[1:])
    A = np.tile(system.A, (K, 1, 1))
    pairs = np.einsum("jk,kl->jkl", np.eye(K), system.Pi).reshape(K, K * K)
    stable = 0.0
    for gain in _LOOP_GAINS:
        if not is_mean_square_stable(A - gain * loop, np.tile(pairs, (K, 1))):
            break
        stable = gain
    return share * stable * direction


def perturb(truth: Model, spread: float, rng: np.random.Generator) -> Model:
    """Return the model with each entry scaled by a random factor in [1 - spread, 1 + spread].

    The noise covariances keep their correlations.
    """

    def factors(name: str) -> Array:
        return rng.uniform(1 - spread, 1 + spread, getattr(truth, name).shape)

    def covariance(name: str) -> Array:
        own = abs(factors(name))
        roots = np.sqrt(np.einsum("kii->ki", own))
        joint = roots[:, :, None] * roots[:, None, :]
        return getattr(truth, name) * np.where(np.eye(own.shape[-1]), own, joint)

    start = {name: getattr(truth, name) * factors(name) for name in "ABCD"}
    start |= {name: covariance(name) for name in "QR"}
    Pi = truth.Pi * abs(factors("Pi"))
    for name in ("state_offset", "output_offset", *WEIGHT_AXES):
        start[name] = getattr(truth, name) * factors(name)
    return truth.replace(**start, Pi=Pi / Pi.sum(axis=1, keepdims=True), p1=None)


def _companion_of(matrix: Array) -> Array:
    companion = np.eye(len(matrix), k=-1)
    companion[0] = -np.poly(matrix)[1:].real
    return companion


def _normal_matrix(size: int, scenario: Scenario, rng: np.random.Generator) -> Array:
    """Return a random normal matrix, whose norm is therefore the largest modulus of a pole."""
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
