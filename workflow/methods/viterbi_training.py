"""Viterbi training, or hard EM: an example of a method of one's own, for the study `own-method`.

It takes the likeliest mode path for the true one, and so is quick but biased where modes are alike.
"""

import warnings
from collections.abc import Iterator

import numpy as np

import jmls


def fit(
    y: np.ndarray, u: np.ndarray | None, start: jmls.Model, seed: int, max_rounds: int
) -> Iterator[jmls.Model]:
    """Alternate between the likeliest path and the likeliest model, until the path stays."""
    warnings.simplefilter("ignore", jmls.FitWarning)
    # A study fixes D for the built-in methods in the same way.
    fixed = {"D": 0} if start.n_states and start.n_inputs and not start.D.any() else {}
    model, last_path = start, None
    for _ in range(max_rounds):
        path = jmls.most_probable_modes(model, y, u)
        if last_path is not None and np.array_equal(path, last_path):
            return
        model = jmls.fit(y, u, init=model, modes=path, fixed=fixed, seed=seed, n_jobs=1).model
        last_path = path
        yield model
