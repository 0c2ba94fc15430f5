"""H2 errors against quadrature on the unit circle, python-control and closed forms."""

from dataclasses import replace
from itertools import permutations

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jmls
from jmls.analysis.h2 import circle_distance, h2_norm
from jmls.analysis.matching import match_modes
from jmls.studies.jobs.systems import EXAMPLE1, draw_system

CIRCLE = np.exp(2j * np.pi * np.arange(4096) / 4096)[:, None, None]


def random_model(seed, **sizes):
    rng = np.random.default_rng(seed)
    model = draw_system(replace(EXAMPLE1, poles="complex", max_pole=0.95, **sizes), rng)
    return model.replace(D=rng.normal(size=model.D.shape))


def response(model, mode):
    resolvent = np.linalg.inv(CIRCLE * np.eye(model.n_states) - model.A[mode])
    return model.C[mode] @ resolvent @ model.B[mode] + model.D[mode]


def quadrature(values):
    return np.sqrt((abs(values) ** 2).sum(axis=(1, 2)).mean())


def in_basis(model, basis):
    inverse = np.linalg.inv(basis)
    return model.replace(
        A=basis @ model.A @ inverse,
        B=basis @ model.B,
        C=model.C @ inverse,
        Q=basis @ model.Q @ basis.T,
    )


def first_order(poles, gains):
    ones = np.ones((len(poles), 1, 1))
    return jmls.Model(
        A=ones * np.reshape(poles, (-1, 1, 1)),
        B=ones * np.reshape(gains, (-1, 1, 1)),
        C=ones,
        Q=ones,
        R=ones,
        Pi=np.eye(len(poles)),
    )


def test_norm_with_a_direct_term():
    system = control.ss(control.tf([1, -1.45, 0.475], [1, -1, 0.25], dt=1))
    model = jmls.Model(
        A=[system.A], B=[system.B], C=[system.C], D=[system.D], Q=[np.eye(2)], R=[[[1]]]
    )
    assert h2_norm(model) == pytest.approx([1.12694], abs=1e-5)
    assert h2_norm(model) == pytest.approx([control.norm(system, 2)])


def test_norm_of_a_very_slow_pole():
    pole = 1 - 1e-7
    assert h2_norm(first_order([pole], [1])) == pytest.approx([(1 - pole**2) ** -0.5], rel=1e-6)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 999), *[st.integers(0, 3)] * 2, *[st.integers(1, 3)] * 2)
def test_error_is_the_quadrature_under_the_best_labelling(seed, nz, true_nz, nu, ny):
    sizes = {"n_modes": 3, "n_inputs": nu, "n_outputs": ny}
    estimate = random_model(seed, n_states=nz, **sizes)
    truth = random_model(seed + 1, n_states=true_nz, **sizes)
    pairs = np.array(
        [
            [quadrature(response(estimate, j) - response(truth, k)) for j in range(3)]
            for k in range(3)
        ]
    )
    labellings = [pairs[range(3), order] for order in permutations(range(3))]
    best = min(labellings, key=lambda errors: (errors.sum().round(9), errors @ errors))
    np.testing.assert_allclose(jmls.h2_error(estimate, truth), best, rtol=1e-9)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.integers(0, 999), st.permutations(range(4)) | st.permutations(range(5)), st.integers(0, 2)
)
def test_labels_and_basis_do_not_matter(seed, order, n_inputs):
    truth = random_model(seed, n_modes=len(order), n_states=3, n_inputs=n_inputs, n_outputs=2)
    basis = np.eye(3) + 0.3 * np.random.default_rng(seed).uniform(-1, 1, (3, 3))
    estimate = in_basis(truth, basis).permute(order)
    assert jmls.h2_error(estimate, truth).max() < 1e-10
    np.testing.assert_array_equal(match_modes(estimate, truth), np.argsort(order))


@pytest.mark.parametrize("poles", [(1.3, 0.5, -0.2), (1.3, -1.1, 2.0), (-1.05, 1.2, 0.9)])
def test_unstable_estimate_is_infinite_but_has_a_distance(poles):
    truth = random_model(0, n_modes=1, n_states=3, n_inputs=2, n_outputs=2)
    estimate = truth.replace(A=[np.diag(poles) + np.triu(np.ones((3, 3)), 1)], D=truth.D + 5)
    assert jmls.h2_error(estimate, truth) == [np.inf]
    expected = quadrature(response(estimate, 0) - response(truth, 0))
    assert circle_distance(estimate, truth) == pytest.approx([expected], rel=1e-9)


@pytest.mark.parametrize("pole", [1.0, -1.0, 1.2, 1e200])
def test_an_unstable_mode_leaves_the_others_matched(pole):
    truth = first_order([0.9, -0.5], [1, 3])
    errors = jmls.h2_error(first_order([-0.5, pole], [3, 1]), truth)
    assert errors == pytest.approx([np.inf, 0], abs=1e-12)


def test_without_an_input_the_norm_is_the_standard_deviation_of_the_output():
    model = jmls.Model(A=[[[0.8]]], C=[[[2.0]]], Q=[[[0.3]]], R=[[[0.5]]])
    assert h2_norm(model) ** 2 == pytest.approx([4 * 0.3 / (1 - 0.64) + 0.5])
    assert jmls.h2_error(jmls.Model(R=[[[9.0]]]), jmls.Model(R=[[[4.0]]])) == pytest.approx([1])


def test_models_that_cannot_be_compared_are_refused():
    with pytest.raises(ValueError, match="same n_modes, but have 3 and 2"):
        jmls.h2_error(random_model(0, n_modes=3), random_model(0))
    with pytest.raises(ValueError, match="estimate must be a Model"):
        jmls.h2_error("model.json", random_model(0))
