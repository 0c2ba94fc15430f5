"""`select_order` as a method, and a metric of whether it is right, for the study `order`."""

import warnings
from typing import Any

import numpy as np

import jmls


def fit(
    y: np.ndarray, u: np.ndarray, start: jmls.Model, seed: int, rank_by: str, effort: float
) -> jmls.Model:
    """Return the best model whose numbers of modes and states are within one of the start's."""
    warnings.simplefilter("ignore", jmls.FitWarning)
    return jmls.select_order(
        y,
        u,
        n_modes=range(max(start.n_modes - 1, 1), start.n_modes + 2),
        n_states=range(max(start.n_states - 1, 0), start.n_states + 2),
        rank_by=rank_by,
        holdout=0 if rank_by == "bic" else 0.25,
        offsets=False,
        fixed={"D": 0},
        effort=effort,
        seed=seed,
        n_jobs=1,
    ).best.model


def right_order(model: jmls.Model, truth: jmls.Model, **_: Any) -> bool:
    return (model.n_modes, model.n_states) == (truth.n_modes, truth.n_states)
