"""The search with and without the measured-state start, where outputs nearly give the state."""

import time
from typing import Any

import numpy as np
from table import row

import jmls

N_SYSTEMS, N_OUTPUTS = 5, 10
SHARED = ("C", "R", "output_offset")


def sticky(n_modes: int, stay: float) -> np.ndarray:
    return np.where(np.eye(n_modes), stay, (1 - stay) / (n_modes - 1))


def readout(rng: np.random.Generator) -> np.ndarray:
    return np.linalg.qr(rng.standard_normal((N_OUTPUTS, 2))).Q


def rotations(rng: np.random.Generator) -> tuple[jmls.Model, int, dict[str, Any]]:
    """Return five plane rotations as in ssm's tutorial, a number of steps, and `fit` arguments."""
    angles = np.pi * np.arange(1, 6) / 20
    cosines, sines, roots = np.cos(angles), np.sin(angles), rng.standard_normal((5, 2, 2))
    truth = jmls.Model(
        A=0.95 * np.moveaxis([[cosines, -sines], [sines, cosines]], 2, 0),
        state_offset=rng.standard_normal((5, 2)),
        Q=roots @ roots.mT,
        C=np.tile(readout(rng), (5, 1, 1)),
        R=np.tile(np.diag(rng.lognormal(-4, 1, N_OUTPUTS)), (5, 1, 1)),
        Pi=sticky(5, 0.95),
    )
    return truth, 1000, {"n_states": 2, "shared": SHARED, "noise_covariance": "diagonal"}


def latent_autoregression(rng: np.random.Generator) -> tuple[jmls.Model, int, dict[str, Any]]:
    """Return a two-mode latent VAR(2) in the plane, a number of steps, and `fit` arguments."""
    A = np.tile(np.eye(4, k=-2), (2, 1, 1))
    for mode in A:
        while not 0.7 < abs(np.linalg.eigvals(mode)).max() < 0.99:
            mode[:2] = rng.random((2, 4)) * [0.7, 0.7, 0.3, 0.3]
    roots = np.pad(0.07 * rng.standard_normal((2, 2, 2)), ((0, 0), (0, 2), (0, 0)))
    C, R = np.pad(readout(rng), ((0, 0), (0, 2))), 5e-4 * np.eye(N_OUTPUTS)
    truth = jmls.Model(A=A, Q=roots @ roots.mT, C=[C, C], R=[R, R], Pi=sticky(2, 0.98))
    is_first = np.arange(4) < 2
    fixed = {
        "A": np.where(is_first[:, None], np.nan, A[0]),
        "C": np.where(is_first, np.nan, 0),
        "Q": np.where(np.outer(is_first, is_first), np.nan, 0),
    }
    return truth, 400, {"n_states": 4, "offsets": False, "shared": ("C", "R"), "fixed": fixed}


def main(n_systems: int = N_SYSTEMS) -> None:
    for draw, target in ((rotations, 0.15), (latent_autoregression, 0.2)):
        seconds, likelihoods = np.zeros((2, n_systems + 1, 2))
        for seed in range(n_systems + 1):  # the first fit loads the kernels
            truth, n_steps, arguments = draw(np.random.default_rng(3000 + seed))
            y = truth.simulate(n_steps=n_steps, seed=seed).y
            for place, without in enumerate([(), ("measured-state",)] if seed else [()]):
                began = time.process_time()
                result = jmls.fit(y, n_modes=truth.n_modes, n_jobs=1, without=without, **arguments)
                seconds[seed, place] = time.process_time() - began
                likelihoods[seed, place] = result.log_likelihood
        with_start, without_start = seconds[1:].mean(axis=0)
        leads = likelihoods[1:, 0] - likelihoods[1:, 1]
        detail = f"{with_start:.2g} s against {without_start:.2g} s; "
        detail += f"its lead in log-likelihood is {leads.min():.1f} to {leads.max():.1f}"
        label = f"The search with the measured state over without, {draw.__name__}"
        row(label, with_start / without_start, f"<= {target}", detail)
