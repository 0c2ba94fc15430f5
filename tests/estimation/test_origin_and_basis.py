"""A fit is the same at every origin that its model allows, and rounding never passes in silence."""

import numpy as np
import pytest
from exact import random_model, skewed
from numpy.testing import assert_allclose

import jmls
from jmls.estimation.problem.basis import StateMoments
from jmls.inference.steps.parameters import Parameters

FAR = 5.4e6
RNG = np.random.default_rng(1)
TRACK = 0.02 * (np.cumsum(9 + np.cumsum(RNG.standard_normal(200))) + RNG.standard_normal(200))
STRAIGHT = {"A": [[1, 1], [0, 1]], "C": [[1, 0]], "Q": [[0, 0], [0, np.nan]]}
ONE_MODE = {"n_modes": 1, "n_states": 2, "n_jobs": 1}


def start_at(origin, **more):
    noises = {"Q": [np.diag([1e-5, 1e-3])], "R": [[[1e-3]]]}
    return jmls.Model(A=[STRAIGHT["A"]], C=[STRAIGHT["C"]], m1=[origin, 0], **noises, **more)


FITS = {
    "no offsets": lambda origin: ONE_MODE | {"offsets": False, "fixed": STRAIGHT},
    "a drift": lambda origin: ONE_MODE | {"fixed": STRAIGHT | {"output_offset": 0}},
    "a known offset": lambda origin: (
        ONE_MODE | {"fixed": STRAIGHT | {"state_offset": 0, "output_offset": origin}}
    ),
    "a free damping": lambda origin: (
        ONE_MODE | {"offsets": False, "fixed": STRAIGHT | {"A": [[1, 1], [0, np.nan]]}}
    ),
    "a known first state": lambda origin: (
        ONE_MODE | {"offsets": False, "fixed": STRAIGHT | {"m1": [origin, 0], "P1": np.eye(2)}}
    ),
    "lags": lambda origin: {"n_modes": 1, "lags": 2, "offsets": False, "fixed": {"D": [[2, -1]]}},
    "a start with offsets": lambda origin: {
        "init": start_at(origin, output_offset=[[0.01]]),
        "method": "em",
        "n_iterations": 5,
    },
}


@pytest.mark.filterwarnings("ignore::jmls.FitWarning")
@pytest.mark.parametrize("kind", FITS)
def test_a_track_far_from_the_origin_gets_the_same_fit(kind):
    near, far = (jmls.fit(TRACK + origin, **FITS[kind](origin)) for origin in (0, FAR))
    assert far.log_likelihood == pytest.approx(near.log_likelihood, abs=0.2)
    assert_allclose(far.model.R, near.model.R, rtol=0.05)
    predictions = jmls.filter(far.model, TRACK + FAR).predictions[5:, 0]
    assert abs(predictions - FAR - TRACK[5:]).max() < 0.5


def test_standard_errors_do_not_depend_on_the_origin():
    near, far = (jmls.fit(TRACK + at, **FITS["no offsets"](at)).intervals() for at in (0, FAR))
    is_noise = near.quantity.isin(["Q", "R"])
    assert is_noise.sum() >= 2
    assert_allclose(far.standard_error[is_noise], near.standard_error[is_noise], rtol=0.05)


@pytest.mark.filterwarnings("ignore::jmls.FitWarning")
def test_a_model_that_does_depend_on_the_origin_is_not_moved():
    leaky = start_at(1000.0).replace(A=[[[0.999, 1], [0, 1]]])
    fixed = {"A": leaky.A, "C": leaky.C}
    result = jmls.fit(TRACK + 1000, init=leaky, fixed=fixed, method="em", n_iterations=3)
    assert result.history.log_likelihoods[-1] == pytest.approx(result.log_likelihood, abs=1e-3)


def test_a_distant_level_is_named_when_the_search_does_not_converge():
    with pytest.warns(jmls.FitWarning) as told:
        jmls.fit(TRACK + FAR, **ONE_MODE, offsets=False, n_iterations=1, effort=0.1)
    assert any("standard deviations from zero" in str(note.message) for note in told)


def test_a_negative_variance_in_the_sums_does_not_stretch_the_basis():
    moments = StateMoments.about(np.zeros(2), np.array([[0.2, 0.6], [0.6, 0.2]]), 1e-10)
    assert np.linalg.cond(moments.whitening()[0]) < 2


MODEL = random_model(3, K=2, nz=2, ny=1, nu=1)
U = RNG.standard_normal(80)
Y = MODEL.simulate(U).y


@pytest.mark.filterwarnings("ignore::jmls.FitWarning")
def test_a_start_keeps_a_good_basis_and_loses_a_bad_one():
    kept = jmls.fit(Y, U, init=MODEL, n_iterations=0).model
    assert_allclose(kept.A, MODEL.A, atol=1e-12)
    mended = jmls.fit(Y, U, init=skewed(MODEL, 1e6), n_iterations=0)
    assert abs(mended.model.A).max() < 10
    assert mended.log_likelihood == pytest.approx(jmls.log_likelihood(MODEL, Y, U), abs=0.1)


@pytest.mark.filterwarnings("ignore::jmls.FitWarning")
def test_an_estimate_in_a_bad_basis_is_returned_in_a_good_one(monkeypatch):
    def worsen(self, sums, theta):
        for part, bad in zip(theta, Parameters.of(skewed(MODEL, 1e6), False), strict=True):
            part[...] = bad

    monkeypatch.setattr("jmls.estimation.em.m_step.MStep.__call__", worsen)
    result = jmls.fit(Y, U, init=MODEL, offsets=False, method="em", n_iterations=1)
    assert abs(result.model.A).max() < 10
    assert result.history.models[-1] == result.model


@pytest.mark.filterwarnings("ignore::jmls.FitWarning")
def test_invalid_sums_do_not_run_away_with_the_first_steps_law(monkeypatch):
    def inflated(theta, *_):
        return theta._replace(m1=1e3 * (1 + theta.m1))

    settings = {"n_modes": 1, "n_states": 2, "effort": 0.1, "n_jobs": 1}
    ys, us = [Y[:40], Y[40:]], [U[:40], U[40:]]
    sound = jmls.fit(ys, us, **settings)
    monkeypatch.setattr("jmls.estimation.likelihood.final.estimated_prior", inflated)
    assert jmls.fit(ys, us, **settings).log_likelihood > sound.log_likelihood - 20


# Each of the many breadths has its own chance to round a variance below zero.
VAST = jmls.Model(
    A=[[[1, 0.7], [0, 1]]], C=[[[1, 0.3]]], Q=[1e-6 * np.eye(2)], R=[[[1e-4]]], P1=np.eye(2)
)
BREADTHS = np.geomspace(1e15, 1e19, 40)
QUERIES = {
    "filter": lambda model: jmls.filter(model, TRACK),
    "smooth": lambda model: jmls.smooth(model, TRACK),
    "tracker": lambda model: list(map(jmls.Tracker(model).update, TRACK)),
    "forecast": lambda model: jmls.forecast(model, TRACK[:2], n_steps=3),
    "fit": lambda model: jmls.fit(TRACK, init=model, fixed={"P1": model.P1}, n_iterations=0),
}


@pytest.mark.parametrize("name", QUERIES)
def test_a_vast_first_variance_is_named_and_a_smaller_one_mends_it(name, recwarn):
    def messages(breadth):
        recwarn.clear()
        try:
            QUERIES[name](VAST.replace(P1=breadth * np.eye(2)))
        except (jmls.InputError, jmls.DivergenceError) as error:
            return str(error)
        return " ".join(str(note.message) for note in recwarn)

    assert any("negative" in (told := messages(each)) and "P1" in told for each in BREADTHS)
    assert "negative" not in messages(100.0)


@pytest.mark.filterwarnings("error")
def test_a_state_that_is_measured_exactly_has_a_variance_of_zero_and_no_warning():
    exact = jmls.Model(A=[[[0.9]]], C=[[[0.7]]], Q=[[[1.3]]], R=[[[1e-22]]])
    for query in (jmls.filter, jmls.smooth):
        variances = query(exact, TRACK).state_covariances
        assert 0 <= variances.min() <= variances.max() < 1e-12
