"""Use the largest models in a thread with a small stack. This is a program, since it may crash."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import jmls
from jmls.inference.steps.engine import MOST_COLUMNS, MOST_STATES
from jmls.support.process_settings import lu_within_stack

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


def invert(size):
    matrix = np.eye(size) + 0.1
    with lu_within_stack(size):
        assert np.allclose(np.linalg.inv(matrix) @ matrix, np.eye(size))


if __name__ == "__main__":
    threading.stack_size(2**20)  # half of what glibc gives under `ulimit -s unlimited`
    with ThreadPoolExecutor(1) as pool:
        for task, size in [(query, 0), (query, MOST_STATES), (invert, MOST_COLUMNS)]:
            pool.submit(task, size).result()
