"""Any mix of features, through `fit` and everything that takes its result."""

import shlex
import tempfile
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from exact import skewed
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from together.features import cases, draws

import jmls
from jmls.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning", "error::RuntimeWarning")
LENGTHS = [120], [70, 2, 50]
BRIEF = {"effort": 0.25, "n_jobs": 1}


def focus_for(case, wanted):
    has_input = case.model.n_plain_inputs or case.model.n_covariates
    return wanted if has_input and case.structure["noise"] == "gaussian" else "prediction"


def assert_is_well_conditioned(result, given):
    """The states' correlations over the data must leave each state a part of its own."""
    filtered = jmls.filter(result.model, **given)
    means, covariances = np.vstack(filtered.state_means), np.vstack(filtered.state_covariances)
    assert np.einsum("tii->ti", covariances).min(initial=0) >= 0
    assert np.nanmin(np.einsum("tii->ti", np.vstack(filtered.prediction_covariances))) > 0
    if result.model.n_states > 1:
        moments = result.model.P1 + covariances.mean(axis=0) + np.cov(means.T)
        sizes = np.sqrt(np.diag(moments))
        assert np.linalg.cond(moments / np.outer(sizes, sizes)) < 1e8


@draws(6)
@given(cases(LENGTHS), st.sampled_from(["prediction", "simulation", "em"]))
def test_a_fit_from_a_start_in_a_bad_basis_returns_a_good_one(case, kind):
    assume(case.model.n_states > 1)
    focus = "prediction" if kind == "em" else focus_for(case, kind)
    given, settings = case.arguments(), {"method": "em"} if kind == "em" else BRIEF
    start = skewed(case.model, 1e5)
    result = jmls.fit(**given, init=start, focus=focus, n_iterations=5, **settings)
    assert_is_well_conditioned(result, given)


def invariant_and_shifted(case, distance):
    """Return the case with a model that is the same at every origin, and that case far away.

    With states, the first becomes a fixed integrator. Otherwise the offsets take up the shift.
    """
    model, shift = case.model, distance * np.array([1.0, -0.5])[: case.model.n_outputs]
    in_drivers = np.zeros(model.n_drivers)
    in_drivers[model.layout.lagged_outputs] = in_drivers[model.layout.last_outputs] = shift
    if model.n_states:
        A, C = np.full(model.A.shape, np.nan), np.full(model.C.shape, np.nan)
        A[..., 0], C[..., 0] = np.eye(model.n_states)[0], shift / distance
        fixed = {"A": A, "C": C}
        given = {name: np.where(np.isnan(v), getattr(model, name), v) for name, v in fixed.items()}
        near = model.replace(**given, state_weights=None)
        far = near.replace(m1=near.m1 + distance * np.eye(model.n_states)[0])
    else:
        fixed, near = {}, model.replace(output_offset=model.output_offset + 0.1)
        level = shift - model.D @ in_drivers[: model.n_inputs]
        far = near.replace(output_offset=near.output_offset + level)
    far = far.replace(driver_centres=far.driver_centres + in_drivers)
    moved = [each | {"y": each["y"] + shift} for each in case.sequences]
    return fixed, replace(case, model=near), replace(case, model=far, sequences=moved)


@draws(20)
@given(cases(LENGTHS))
def test_a_fit_does_not_depend_on_the_origin_where_the_model_does_not(case):
    fixed, *both = invariant_and_shifted(case, 5e6)
    near, far = (
        jmls.fit(**each.arguments(), init=each.model, fixed=fixed, method="em", n_iterations=2)
        for each in both
    )
    assert far.log_likelihood == pytest.approx(near.log_likelihood, abs=0.05)
    for name in ("A", "Q", "R"):
        assert_allclose(getattr(far.model, name), getattr(near.model, name), rtol=0.01, atol=1e-3)


@draws(20)
@given(cases(LENGTHS), st.sampled_from(["prediction", "simulation", "em"]), st.booleans())
def test_a_fit_prints_has_intervals_and_is_the_model_that_it_reports(case, kind, is_pinned):
    model, focus = case.model, "prediction" if kind == "em" else focus_for(case, kind)
    settings = {"method": "em"} if kind == "em" else BRIEF
    given = case.arguments(modes=focus == "prediction")
    fixed = {"C": model.C[0]} if is_pinned and model.n_states else {}
    result = jmls.fit(**given, init=model, fixed=fixed, focus=focus, n_iterations=20, **settings)
    assert_is_well_conditioned(result, given)
    fitted = jmls.Model.from_dict(result.model.to_dict())
    assert fitted == result.model
    for name in ("lags", "delay", "dt", "output_names", "covariate_names"):
        assert getattr(fitted, name) == getattr(model, name)
    assert result.log_likelihood == pytest.approx(jmls.log_likelihood(fitted, **given), abs=1e-6)
    # The search's own likelihood is then exact too, unless a mode that it prunes cannot come back.
    if not fitted.n_states and fitted.Pi.all():
        assert result.history.log_likelihoods[-1] == pytest.approx(result.log_likelihood, abs=1e-4)

    assert "nan" not in str(result)
    table = result.intervals()
    assert (table.flag[table[["lower", "upper"]].isna().any(axis=1)] != "").all()
    assert not ((table.lower > table.estimate) | (table.upper < table.estimate)).any()
    for drawn in result.draw_models(2, method="bootstrap"):
        assert np.isfinite(jmls.log_likelihood(drawn, **given))
        assert_allclose(drawn.C, np.broadcast_to(fixed.get("C", drawn.C), drawn.C.shape))


@draws(30)
@given(cases(LENGTHS), st.sampled_from(["rb-cpf-as", "cpf-as"]))
def test_the_parts_take_a_step_as_fit_does_or_refuse_as_it_does(case, method):
    given = case.arguments(modes=True)
    # A fit first moves the drivers' centres to their means, which counts where they have no value.
    model = jmls.fit(**given, init=case.model, method="em", n_iterations=0).model
    in_fit = {"rb-cpf-as": "rb-psaem", "cpf-as": "psaem"}[method]
    try:
        expected = jmls.fit(**given, init=model, method=in_fit, n_iterations=1).model
    except jmls.InputError:
        with pytest.raises(jmls.InputError, match=r"follows the state|Student-t"):
            jmls.m_step(jmls.Sampler(**given, method=method).sweep(model).statistics, model)
        return
    sweep = jmls.Sampler(**given, method=method).sweep(model)
    along_path = jmls.e_step(model, **given | {"modes": sweep.path})
    pairs = [(sweep.statistics, expected)]
    for statistics, modes in (
        (jmls.e_step(model, **given), given["modes"]),
        (along_path, sweep.path),
    ):
        em = jmls.fit(**given | {"modes": modes}, init=model, method="em", n_iterations=1)
        pairs.append((statistics, em.model))
    for statistics, expected in pairs:
        found = jmls.m_step(statistics, model)
        assert found == jmls.Model.from_dict(found.to_dict())
        # A mode with hardly any rows has no determinate matrices.
        is_clear = statistics.counts > 15
        for name in ("A", "C", "D", "Q", "R", "output_offset"):
            own, theirs = (getattr(each, name)[is_clear] for each in (found, expected))
            assert_allclose(own, theirs, rtol=1e-3, atol=1e-4, err_msg=name)
        assert_allclose(found.Pi[is_clear], expected.Pi[is_clear], atol=1e-2)
    if model.degrees_of_freedom == np.inf:
        shapes = [states.shape for states in sweep.draw_states()]
        assert shapes == [(len(each["y"]), model.n_states) for each in case.sequences]


@draws(6)
@given(cases(LENGTHS), st.sampled_from(["prediction", "simulation"]))
def test_jmls_fit_gives_the_model_and_the_report_of_python(case, focus):
    tables = [case.table(each) for each in case.sequences]
    given = {kind: [table[kind] for table in tables] for kind in tables[0]}
    given = {kind: parts for kind, parts in given.items() if parts[0].shape[1]}
    settings = case.structure | {"focus": focus_for(case, focus)}
    result = jmls.fit(**given, **settings, **BRIEF, dt=case.model.dt)
    assert_is_well_conditioned(result, given)

    line = shlex.split("fit log.csv --sequence run --time time --effort 0.25 --jobs 1 --out fit")
    for kind, option in (("y", "--outputs"), ("u", "--inputs"), ("covariates", "--covariates")):
        line += [option, ",".join(given[kind][0])] if kind in given else []
    for name, value in settings.items():
        option = f"--{name.removeprefix('n_').replace('_', '-')}"
        line += [option, ",".join(map(str, np.ravel(value)))] if value is not None else []
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        case.write_log("log.csv")
        outcome = CliRunner().invoke(main, line, catch_exceptions=False)
        assert outcome.exit_code == 0, outcome.output
        assert jmls.Model.load("fit/model.json") == result.model
        modes = pd.read_csv("fit/modes.csv").filter(like="p_mode_")
        assert_allclose(modes, np.vstack(result.mode_probabilities), atol=1e-9)
        assert str(result).partition("\n\nWarning")[0] in outcome.stdout
        assert "<img" in Path("fit/report.html").read_text("utf-8")
