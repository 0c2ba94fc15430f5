"""Use the largest models in a thread with a small stack. This is a program, since it may crash."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jmls
from jmls.inference.steps.engine import MOST_COLUMNS, MOST_STATES

rng = np.random.default_rng(0)


def query(n_states):
    n_outputs = MOST_COLUMNS - n_states - 1
    model = jmls.Model(
        A=[0.5 * np.eye(n_states)] * 2,
        C=rng.normal(size=(2, n_outputs, n_states)),
        Q=[np.eye(n_states)] * 2,
        R=[np.eye(n_outputs) + 0.1] * 2,
        Pi=np.full((2, 2), 0.5),
    )
    y = model.simulate(n_steps=2).y
    assert np.allclose(jmls.filter(model, y).mode_probabilities.sum(axis=1), 1)
    assert np.allclose(jmls.smooth(model, y).mode_probabilities.sum(axis=1), 1)
    assert np.isclose(jmls.Tracker(model).update(y[0]).mode_probabilities.sum(), 1)


def analyse(n_states):
    """OpenBLAS would factorise matrices of this size on several threads, with 4 MB of stack."""
    model = jmls.Model(
        A=[0.5 * np.eye(n_states)], C=np.ones((1, 1, n_states)), Q=[np.eye(n_states)], R=[[[1.0]]]
    )
    assert jmls.h2_error(model, model) < 1e-6
    assert np.allclose(model.replace(B=model.C.mT, D=[[[0.0]]]).static_gains(), 2 * n_states)


def fit(n_inputs):
    u = rng.normal(size=(4 * n_inputs, n_inputs))
    u[:, -1] = u[:, -2]
    init = jmls.Model(D=np.ones((1, 1, n_inputs)), R=[[[1.0]]])
    with pytest.warns(jmls.FitWarning):
        result = jmls.fit(init.simulate(u).y, u, init=init, method="rb-psaem", n_iterations=2)
    assert result.converged


if __name__ == "__main__":
    threading.stack_size(2**20)  # half of what glibc gives under `ulimit -s unlimited`
    with ThreadPoolExecutor(1) as pool:
        for task, size in [(query, 0), (query, MOST_STATES), (analyse, MOST_STATES), (fit, 120)]:
            pool.submit(task, size).result()
