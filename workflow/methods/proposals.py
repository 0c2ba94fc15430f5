"""RB-PSAEM with proposals that a deterministic smoother informs, for `make mixing`.

The paper proposes each mode from `Pi` alone, so it seldom tries a switch where the data show one.
"""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import jmls

# Added to each smoothed probability, so that a mode which the smoother rules out is still tried.
_DOUBT = 0.01
# The step sizes of `fit`: 1 for this share of the run, and then a decay with this exponent.
_UNIT_STEP_SHARE, _STEP_DECAY = 0.7, 0.7


def informed_weights(model: jmls.Model, y: np.ndarray, u: np.ndarray | None) -> np.ndarray:
    """Return the weights (T, K) that turn each row of `Pi` into about the smoothed law.

    Each is a mode's probability given all the data, over that given only the earlier rows.
    """
    smoothed = jmls.smooth(model, y, u).mode_probabilities
    filtered = jmls.filter(model, y, u).mode_probabilities
    predicted = np.vstack([model.p1, filtered[:-1] @ model.Pi])
    return (smoothed + _DOUBT) / (predicted + _DOUBT**2)


def fit(
    y: np.ndarray,
    u: np.ndarray | None,
    start: jmls.Model,
    seed: int,
    renew_every: int = 0,
    n_sweeps: int = 300,
    cpu_seconds: float | None = None,
) -> Iterator[jmls.Model]:
    """Run Algorithm 3 for `cpu_seconds`, or else for `n_sweeps` iterations.

    The weights are made anew after every `renew_every` iterations. Before that, and throughout
    with 0, the proposals are the paper's: weights from a poor start would hold the path in place.
    """
    began, sampler = time.process_time(), jmls.Sampler(y, u, seed=seed)
    model, weights, average = start, None, 0
    k, n_decayed, share_done = 0, 0, 0.0
    while cpu_seconds or k < n_sweeps:  # a study stops the method when its time is up
        if renew_every and k and k % renew_every == 0:
            weights = informed_weights(model, y, u)
        if share_done >= _UNIT_STEP_SHARE:
            n_decayed += 1
        gamma = max(n_decayed, 1) ** -_STEP_DECAY
        average = (1 - gamma) * average + gamma * sampler.sweep(model, weights).statistics
        model = jmls.m_step(average, model, fixed={"D": 0})
        yield model
        k += 1
        share_done = (time.process_time() - began) / cpu_seconds if cpu_seconds else k / n_sweeps


def _compile(y: np.ndarray, u: np.ndarray | None, start: jmls.Model, **_: Any) -> None:
    """Run two iterations, since the clock of the step sizes would count compilation."""
    list(fit(y, u, start, seed=0, renew_every=1, n_sweeps=2))


fit.prepare = _compile
