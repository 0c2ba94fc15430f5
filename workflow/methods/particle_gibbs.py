"""Particle Gibbs for the parameters, with conjugate priors: an example of the algorithm's parts.

Each round draws the modes by Algorithm 2, the states given the modes, and the parameters given
both. Balenzuela, Wills, Renton and Ninness (arXiv:2004.08565) develop such a sampler in full.
This one is for one sequence with no gaps, and a model with a state, no direct term and no offsets.
"""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import invwishart

import jmls


class Prior(NamedTuple):
    """The same prior for each mode and for both equations. The defaults suit data of unit size.

    A noise covariance S of size n is inverse Wishart, with `n + 1 + noise_rows` degrees of freedom
    and the mean `noise * I`. Given S, each column of the coefficients is N(0, S / `precision`).
    Each row of Pi is Dirichlet, with `switches` for each entry.
    """

    noise: float = 0.1
    noise_rows: float = 1.0
    precision: float = 0.001
    switches: float = 1.0


def draw_regression(
    x: np.ndarray, target: np.ndarray, prior: Prior, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the coefficients and the noise covariance of `target = x @ coefficients.T + noise`."""
    n_rows, n = target.shape
    precision = x.T @ x + prior.precision * np.eye(x.shape[1])
    mean = np.linalg.solve(precision, x.T @ target).T
    residuals = target - x @ mean.T
    scale = prior.noise_rows * prior.noise * np.eye(n)
    scale += residuals.T @ residuals + prior.precision * mean @ mean.T
    noise = np.atleast_2d(
        invwishart.rvs(n + 1 + prior.noise_rows + n_rows, scale, random_state=rng)
    )
    normals = rng.standard_normal(mean.shape)
    spread = np.linalg.solve(np.linalg.cholesky(precision).T, normals.T).T
    return mean + np.linalg.cholesky(noise) @ spread, noise


def gibbs(
    y: np.ndarray, u: np.ndarray, model: jmls.Model, prior: Prior, seed: int, n_particles: int = 5
) -> Iterator[jmls.Model]:
    """Yield draws from the posterior without end. The first step's law stays that of `model`."""
    rng, K, nz = np.random.default_rng(seed), model.n_modes, model.n_states
    sampler = jmls.Sampler(y, u, n_particles=n_particles, seed=rng)
    while True:
        sweep = sampler.sweep(model)
        modes, z = sweep.path, sweep.draw_states(rng)
        before, drawn = np.hstack([z, u])[:-1], {name: [] for name in "ABQCR"}
        for mode in range(K):
            moves, steps = modes[1:] == mode, modes == mode
            AB, Q = draw_regression(before[moves], z[1:][moves], prior, rng)
            C, R = draw_regression(z[steps], y[steps], prior, rng)
            for name, matrix in zip("ABQCR", (AB[:, :nz], AB[:, nz:], Q, C, R), strict=True):
                drawn[name].append(matrix)
        switches = np.bincount(K * modes[:-1] + modes[1:], minlength=K * K).reshape(K, K)
        model = model.replace(**drawn, Pi=[rng.dirichlet(prior.switches + row) for row in switches])
        yield model


def beside_information(folder: Path, n_draws: int = 20_000) -> pd.DataFrame:
    """Return 95% intervals by particle Gibbs and by `intervals`, for a study's first run.

    The model must have one state, input and output. Both begin at RB-PSAEM's estimate.
    """
    study = jmls.load_study(folder)
    seed = int(study.fits["seed"].min())
    truth, data, start = study.truth(seed), study.data(seed), study.model("rb-psaem", seed)
    result = jmls.fit(data.y, data.u, init=start, fixed={"D": 0}, n_jobs=1)
    ours = result.intervals().set_index(["quantity", "mode"])
    draws = islice(gibbs(data.y, data.u, start, Prior(), seed), n_draws // 10, n_draws)
    values, rows = [_quantities(model) for model in draws], []
    for name, true_values in _quantities(truth).items():
        limits = np.quantile([each[name] for each in values], [0.025, 0.5, 0.975], axis=0)
        for mode, (lower, median, upper) in enumerate(limits.T):
            own = ours.loc[[(name, mode)]].iloc[0]
            rows.append(
                {"quantity": name, "mode": mode, "truth": true_values[mode]}
                | own[["estimate", "lower", "upper"]].to_dict()
                | {"gibbs_median": median, "gibbs_lower": lower, "gibbs_upper": upper}
            )
    return pd.DataFrame(rows)


def _quantities(model: jmls.Model) -> dict[str, np.ndarray]:
    """Return, for each mode, quantities that do not depend on the state's scale."""
    return {
        "pole": model.A.ravel(),
        "static_gain": model.static_gains().ravel(),
        "process_noise": abs(model.C.ravel()) * np.sqrt(model.Q.ravel()),
        "measurement_noise": np.sqrt(model.R.ravel()),
        "dwell_time": model.dwell_times(),
    }
