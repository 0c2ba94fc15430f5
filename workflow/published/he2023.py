"""The simulations of He, Das, Hotan and Purdon, PLoS Computational Biology 19, e1011395 (2023).

Each has a system, the starts that they draw for it, and the fits of jmls from those starts.
"""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

import jmls

_FREQUENCIES = np.array([1, 10, 20, 30, 40]) / 100  # of the oscillators, in cycles a step
_PROBABILITY, _POSITIVE = (0, 1), (0, None)
_FROM_THE_START_ALONE = 0.25  # the effort of a search with a single start


def _chain(stays_first: float, stays_second: float) -> dict[str, Any]:
    Pi = [[stays_first, 1 - stays_first], [1 - stays_second, stays_second]]
    return {"Pi": Pi, "p1": [0.5, 0.5]}


def _parallel(poles: ArrayLike, variances: ArrayLike, noise: float, *stays: float) -> jmls.Model:
    """Return a model of two AR(1) processes that always run; the mode picks the one observed."""
    A, Q = np.diag(poles), np.diag(variances)
    C, R = [[[1, 0]], [[0, 1]]], [[[noise]]] * 2
    return jmls.Model(A=[A, A], C=C, Q=[Q, Q], R=R, P1=Q, **_chain(*stays))


def _coupled(
    poles: ArrayLike, coupling: float, variances: ArrayLike, noises: ArrayLike, stay: float
) -> jmls.Model:
    """Return two AR(1) processes, of which the second drives the first in mode 1."""
    A, Q, R = np.diag(poles), np.diag(variances), np.diag(noises)
    A = np.array([A, A + coupling * np.eye(2, k=1)])
    return jmls.Model(A=A, C=[np.eye(2)] * 2, Q=[Q, Q], R=[R, R], P1=Q, **_chain(stay, stay))


def ghahramani_hinton(seed: int) -> jmls.Model:
    return _parallel([0.99, 0.9], [1, 10], 0.1, 0.95, 0.95)


def two_ar(seed: int) -> jmls.Model:
    return _parallel([0.9, 0.7], [2, 10], 0.1, 0.95, 0.95)


def coupled_ar(seed: int) -> jmls.Model:
    return _coupled([0.5, 0.5], 0.5, [2, 2], [0.1, 0.1], 0.95).replace(P1=np.eye(2))


def oscillators(seed: int, n_oscillators: int) -> jmls.Model:
    """Return damped rotations, with a mode for each choice of those that the output sums."""
    angles = 2 * np.pi * _FREQUENCIES[:n_oscillators]
    A = 0.98 * block_diag(*([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in angles))
    choices = np.array(list(product([0, 1], repeat=n_oscillators)))[1:]
    n_modes, Q = len(choices), 3 * np.eye(len(A))
    Pi = np.where(np.eye(n_modes), 0.98, 0.02 / (n_modes - 1))
    C = np.kron(choices, [1, 0])[:, None]
    return jmls.Model(A=[A] * n_modes, C=C, Q=[Q] * n_modes, R=[[[1]]] * n_modes, Pi=Pi, P1=Q)


def true_start(seed: int, truth: jmls.Model, **others: Any) -> jmls.Model:
    return truth


def two_ar_start(seed: int, **others: Any) -> jmls.Model:
    uniform = np.random.default_rng(seed).uniform
    poles, variances = uniform([0.8, 0.6], [1, 0.8]), uniform([1, 5], [3, 15])
    noise, stay = uniform(0.01, 0.2), uniform(0.9, 0.99)
    return _parallel(poles, variances, noise, stay, stay)


def coupled_ar_start(seed: int, **others: Any) -> jmls.Model:
    uniform = np.random.default_rng(seed).uniform
    dynamics = uniform(0.4, 0.6, 2), uniform(0.4, 0.6), uniform(1, 3, 2)
    return _coupled(*dynamics, uniform(0.01, 0.2, 2), uniform(0.9, 0.99))


def unchanged(start: jmls.Model, **others: Any) -> jmls.Model:
    """Return the start as the fit, for the experiments in which the true model is known."""
    return start


def fit_two_ar(y: ArrayLike, start: jmls.Model, **others: Any) -> jmls.Model:
    """Fit each process's pole and variance, the sensor's noise, and how long each mode lasts."""

    def model(a1: float, a2: float, q1: float, q2: float, r: float, **stays: float) -> jmls.Model:
        return _parallel([a1, a2], [q1, q2], r, stays["stay1"], stays["stay2"])

    (a1, a2), (q1, q2), (stay1, stay2) = map(np.diag, (start.A[0], start.Q[0], start.Pi))
    first = {"a1": a1, "a2": a2, "q1": q1, "q2": q2, "r": start.R[0, 0, 0]}
    bounds = dict.fromkeys(("q1", "q2", "r"), _POSITIVE)
    structure = jmls.Structure(
        model,
        first | {"stay1": stay1, "stay2": stay2},
        {**bounds, "stay1": _PROBABILITY, "stay2": _PROBABILITY},
    )
    return jmls.fit(y, structure=structure, effort=_FROM_THE_START_ALONE).model


def fit_coupled_ar(y: ArrayLike, start: jmls.Model, **others: Any) -> jmls.Model:
    """Fit all entries of each mode's A and Q, of one R and of Pi. Only C is known."""
    return jmls.fit(y, init=start, fixed={"C": np.eye(2)}, shared=["R"], n_jobs=1).model


def fit_tied_coupled_ar(y: ArrayLike, start: jmls.Model, **others: Any) -> jmls.Model:
    """Fit the true structure, in which the modes differ in the coupling alone."""

    def model(coupling: float, stay: float, **diagonals: float) -> jmls.Model:
        poles, variances, noises = ([diagonals[f"{m}{i}"] for i in range(2)] for m in "AQR")
        return _coupled(poles, coupling, variances, noises, stay)

    first = {f"{m}{i}": getattr(start, m)[0, i, i] for m in "AQR" for i in range(2)}
    bounds = {name: _POSITIVE for name in first if name[0] != "A"}
    structure = jmls.Structure(
        model,
        first | {"coupling": start.A[1, 0, 1], "stay": start.Pi[0, 0]},
        {**bounds, "stay": _PROBABILITY},
    )
    return jmls.fit(y, structure=structure, effort=_FROM_THE_START_ALONE).model


def share_right(model: jmls.Model, fitted_record: Mapping[str, Any], **others: Any) -> float:
    """Return the share of the fitted steps whose likeliest mode is right, with no relabelling."""
    likeliest = jmls.smooth(model, fitted_record["y"]).mode_probabilities.argmax(axis=1)
    return float(np.mean(likeliest == fitted_record["modes"]))
