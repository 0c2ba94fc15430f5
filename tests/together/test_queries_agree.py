"""Any mix of features, through everything that takes a model."""

import io
import tempfile
import warnings
from contextlib import chdir, suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from exact import skewed
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from together.features import cases, draws, simulated

import jmls
from jmls.cli import main
from jmls.data.sequences import Data

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning", "error::RuntimeWarning")
# The tracker always merges paths, where `filter` keeps all those of a short sequence.
MERGING = {"atol": 2e-3, "rtol": 2e-3}
N_SIMULATIONS = 300


def command(line, **settings):
    outcome = CliRunner().invoke(main, line.split(), catch_exceptions=False, **settings)
    assert outcome.exit_code == 0, outcome.output
    return outcome.stdout


def compared(model, arguments, **settings):
    try:
        return jmls.compare(model, **arguments, **settings)
    except jmls.InputError as error:
        assume("nothing to compare" not in str(error))
        raise


def first_sequence(case, rows=slice(None)):
    """The arguments for one sequence, and not for a list."""
    return {kind: parts[0][rows] for kind, parts in case.arguments().items()}


@draws(60)
@given(cases())
def test_no_prediction_depends_on_its_own_row_or_a_later_one(case):
    model, first = case.model, case.sequences[0]
    for row in (1, 3, 5, 11):
        is_later = np.arange(len(first["y"]))[:, None] - row
        changed = first | {name: first[name] + 3 * (is_later > 0) for name in ("u", "covariates")}
        changed["y"] = np.where(is_later >= 0, 5 - first["y"], first["y"])
        both = case.arguments(), case.arguments([changed, *case.sequences[1:]])
        one, other = (jmls.filter(model, **given).predictions for given in both)
        assert_allclose(one[0][: row + 1], other[0][: row + 1], atol=1e-9)
        for same, twin in zip(one[1:], other[1:], strict=True):
            assert_allclose(same, twin, **MERGING)

    changed = first | {"y": changed["y"]}
    both = case.arguments([first]), case.arguments([changed])
    for horizon in (1, 3, None):
        one, other = (compared(model, given, warmup=8, horizon=horizon) for given in both)
        # The rows before the first prediction repeat the measurements.
        is_predicted = (one.predictions[0] != first["y"]).all(axis=1) & (is_later[:, 0] > -4)
        rows = is_predicted & (is_later[:, 0] < (horizon or np.inf))
        assume(is_predicted[: row + 1].any())
        rows &= ~np.isnan(first["y"]).any(axis=1)
        assert_allclose(one.predictions[0][rows], other.predictions[0][rows], atol=1e-9)


@draws(60)
@given(cases())
def test_a_tracker_gives_what_filter_gives_and_resumes_from_its_file(case):
    expected = jmls.filter(case.model, **case.arguments(modes=True))
    for index, sequence in enumerate(case.sequences):
        tracker, given = jmls.Tracker(case.model), case.arguments([sequence])
        for t, mode in enumerate(sequence["modes"]):
            if t == case.seed % 7:
                tracker = jmls.Tracker.from_dict(tracker.to_dict())
            now = tracker.update(**{k: part[0][t : t + 1] for k, part in given.items()}, mode=mode)
            for name in ("state_mean", "state_covariance", "prediction", "prediction_covariance"):
                assert_allclose(
                    getattr(now, name), getattr(expected, f"{name}s")[index][t], **MERGING
                )
            assert_allclose(now.log_density, expected.log_densities[index][t], **MERGING)
            assert_allclose(
                now.mode_probabilities, expected.mode_probabilities[index][t], **MERGING
            )


@draws(40)
@given(cases(), st.sampled_from([1e7, 1e5, 1.0]), st.sampled_from([1e18, 1.0]))
def test_no_query_gives_a_negative_variance_in_silence(case, condition, breadth):
    model, given = skewed(case.model, condition), first_sequence(case)
    model = model.replace(P1=breadth * model.P1)

    def filtered():
        found = jmls.filter(model, **given)
        return found.state_covariances, found.prediction_covariances

    def smoothed():
        return [jmls.smooth(model, **given).state_covariances]

    def tracked():
        tracker, rows = jmls.Tracker(model), range(len(given["y"]))
        found = [tracker.update(**first_sequence(case, slice(t, t + 1))) for t in rows]
        return [c for now in found for c in (now.state_covariance, now.prediction_covariance)]

    for query in (filtered, smoothed, tracked):
        with warnings.catch_warnings(record=True) as told, suppress(jmls.InputError):
            warnings.simplefilter("always", jmls.FitWarning)
            is_negative = any((np.einsum("...ii->...i", each) < 0).any() for each in query())
            assert is_negative == any("variances negative" in str(note.message) for note in told)


@draws(15)
@given(cases())
def test_a_model_predicts_its_own_simulations(case):
    model, rng = case.model, np.random.default_rng(case.seed)
    planned = simulated(model, 7, rng)
    runs = [
        model.simulate(planned["u"], covariates=planned["covariates"], seed=rng)
        for _ in range(N_SIMULATIONS)
    ]
    y, modes = np.array([run.y for run in runs]), np.array([run.modes for run in runs])
    given = case.arguments([planned | {"y": each} for each in y])
    limit = 5.5 / np.sqrt(N_SIMULATIONS)

    seen = jmls.filter(model, **given)
    variances = np.einsum("stii->sti", np.array(seen.prediction_covariances))
    errors = ((y - seen.predictions) / np.sqrt(variances))[:, model.lags + model.delay :]
    assert (abs(errors.mean(axis=0)) < limit).all()
    assert abs(errors.var() - 1) < 0.3
    surplus = np.eye(model.n_modes)[modes] - seen.mode_probabilities
    assert (abs(surplus.mean(axis=0)) < limit / 2).all()

    from_rest = jmls.compare(model, **case.arguments([planned]), warmup=0, n_paths=4000)
    assert (abs(from_rest.predictions[0] - y.mean(axis=0)) < limit * y.std(axis=0)).all()


@draws(60)
@given(cases())
def test_the_modes_are_one_chain_through_all_rows(case):
    model, given = case.model, case.arguments(modes=True)
    smoothed, filtered = jmls.smooth(model, **given), jmls.filter(model, **given)
    total = sum(part.sum() for part in filtered.log_densities)
    assert jmls.log_likelihood(model, **given) == pytest.approx(total, abs=0.1)
    for index, path in enumerate(jmls.most_probable_modes(model, **given)):
        known, shares = case.sequences[index]["modes"], smoothed.mode_probabilities[index]
        assert (model.Pi[path[:-1], path[1:]] > 0).all()
        assert_array_equal(path[known >= 0], known[known >= 0])
        assert_allclose(shares[-1], filtered.mode_probabilities[index][-1], **MERGING)
        if case.features["chain"] == "stuck":
            assert_allclose(shares - shares[-1], 0, atol=1e-6)


@draws(40)
@given(cases())
def test_compare_agrees_with_filter_and_with_forecast(case):
    model, given, y = case.model, first_sequence(case), case.sequences[0]["y"]
    seen = jmls.filter(model, **given)
    spreads = np.sqrt(np.einsum("tii->ti", seen.prediction_covariances))
    ahead = compared(model, given, warmup=6, horizon=1, n_paths=2000).predictions
    # One Gaussian for each mode stands in for the filter's mixture where a gate reads the state.
    assert not (abs(ahead - seen.predictions) > 0.2 * spreads)[6:].any()

    assume(not (model.lags and np.isnan(y[8 - model.lags : 8]).any()))
    future = {f"future_{k}": v for k, v in first_sequence(case, slice(8, None)).items() if k != "y"}
    past = first_sequence(case, slice(8))
    coming = jmls.forecast(model, **past, **future, n_steps=len(y) - 8)
    free_run = compared(model, given, warmup=8, n_paths=4000).predictions[8:]
    assert (abs(free_run - coming.mean) < 0.06 * (coming.upper - coming.lower)).all()


@draws(40)
@given(cases())
def test_the_system_for_python_control_keeps_the_equations_in_the_likeliest_mode(case):
    model, rng = case.model, np.random.default_rng(0)
    u, x = (rng.normal(size=(12, n)) for n in (model.n_plain_inputs, model.n_covariates))
    data = Data.unmeasured(u, x, model.n_outputs)
    system, found = model.to_control(switching=True), []
    state, states = np.zeros(system.nstates), []
    for inputs in np.hstack([u, x]):
        found.append(system.output(0, state, inputs))
        states.append(state := system.dynamics(0, state, inputs))
    y, modes = np.array(found), np.array(states)[:, -1].astype(int) - 1
    rows, nz = model.layout.rows(replace(data, y=y)), model.n_states
    z = np.array(states)[:, :nz]
    for t in range(model.lags + model.delay + 1, len(y)):
        k, acting = modes[t], rows.u[t]
        given = {"u": acting[: u.shape[1]], "y": y[t - 1], "covariates": x[t]}
        given["state"] = acting[u.shape[1] :] if model.lags else z[t - 1]
        law = model.transition_matrix(**{name: v for name, v in given.items() if v.size})
        assert law[modes[t - 1]].argmax() == k
        moved = model.A[k] @ z[t - 1] + model.B[k] @ rows.u[t - 1] + model.state_offset[k]
        assert_allclose(z[t], moved, atol=1e-9)
        assert_allclose(y[t], model.C[k] @ z[t] + model.D[k] @ acting + model.output_offset[k])


@draws(30)
@given(cases())
def test_the_commands_give_what_python_gives_for_a_saved_model(case):
    model, given = case.model, case.arguments()
    seen, outputs = jmls.filter(model, **given), list(case.table(case.sequences[0])["y"])
    predicted = [f"{name}_predicted" for name in outputs]
    modes = [f"p_mode_{mode}" for mode in range(model.n_modes)]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        model.save("model.json")
        assert jmls.Model.load("model.json") == model
        case.write_log("log.csv")
        command("apply model.json log.csv --sequence run --time time --out modes.csv")
        table = pd.read_csv("modes.csv")
        assert_allclose(table[predicted], np.vstack(seen.predictions), atol=1e-9)
        smoothed = jmls.smooth(model, **given).mode_probabilities
        assert_allclose(table[modes], np.vstack(smoothed), atol=1e-9)

        case.write_log("mixed.csv", interleaved=True)
        with open("mixed.csv") as file:
            answers = command("apply model.json - --sequence run", input=file.read())
        table = pd.read_csv(io.StringIO(answers)).sort_values("sequence", kind="stable")
        assert_allclose(table[predicted], np.vstack(seen.predictions), **MERGING)
        assert_allclose(table[modes], np.vstack(seen.mode_probabilities), **MERGING)

        expected = compared(model, given, warmup=6)
        assert str(expected) in command("compare model.json log.csv --sequence run --warmup 6")
