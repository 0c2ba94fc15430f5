"""Any mix of options gives a finite fit that honours them, or a refusal of our own.

For a long run, set JMLS_TEST_DRAWS to the number of draws; they are then new ones each time.
"""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
from exact import random_model
from hypothesis import HealthCheck, Phase, event, given, note, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jmls
from jmls.compiler import jit

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
DRAWS = int(os.environ.get("JMLS_TEST_DRAWS", "0"))
BY_MODE = ("A", "B", "C", "D", "Q", "R", "state_offset", "output_offset")
BRIEF = {
    "auto": {"effort": 0.25, "n_iterations": 15, "n_jobs": 1},
    "em": {"n_iterations": 4},
    "rb-psaem": {"n_iterations": 4},
    "psaem": {"n_iterations": 4, "n_particles": 5},
    "psem": {"n_iterations": 3, "n_particles": 8, "n_trajectories": 3},
}


@dataclass
class Call:
    y: Any
    u: Any
    options: dict[str, Any]


def fixed_value(name, value, pattern, rng):
    """`value` with some entries freed, or a form that users write."""
    if pattern == "whole" or name in ("p1", "m1", "P1") or not value.size:
        return value
    if name == "Pi":
        return np.where(rng.random(value.shape) < 0.3, 0.0 if pattern == "zeros" else value, np.nan)
    if name in ("Q", "R") and pattern == "zeros":
        diagonal = np.where(np.eye(value.shape[1]), np.nan, 0.0)
        diagonal[-1, -1] = 0.0 if name == "Q" and rng.random() < 0.5 else np.nan
        return diagonal
    if pattern == "zeros":
        return np.where(rng.random(value.shape[1:]) < 0.6, 0.0, np.nan)
    value = value[0] if pattern == "alike" else value
    free = rng.random(value.shape) < 0.5
    return np.where(free | free.mT if name in ("Q", "R") else free, np.nan, value)


@st.composite
def calls(draw):
    def one_of(*choices):
        return draw(st.sampled_from(choices))

    seed = draw(st.integers(0, 10_000))
    rng = np.random.default_rng(seed)
    K, nz, ny, nu = one_of(2, 1, 3), one_of(2, 1, 0, 3), one_of(1, 2, 3), one_of(1, 0, 2)
    lags = one_of(None, None, 1, 2) if nz == 0 else None
    offsets, method = one_of(True, False), one_of("auto", "auto", *BRIEF)
    truth = random_model(seed, K=K, nz=nz, ny=ny, nu=nu, offsets=offsets)
    options = {"n_modes": K, "n_states": nz, "lags": lags, "offsets": offsets, "seed": seed}
    options |= {"method": method, **BRIEF[method], "delay": one_of(None, None, 2) if nu else None}

    lengths = one_of([60], [25, 1, 30], [4] * 12, [7])
    inputs = [rng.standard_normal((length, nu)) for length in lengths]
    drawn = [truth.simulate(u if nu else None, n_steps=len(u), seed=rng) for u in inputs]
    gaps, known = one_of(0, 0, 0.1, 0.5), one_of(0, 0, 0.3, 1)
    ys = [np.where(rng.random(run.y.shape) < gaps, np.nan, run.y) for run in drawn]
    if known:
        options["modes"] = [np.where(rng.random(len(r.y)) < known, r.modes, -1) for r in drawn]

    names = [name for name in BY_MODE if offsets or "offset" not in name]
    fixable = [name for name in (*names, "Pi", "p1", "m1", "P1") if not (lags and name == "D")]
    patterns = st.sampled_from(["alike", "zeros", "some", "whole"])
    chosen = draw(st.dictionaries(st.sampled_from(fixable), patterns, max_size=3))
    options["fixed"] = {n: fixed_value(n, getattr(truth, n), p, rng) for n, p in chosen.items()}
    options["shared"] = draw(st.lists(st.sampled_from(names), max_size=3, unique=True))
    options |= {
        "switch_on": one_of(None, None, None, None, "state", "outputs", ("inputs", "state")),
        "noise": one_of(None, None, None, "student-t"),
        "noise_covariance": one_of("full", "full", "diagonal"),
        "dwell_time": one_of(None, None, None, 10),
        "shrinkage": None if nz else one_of(None, None, 10),
    }
    if one_of(False, False, False, True):
        options["covariates"] = [rng.standard_normal((length, 1)) for length in lengths]
    # The paper's methods would begin with a search at full effort.
    if not lags and (one_of(False, False, True) or (method != "auto" and nz)):
        weights = np.zeros((K, K, int("covariates" in options)))
        options["init"] = truth.replace(covariate_weights=weights)
    return Call(ys, inputs if nu else None, options)


def check_constraints(result, options):
    model = result.model
    for name, value in options["fixed"].items():
        found = getattr(model, name)
        assert_allclose(found, np.where(np.isnan(value), found, value), atol=1e-9, err_msg=name)
    for name in options["shared"]:
        found = getattr(model, name)
        size = abs(found).max(initial=1.0)
        assert_allclose(found - found[0], 0, atol=1e-8 * size, err_msg=name)
    if not options["offsets"]:
        assert not model.state_offset.any()
        assert not model.output_offset.any()
    if options["noise_covariance"] == "diagonal":
        assert not np.triu(model.R, 1).any()
    assert np.isfinite(model.degrees_of_freedom) == (options["noise"] == "student-t")
    assert not model.is_driven or options["switch_on"] or "covariates" in options
    assert (model.lags, model.delay) == (options["lags"] or 0, options["delay"] or 0)
    for index, modes in enumerate(options.get("modes", ())):
        rows = np.flatnonzero(modes >= 0)
        assert_allclose(result.mode_probabilities[index][rows, modes[rows]], 1, atol=1e-9)


@pytest.fixture
def general_kernels(monkeypatch):
    """Compiling for each of the many shapes would take far longer than the fits."""
    monkeypatch.setattr(jit, "_SECONDS_BEFORE_SPECIALISING", np.inf)


@pytest.mark.usefixtures("general_kernels")
@settings(
    max_examples=DRAWS or 40,
    derandomize=not DRAWS,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(calls())
def test_a_fit_is_finite_and_honours_its_options_or_is_refused(call):
    try:
        result = jmls.fit(call.y, call.u, **call.options)
    except jmls.InputError as error:
        event(f"refused: {str(error)[:40]}")
        return
    note(result.warnings)
    assert np.isfinite(result.log_likelihood)
    assert all(np.isfinite(part).all() for part in result.mode_probabilities)
    check_constraints(result, call.options)
