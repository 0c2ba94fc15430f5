"""Mean-square stability, against the second moments of all mode paths."""

import itertools

import numpy as np
import pytest
from exact import random_model

from jmls.model import stability


@pytest.mark.parametrize("largest_dense", [300, 0])
def test_the_growth_is_that_of_the_mean_square_over_all_paths(largest_dense, monkeypatch):
    monkeypatch.setattr(stability, "_LARGEST_DENSE", largest_dense)
    model = random_model(0, K=3).replace(A=np.random.default_rng(0).uniform(0, 1, (3, 2, 2)))

    def mean_square(n_steps):
        return sum(
            model.Pi[path[:-1], path[1:]].prod()
            * np.sum(np.linalg.multi_dot(model.A[list(path[::-1])]) ** 2)
            for path in itertools.product(range(3), repeat=n_steps)
        )

    assert stability.variance_growth(model) == pytest.approx(mean_square(6) / mean_square(5), 3e-3)


def test_a_mode_that_is_never_visited_does_not_count():
    model = random_model(0, nz=1).replace(A=[[[0.5]], [[2.0]]], Pi=np.eye(2), p1=[1, 0])
    assert stability.variance_growth(model) == pytest.approx(0.25)
