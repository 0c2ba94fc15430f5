"""The shipped studies that have code of their own, at a toy size."""

import sys
from importlib.util import find_spec

import pytest
from workflow.support import run_in_process, study_from

import jmls
from jmls.studies.plan.own_code import load_function

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize(
    ("peer", "systems"),
    [
        ("statsmodels", "autoregression"),
        ("hmmlearn", "channels"),
        ("dynamax", "levels"),
        ("dynamax", "regression"),
        ("dynamax", "vector_autoregression"),
    ],
)
def test_a_peers_model_has_the_likelihood_that_the_peer_gives_it(
    peer, systems, folder, monkeypatch
):
    if find_spec(peer) is None:
        pytest.skip(f"{peer} comes with `make peers`")
    function = load_function(f"workflow/peers/with_{peer}.py:fit")
    attempts = []

    def first(attempt, seconds):
        attempts.append(attempt(0))
        return attempts[0][1]

    monkeypatch.setitem(function.__globals__, "best_so_far", first)
    system = f"workflow/peers/systems.py:{systems}"
    study = study_from(extends="peers-levels", system=system, methods=[peer], seeds=1, n_steps=200)
    fit = run_in_process(study, folder).fits.iloc[0]
    # dynamax's figure has its prior in it.
    assert fit["log_likelihood"] == pytest.approx(
        attempts[0][0], abs=80 if peer == "dynamax" else 0.01
    )
    assert fit["log_likelihood"] > fit["true_log_likelihood"] - 60


def test_restarts_keep_the_best_and_outlast_a_breakdown(folder, monkeypatch):
    best_so_far = load_function("workflow/peers/restarts.py:best_so_far")
    monkeypatch.setattr("time.process_time", iter(range(99)).__next__)

    def attempt(index):
        return float(["broken", 2, 1, 3, 9][index]), index

    assert list(best_so_far(attempt, 4)) == [1, 1, 3]
    with pytest.raises(jmls.DivergenceError, match="all 6 restarts"):
        list(best_so_far(lambda _: attempt(0), 1))


def test_a_missing_peer_is_a_clear_message(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "dynamax", None)
    with pytest.raises(jmls.InputError, match=r"dynamax is not installed\. `make peers`"):
        load_function("workflow/peers/restarts.py:require")("dynamax")


def test_the_order_is_selected_and_judged(folder):
    small = {"seeds": 1, "n_steps": 300, "methods": ["select"], "effort": 0.05, "rank_by": "bic"}
    stored = run_in_process(study_from(extends="order", **small), folder)
    model = stored.model("select", 3000)
    assert stored.fits["right_order"][0] == ((model.n_modes, model.n_states) == (2, 1))


def test_false_alarms_leave_d_free_and_count_the_warnings(folder):
    cases = {"clean": {"n_modes": 2, "n_states": 1, "n_steps": 300}, "short": {"n_steps": 20}}
    stored = run_in_process(study_from(extends="false-alarms", seeds=1, cases=cases), folder)
    assert stored.model("from-truth", 3000, case="clean").D.all()
    assert stored.summary.query("method != 'limit'")["n_warned"].tolist() == [0, 1]
