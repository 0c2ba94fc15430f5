"""A fit that is made again is the same estimator, and no fit leaves a trace in the process."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
from motor import MOTOR, run
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import jmls
from jmls.estimation.uncertainty import bootstrap
from jmls.evaluation import baseline, evaluated_fit
from jmls.evaluation.held_out import fit_and_score
from jmls.evaluation.splits import Split
from jmls.fitting.fit import read_arguments
from jmls.plotting.style import styled
from jmls.support.process_settings import numerical_search

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
LEVELS = jmls.Model(output_offset=[[0], [3]], R=[[[1]]] * 2, Pi=[[0.95, 0.05], [0.1, 0.9]])
RUN = LEVELS.simulate(n_steps=300)


def spy(monkeypatch, module, name):
    """The results of all calls of a function."""
    results, function = [], getattr(module, name)
    monkeypatch.setattr(
        module, name, lambda *a, **k: results.append(function(*a, **k)) or results[-1]
    )
    return results


def test_the_bootstrap_of_a_free_run_fit_has_the_spread_of_such_fits():
    # With process noise, a fit of the free run is far less efficient than the likelihood's.
    truth = jmls.Model(D=[[[1.0, 0.9, 0.0]]], R=[[[0.25]]], lags=1)
    u = np.random.default_rng(1).standard_normal(300)
    settings = {"n_modes": 1, "lags": 1, "focus": "simulation", "n_jobs": 1}
    fits = [jmls.fit(truth.simulate(u, seed=seed).y, u, **settings) for seed in range(2, 62)]
    drawn = [model for fit in fits[:4] for model in fit.draw_models(20, method="bootstrap")]
    within = np.reshape([model.D[0, 0, 0] for model in drawn], (4, 20)).std(axis=1, ddof=1).mean()
    assert within == pytest.approx(np.std([fit.model.D[0, 0, 0] for fit in fits]), rel=0.25)


def test_refits_keep_the_focus_and_the_priors(monkeypatch):
    solutions, data = spy(monkeypatch, bootstrap, "solve"), run()
    for settings in ({"focus": "simulation"}, {"dwell_time": 30.0}):
        jmls.fit(data.y, data.u, init=MOTOR, **settings).draw_models(1, method="bootstrap")
        assert settings.items() <= vars(solutions[-1].problem.specification).items()


@pytest.mark.parametrize(
    "settings",
    [
        {"init": LEVELS.replace(degrees_of_freedom=4)},
        {"n_modes": 2, "n_states": 0, "fixed": {"degrees_of_freedom": 4}},
    ],
)
def test_the_one_mode_model_differs_only_in_its_modes(settings, monkeypatch, tmp_path):
    own, baselines = (spy(monkeypatch, module, "solve") for module in (evaluated_fit, baseline))
    specification, data = read_arguments(RUN.y, **settings)
    fit_and_score(specification, Split.last_share(data, 0.25))
    fits = own + baselines
    assert [fit.model.n_modes for fit in fits] == [2, 1]
    assert all(np.isfinite(fit.model.degrees_of_freedom) for fit in fits)
    assert "fixed" not in settings or fits[1].model.degrees_of_freedom == 4


def test_later_edits_to_the_arguments_change_nothing():
    R, shared, y = np.ones((1, 1)), ["output_offset"], RUN.y.copy()
    results = [jmls.fit(y, init=LEVELS, fixed={"R": R}, shared=shared) for _ in range(2)]
    before = results[0].draw_models(2, method="bootstrap")
    R[:], shared[:], y[:] = 9, [], 0
    assert results[1].draw_models(2, method="bootstrap") == before


def test_held_out_labels_do_not_count_in_the_choice_of_order():
    wrong = np.r_[RUN.modes[:225], 1 - RUN.modes[225:]]
    one, other = (
        jmls.select_order(RUN.y, n_modes=2, n_states=0, modes=modes).table
        for modes in (RUN.modes, wrong)
    )
    assert_allclose(one.held_out_log_likelihood, other.held_out_log_likelihood)


def test_a_candidate_that_cannot_be_fitted_gets_a_row_that_says_why():
    with pytest.warns(jmls.FitWarning, match=r"2 candidate\(s\) lack"):
        selection = jmls.select_order(RUN.y, n_modes=[1, 2], lags=[0, 1, 400])
    table = selection.table
    assert table.lags.tolist()[-2:] == [400, 400]
    assert table.failure.str.contains("400 lags need more").tolist() == [False] * 4 + [True] * 2
    assert table.bic[:4].notna().all()
    assert selection.best is selection.results[2, 0]
    with pytest.raises(jmls.InputError, match="400 lags"):
        jmls.select_order(RUN.y, n_modes=[1, 2], lags=400)


@pytest.mark.parametrize(
    "call",
    [
        lambda result: result.draw_models(10**8),
        lambda result: result.draw_models(10**5, method="bootstrap"),
        lambda result: result.intervals(method="bootstrap", n_refits=10**9),
        lambda result: jmls.select_order(result.y, n_modes=range(1, 10**12), n_states=0),
        lambda result: jmls.fit(result.y, init=LEVELS, method="psem", n_iterations=10**13),
    ],
)
def test_a_request_with_no_end_is_refused_at_a_stated_limit(call):
    with pytest.raises(jmls.InputError, match="limit"):
        call(jmls.fit(RUN.y, init=LEVELS))


def test_overlapping_threads_leave_the_process_as_it_was():
    def state():
        return [
            pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
        ], matplotlib.rcParams["font.size"]

    entered, first_left = threading.Event(), threading.Event()

    def second():
        with numerical_search(), styled():
            entered.set()
            first_left.wait()

    def in_a_thread(function, *arguments):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function, *arguments).result()

    # A limit that this thread had set would bar the others from changing it.
    limits = in_a_thread(threadpool_limits, 2, "blas")
    before = state()
    with numerical_search(), styled():
        inside = state()
        (thread := threading.Thread(target=second)).start()
        entered.wait()
    still_inside = state()
    first_left.set()
    thread.join()
    after = state()
    in_a_thread(limits.restore_original_limits)
    assert before == after
    assert inside == still_inside
    assert set(inside[0]) == {1} != set(before[0])


def test_no_refit_touches_the_warning_filters(monkeypatch, tmp_path):
    data = run(n_steps=100)

    def work():
        best = jmls.select_order(data.y, data.u, n_modes=[1, 2], lags=1, n_jobs=1).best
        best.draw_models(1, method="bootstrap")

    work()  # imports may add filters
    filters, solve = warnings.filters, evaluated_fit.solve
    seen = spy(monkeypatch, bootstrap, "solve")
    monkeypatch.setattr(bootstrap, "recentred", lambda m, _: seen.append(warnings.filters) or m)
    monkeypatch.setattr(
        evaluated_fit, "solve", lambda *a, **k: seen.append(warnings.filters) or solve(*a, **k)
    )
    work()
    assert [each is filters for each in seen if isinstance(each, list)] == [True] * 5


def test_a_model_with_nothing_but_switching_noise_has_intervals():
    truth = jmls.Model(R=[[[0.1]], [[4.0]]], Pi=[[0.95, 0.05], [0.05, 0.95]])
    result = jmls.fit(truth.simulate(n_steps=400).y, n_modes=2, n_states=0, offsets=False)
    assert np.isfinite(result.intervals()["standard_error"]).any()
    assert "nan" not in str(result)
