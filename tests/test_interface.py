"""The public interface, called as users call it."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from motor import MOTOR, TWO_SENSORS, run, share_recovered
from numpy.testing import assert_allclose, assert_array_equal

import jmls

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::jmls.FitWarning")

DATA, PAIR = run(), run(TWO_SENSORS)
ORDER = {"n_modes": 2, "n_states": 1}
each_method = pytest.mark.parametrize("method", ["auto", "em", "rb-psaem", "psaem", "psem"])


@pytest.fixture(scope="module")
def result():
    return jmls.fit(DATA.y, DATA.u, **ORDER, offsets=False, shared=("R",), seed=0)


def short_fit(y, u, init=TWO_SENSORS, method="rb-psaem", **settings):
    return jmls.fit(y, u, init=init, method=method, n_iterations=10, **settings)


def assert_beats(truth, result, y, u, **known):
    assert result.log_likelihood > jmls.log_likelihood(truth, y, u, **known)


def test_a_fit_from_data_alone_finds_the_system(result):
    assert result.converged
    assert not result.warnings
    assert_beats(MOTOR, result, DATA.y, DATA.u)
    assert (jmls.h2_error(result.model, MOTOR) < 0.04).all()
    assert share_recovered(result.mode_probabilities, DATA.modes) > 0.9
    assert result.model.R[0] == result.model.R[1]
    assert not result.model.state_offset.any()
    assert not result.model.output_offset.any()


def test_the_criteria_count_parameters_net_of_the_basis(result):
    assert result.n_parameters == 2 * 5 + 1 + 2 - 1  # A B C D Q, R, Pi, the state's scale
    assert result.aic == pytest.approx(24 - 2 * result.log_likelihood)
    assert result.bic == pytest.approx(12 * np.log(300) - 2 * result.log_likelihood)


def test_a_result_prints_and_plots(result):
    for text in ("converged", "poles", "gain", "noise", "dwell", "AIC", f"BIC {result.bic:.1f}"):
        assert text in str(result)
    figure = result.plot()
    assert pyplot.gcf() is figure  # so that pyplot.show() and notebooks show it
    drawn = np.concatenate([line.get_ydata() for line in figure.axes[0].lines])
    assert np.isin(DATA.y, drawn).all()
    pyplot.close(figure)


def test_a_result_can_go_to_another_process(result):
    for twin in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert twin.model == result.model
        assert twin.summary() == result.summary()


@each_method
def test_running_out_of_iterations_is_not_convergence(method):
    start = MOTOR.replace(A=[[[0.1]], [[-0.3]]], R=[[[1.0]]] * 2)
    result = jmls.fit(DATA.y, DATA.u, init=start, method=method, n_iterations=1)
    assert not result.converged
    assert "NOT converged" in result.summary()


@each_method
def test_each_method_improves_on_a_rough_start(method):
    start = MOTOR.replace(A=[[[0.7]], [[0.3]]], B=[[[0.3]], [[0.4]]], Q=10 * MOTOR.Q, R=9 * MOTOR.R)
    result = jmls.fit(DATA.y, DATA.u, init=start, method=method, n_iterations=60, fixed={"D": 0})
    assert (jmls.h2_error(result.model, MOTOR) < 0.5 * jmls.h2_error(start, MOTOR)).all()
    assert not result.model.D.any()
    assert result.history.models[-1] == result.model


def test_the_seed_decides_the_result_and_the_cores_do_not():
    one, two = (jmls.fit(DATA.y, DATA.u, **ORDER, seed=3, n_jobs=n).model for n in (1, 2))
    assert one == two
    first, again, other = (short_fit(PAIR.y, PAIR.u, seed=seed).model for seed in (1, 1, 2))
    assert first == again != other


def test_a_model_survives_its_file_and_goes_to_python_control(result, tmp_path):
    result.model.save(tmp_path / "model.json")
    model = jmls.Model.load(str(tmp_path / "model.json"))
    assert model == result.model
    assert_allclose([s.dcgain() for s in model.to_control()], model.static_gains().ravel())


def test_what_a_model_says_about_data():
    posterior = jmls.smooth(MOTOR, DATA.y, DATA.u, method="rb-cpf-as", n_particles=3, n_sweeps=50)
    assert np.mean(posterior.mode_probabilities.argmax(axis=1) == DATA.modes) > 0.9
    assert np.std(posterior.state_means - DATA.states) < np.std(DATA.y - DATA.states)
    assert np.mean(jmls.most_probable_modes(MOTOR, DATA.y, DATA.u) == DATA.modes) > 0.9
    value = jmls.log_likelihood(MOTOR, DATA.y, DATA.u, seed=0)
    assert not value.exact
    assert 0 < value.standard_error < 0.5
    assert jmls.filter(MOTOR, DATA.y, DATA.u).log_densities.sum() == pytest.approx(value, abs=0.5)
    ahead = jmls.forecast(MOTOR, DATA.y[:20], DATA.u[:20], future_u=DATA.u[20:], level=0.8)
    assert 0.7 < np.mean((ahead.lower < DATA.y[20:]) & (DATA.y[20:] < ahead.upper)) < 0.9


def test_select_order_ranks_the_true_order_first():
    ranking = jmls.select_order(DATA.y, DATA.u, n_modes=[1, 2], n_states=range(2), offsets=False)
    assert len(ranking.table) == 4
    assert ranking.table["bic"].is_monotonic_increasing
    assert ranking.table.iloc[0][["n_modes", "n_states", "held_out_rank"]].tolist() == [2, 1, 1]
    assert ranking.best.bic == ranking.table["bic"].iloc[0]


def read_only(array):
    array = array.copy()
    array.setflags(write=False)
    return array


# Whole numbers up to 255, which every one of these forms holds exactly.
COUNTS = [np.round(100 + 25 * array[:100]) for array in (PAIR.y, PAIR.u)]
FORMS = {
    **{
        dtype: lambda array, dtype=dtype: array.astype(dtype)
        for dtype in ("uint8", "int16", "int64", "float16", "float32", "longdouble", ">f8", "O")
    },
    "fortran": np.asfortranarray,
    "strided": lambda array: np.repeat(array, 2, axis=0)[::2],
    "reversed": lambda array: array[::-1].copy()[::-1],
    "read-only": read_only,
    "nested lists": np.ndarray.tolist,
    "masked integers": lambda array: np.ma.array(array, dtype=int),
    "data frame": pd.DataFrame,
    "nullable integers": lambda array: pd.DataFrame(array).astype("Int64"),
    "dated": lambda array: pd.DataFrame(array, pd.date_range("2024-01-01", periods=len(array))),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_any_real_dtype_or_layout_gives_the_same_result(form):
    y, u = map(form, COUNTS)
    expected = short_fit(*COUNTS, offsets=True).model
    assert short_fit(y, u, offsets=True, dt=1).model == expected
    assert jmls.log_likelihood(expected, y, u) == jmls.log_likelihood(expected, *COUNTS)
    assert_array_equal(np.asarray(y, dtype=float), COUNTS[0])  # and is left as it was


def test_a_switch_as_input():
    on = PAIR.u > 0
    assert short_fit(PAIR.y, on).model == short_fit(PAIR.y, on.astype(float)).model


def test_pandas_names_are_kept_and_decide_the_order_of_columns():
    table = pd.DataFrame(np.hstack([PAIR.y, PAIR.u]), columns=["speed", "current", "voltage"])
    table = table.astype("Float64")
    table.loc[7, "speed"] = pd.NA
    result = short_fit(table[["speed", "current"]], table["voltage"])
    assert result.model.output_names == ("speed", "current")
    assert "voltage" in result.summary()
    y = PAIR.y.copy()
    y[7, 0] = np.nan
    swapped = jmls.log_likelihood(result.model, table[["current", "speed"]], table[["voltage"]])
    assert swapped == jmls.log_likelihood(result.model, y, PAIR.u)


def test_several_sequences_of_any_lengths():
    runs = [run(n_steps=length, seed=length) for length in (170, 1, 2, 130)]
    ys, us = [r.y[:, 0] for r in runs], [r.u for r in runs]
    result = jmls.fit(ys, us, **ORDER)
    assert_beats(MOTOR, result, ys, us)
    assert [p.shape for p in result.mode_probabilities] == [(len(y), 2) for y in ys]
    assert [len(means) for means in jmls.smooth(MOTOR, ys, us).state_means] == [170, 1, 2, 130]
    known = [r.modes for r in runs]
    each = [jmls.log_likelihood(MOTOR, r.y, r.u, modes=r.modes) for r in runs]
    assert jmls.log_likelihood(MOTOR, ys, us, modes=known) == pytest.approx(sum(each))


def test_a_list_of_one_sequence_gives_lists():
    alone, listed = short_fit(PAIR.y, PAIR.u), short_fit([PAIR.y], [PAIR.u])
    assert listed.model == alone.model
    assert_array_equal(listed.mode_probabilities, [alone.mode_probabilities])


def test_all_modes_known_is_least_squares_in_each():
    result = jmls.fit(PAIR.y, PAIR.u, n_modes=2, n_states=0, modes=PAIR.modes)
    assert_array_equal(result.mode_probabilities, np.eye(2)[PAIR.modes])
    for mode in range(2):
        rows = PAIR.modes == mode
        regressors = np.c_[PAIR.u[rows], np.ones(rows.sum())]
        slope, constant = solution = np.linalg.lstsq(regressors, PAIR.y[rows])[0]
        errors = PAIR.y[rows] - regressors @ solution
        assert_allclose(result.model.D[mode, :, 0], slope, atol=1e-4)
        assert_allclose(result.model.output_offset[mode], constant, atol=1e-4)
        assert_allclose(result.model.R[mode], errors.T @ errors / rows.sum(), rtol=1e-3)


@pytest.mark.parametrize("unknown", [-1, np.nan])
@pytest.mark.parametrize("swap", [0, 1])
def test_a_few_known_modes_are_kept_and_set_the_labels(swap, unknown):
    labels, is_known = DATA.modes ^ swap, np.arange(300) % 30 == 0
    result = jmls.fit(DATA.y, DATA.u, **ORDER, modes=np.where(is_known, labels, unknown))
    assert_allclose(result.mode_probabilities[is_known], np.eye(2)[labels[is_known]])
    assert np.mean(result.mode_probabilities.argmax(axis=1) == labels) > 0.9


@each_method
def test_fixed_entries_stay_and_shared_matrices_are_equal(method):
    fixed = {"D": 0, "C": [[1], [np.nan]], "R": [[np.nan, 0], [0, np.nan]], "B": TWO_SENSORS.B}
    model = short_fit(PAIR.y, PAIR.u, method=method, fixed=fixed, shared=["Q", "C"]).model
    assert not model.D.any()
    assert_array_equal(model.B, TWO_SENSORS.B)
    assert_array_equal(model.R[:, 0, 1], 0)
    assert_array_equal(model.C[:, 0], 1)
    assert model.C[0, 1] == model.C[1, 1] != -0.5
    assert model.C[0, 1] == pytest.approx(-0.5, abs=0.03)
    assert model.Q[0] == model.Q[1] != TWO_SENSORS.Q[0]
    assert model.R[0, 0, 0] != model.R[1, 0, 0]


def test_a_fixed_sensor_gives_the_state_its_units():
    fixed = {"C": 1000, "D": 0, "output_offset": 0}
    result = jmls.fit(DATA.y, DATA.u, **ORDER, fixed=fixed, shared=("Q", "R"))
    assert_beats(MOTOR, result, DATA.y, DATA.u)
    assert_allclose(np.sort(result.model.B.ravel()), [2e-4, 3e-4], rtol=0.1)


def test_a_shared_slope_with_known_modes_is_pooled_least_squares():
    shared = ("D", "R")
    model = jmls.fit(DATA.y, DATA.u, n_modes=2, n_states=0, modes=DATA.modes, shared=shared).model
    slope, *constants = np.linalg.lstsq(np.c_[DATA.u, np.eye(2)[DATA.modes]], DATA.y)[0]
    assert_allclose(model.D[:, 0], [slope] * 2, atol=1e-4)
    assert_allclose(model.output_offset, constants, atol=1e-4)


# Switching second-order autoregressions in companion form: only the first state is disturbed.
RINGING = jmls.Model(
    A=[[[1.6, -0.8], [1, 0]], [[-0.5, -0.6], [1, 0]]],
    C=[[[1, 0]]] * 2,
    Q=[[[1, 0], [0, 0]]] * 2,
    R=[[[0.05]]] * 2,
    Pi=MOTOR.Pi,
)


@pytest.mark.parametrize("start", [{"n_modes": 2, "n_states": 2}, {"init": RINGING}])
def test_singular_process_noise_and_no_input(start):
    data = RINGING.simulate(n_steps=300)
    fixed = {"A": [[np.nan, np.nan], [1, 0]], "C": [1, 0], "Q": [[np.nan, 0], [0, 0]]}
    method = "rb-psaem" if "init" in start else "auto"
    result = jmls.fit(data.y, **start, method=method, fixed=fixed, offsets=False)
    assert result.model.n_inputs == 0
    assert_beats(RINGING, result, data.y, None)
    assert_array_equal(result.model.Q[:, 1], 0)
    assert_allclose(np.sort(result.model.A[:, 0], axis=0), np.sort(RINGING.A[:, 0], 0), atol=0.15)


def test_no_process_noise_at_all():
    truth = MOTOR.replace(Q=0 * MOTOR.Q)
    data = run(truth)
    result = jmls.fit(data.y, data.u, **ORDER, fixed={"Q": 0, "D": 0}, offsets=False)
    assert not result.model.Q.any()
    assert (jmls.h2_error(result.model, truth) < 0.03).all()


def test_a_switching_var_has_no_state_and_lagged_outputs_as_inputs():
    rng = np.random.default_rng(0)
    turns = np.array([[[0.7, 0.5], [-0.5, 0.7]], [[0.2, -0.8], [0.8, 0.2]]])
    y = rng.standard_normal((301, 2))
    for t, mode in enumerate(DATA.modes):
        y[t + 1] += turns[mode] @ y[t]
    result = jmls.fit(y[1:], y[:-1], n_modes=2, n_states=0)
    assert result.log_likelihood.exact
    assert_allclose(result.model.D[np.argsort(-result.model.D[:, 0, 0])], turns, atol=0.15)
    assert jmls.smooth(result.model, y[1:], y[:-1]).state_means.shape == (300, 0)


def test_offsets_are_on_for_a_fit_from_data_alone():
    truth = MOTOR.replace(output_offset=[[20], [21]], state_offset=[[0.1], [-0.2]])
    data = run(truth)
    result = jmls.fit(data.y, data.u, **ORDER)
    assert_beats(truth, result, data.y, data.u)
    assert (jmls.h2_error(result.model, truth) < 0.05).all()


def with_entry(array, value):
    array = array.astype(type(value))
    array[3] = value
    return array


BAD_FIT_ARGUMENTS = [
    ("y", None),
    ("y", []),
    ("y", "log.csv"),
    ("y", DATA.y[:-1]),
    ("y", DATA.y.T),
    ("y", DATA.y[None]),
    ("y", DATA.y * 1j),
    ("y", DATA.y * np.nan),
    ("y", with_entry(DATA.y, np.inf)),
    ("y", pd.DataFrame({"note": ["a"] * 300})),
    ("y", pd.Series(pd.date_range("2024-01-01", periods=300))),
    ("u", with_entry(DATA.u, np.nan)),
    ("u", np.ma.masked_greater(DATA.u, 1)),
    ("u", [DATA.u, DATA.u]),
    ("n_modes", None),
    ("n_modes", 0),
    ("n_modes", 2.5),
    ("n_modes", [1, 2]),
    ("n_modes", 10**7),
    ("n_states", -1),
    ("n_states", "1"),
    ("n_states", 10**5),
    ("init", "model.json"),
    ("init", TWO_SENSORS),
    ("method", "gibbs"),
    ("fixed", ["D"]),
    ("fixed", {"E": 0}),
    ("fixed", {"A": np.eye(2)}),
    ("fixed", {"R": 0}),
    ("fixed", {"Q": -1}),
    ("fixed", {"Pi": 0.7}),
    ("shared", ("S",)),
    ("shared", 1),
    ("offsets", "no"),
    ("modes", DATA.modes[:-1]),
    ("modes", DATA.modes + 1),
    ("modes", DATA.modes / 2),
    ("seed", -1),
    ("seed", 0.5),
    ("n_iterations", -1),
    ("n_particles", 1),
    ("effort", 0),
    ("effort", np.nan),
    ("n_jobs", 0),
    ("without", ["luck"]),
]


@pytest.mark.parametrize(("name", "value"), BAD_FIT_ARGUMENTS)
def test_a_bad_argument_of_fit_is_named(name, value):
    with pytest.raises(ValueError, match=rf"\b{name}\b"):
        jmls.fit(**{"y": DATA.y, "u": DATA.u, **ORDER, name: value})


@pytest.mark.parametrize(
    ("function", "name", "value"),
    [
        (jmls.log_likelihood, "model", "model.json"),
        (jmls.log_likelihood, "y", PAIR.y),
        (jmls.log_likelihood, "u", None),
        (jmls.filter, "n_particles", 0),
        (jmls.smooth, "method", "rb-psaem"),
        (jmls.smooth, "n_sweeps", 0),
        (jmls.most_probable_modes, "modes", DATA.modes + 1),
        (jmls.forecast, "future_u", None),
        (jmls.forecast, "future_u", PAIR.y),
        (jmls.forecast, "level", 95),
    ],
)
def test_a_bad_argument_of_a_query_is_named(function, name, value):
    with pytest.raises(ValueError, match=rf"\b{name}\b"):
        function(**{"model": MOTOR, "y": DATA.y, "u": DATA.u, name: value})


@pytest.mark.parametrize(
    ("name", "value"), [("n_modes", []), ("n_modes", [0, 1]), ("n_states", "1-2"), ("holdout", 1)]
)
def test_a_bad_argument_of_select_order_is_named(name, value):
    with pytest.raises(ValueError, match=rf"\b{name}\b"):
        jmls.select_order(DATA.y, DATA.u, **{"n_modes": [1], "n_states": [0], name: value})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("A", [[0.5]]),
        ("B", np.ones((2, 3, 1))),
        ("C", [[[np.nan]]] * 2),
        ("Q", -MOTOR.Q),
        ("R", 0 * MOTOR.R),
        ("Pi", MOTOR.Pi.T),
        ("p1", [1, 1]),
    ],
)
def test_a_bad_matrix_is_named(name, value):
    with pytest.raises(ValueError, match=rf"\b{name}\b"):
        MOTOR.replace(**{name: value})
