"""The sentences and the picture that say when each mode takes over."""

import re

import numpy as np
import pytest

import jmls
from jmls.analysis.regions import describe_regions
from jmls.data.sequences import read_data
from jmls.plotting.style import new_figure
from jmls.reporting.switching_plots import REGIONS_HEIGHT, draw_regions

U = np.random.default_rng(0).standard_normal(3000)


def described(model, **given):
    run = model.simulate(U, seed=1, **given)
    data, modes = read_data(run.y, U, **given), np.eye(model.n_modes)[run.modes]
    return describe_regions(model, data, modes), (model, data, modes)


def number_after(words, sentence):
    return float(re.search(re.escape(words) + r" (-?[\d.]+\d)", sentence)[1])


@pytest.mark.parametrize("basis", [1.0, -0.01])
def test_a_gate_on_the_state_is_told_as_a_level_of_the_output_in_any_basis(basis):
    # Mode 1 takes over at z = 0.5, where the level is 1001.
    model = jmls.Model(
        A=[[[0.9]], [[0.5]]],
        B=[[[0.5 * basis]]] * 2,
        C=[[[2 / basis]]] * 2,
        Q=[[[1e-4 * basis**2]]] * 2,
        R=[[[1e-4]]] * 2,
        output_offset=[[1000.0]] * 2,
        Pi=[[1, np.exp(-30)]] * 2,
        state_weights=[[[0], [60 / basis]]] * 2,
        output_names=["level"],
    )
    (low, high), arguments = described(model)
    assert number_after("Mode 0 takes over when the last level is below", low) == pytest.approx(
        1001, abs=0.05
    )
    assert number_after("Mode 1 takes over when the last level is above", high) == pytest.approx(
        1001, abs=0.05
    )

    figure = new_figure(REGIONS_HEIGHT)
    draw_regions(figure, *arguments)
    shares, steps = figure.axes
    assert shares.get_xlabel() == steps.get_xlabel() == "the last level"
    heights = [bar.get_height() for bar in shares.containers[1]]
    assert (heights[0], heights[-1]) == (0, 1)


def test_a_gate_on_two_lags_is_told_as_the_direction_of_travel():
    model = jmls.Model(
        D=[[[0.1, 1.8, 0, -0.81, 0]]] * 2,
        R=[[[1e-6]]] * 2,
        Pi=[[0.5, 0.5]] * 2,
        input_weights=[[[0] * 5, [0, 300, 0, -300, 0]]] * 2,
        lags=2,
    )
    sentence = described(model)[0][1]
    assert abs(number_after("takes over when the last change of y is above", sentence)) < 0.01


def test_a_chain_with_a_memory_is_told_by_the_odds_of_its_switches():
    model = jmls.Model(
        D=[[[1.0]], [[2.0]]],
        R=[[[1.0]]] * 2,
        Pi=[[0.98, 0.02], [0.02, 0.98]],
        covariate_weights=np.log(2) * np.array([[[0, 0], [0.1, 2]], [[-0.5, 0], [0, 0]]]),
        covariate_names=["rain", "load"],
    )
    covariates = np.random.default_rng(2).standard_normal((len(U), 2))
    assert described(model, covariates=covariates)[0] == [
        "The odds of a switch from mode 0 to mode 1 double each time load rises by 0.5.",
        "The odds of a switch from mode 1 to mode 0 double each time rain falls by 2.",
    ]


def test_a_weak_gate_is_not_passed_off_as_a_rule_and_a_plain_chain_gets_no_sentence():
    plain = {"D": [[[1.0]], [[2.0]]], "R": [[[1.0]]] * 2, "Pi": [[0.5, 0.5]] * 2}
    weak = described(jmls.Model(**plain, input_weights=[[[0], [0.5]]] * 2))[0]
    assert len(weak) == 2
    assert all("follows no simple rule" in sentence for sentence in weak)
    assert described(jmls.Model(**plain))[0] == []


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize(
    ("lags", "n_inputs", "kind", "column", "name"),
    [
        (1, 1, "covariate", 0, "x"),
        (2, 1, "input", 3, "y[t-2]"),
        (1, 2, "input", 4, "u_2[t-1]"),
        (1, 2, "input", 1, "u_2"),
        (1, 0, "covariate", 0, "x"),
        (1, 0, "input", 0, "y[t-1]"),
        (0, 0, "output", 0, "the last y"),
        (0, 2, "input", 0, "u_1"),
    ],
)
def test_each_driver_goes_by_its_name(lags, n_inputs, kind, column, name, delay):
    n_regressors = n_inputs + lags * (1 + n_inputs)
    weights = np.zeros((2, 2, n_regressors if kind == "input" else 1))
    weights[0, 1, column] = np.log(2)
    model = jmls.Model(
        D=np.full((2, 1, n_regressors), 0.2),
        R=[[[1.0]]] * 2,
        Pi=[[0.9, 0.1], [0.1, 0.9]],
        lags=lags,
        delay=delay * (n_inputs > 0),
        **{f"{kind}_weights": weights},
    )
    u = U[:400].reshape(200, 2)[:, :n_inputs] if n_inputs else None
    x = U[-200:] if kind == "covariate" else None
    run = model.simulate(u, n_steps=200, covariates=x)
    arguments = model, read_data(run.y, u, covariates=x), np.eye(2)[run.modes]
    assert describe_regions(*arguments)[-1].endswith(f"each time {name} rises by 1.")
    figure = new_figure(REGIONS_HEIGHT)
    draw_regions(figure, *arguments)
    assert len(figure.axes[0].containers) == 2
