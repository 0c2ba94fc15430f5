"""Labelled data are matched by their labels, or the user hears why not."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jmls

pytestmark = pytest.mark.filterwarnings("error::jmls.FitWarning")

MODEL = jmls.Model(
    D=[[[1, -2]], [[3, -2]]],
    R=[[[0.01]], [[0.01]]],
    Pi=[[0.9, 0.1], [0.1, 0.9]],
    input_names=["fan speed", "load"],
    output_names=["heat"],
)
U = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["fan speed", "load"])
Y = pd.Series(MODEL.simulate(U).y[:, 0], name="heat")
HOURS = pd.date_range("2024-03-30", periods=60, freq="h", tz="Europe/Oslo")


def height(y=Y, u=U, index=None, **settings):
    if index is not None:
        y, u = y.set_axis(index), u.set_axis(index)
    return jmls.log_likelihood(MODEL, y, u, **settings)


@pytest.mark.parametrize(
    "u",
    [
        U[["load", "fan speed"]].set_axis(["LOAD", "Fan_Speed"], axis=1),
        U.assign(note="text")[["note", "load", "fan speed"]],
        pl.DataFrame({name: U[name].to_numpy() for name in ("load", "fan speed")}),
    ],
)
def test_columns_are_found_by_name(u):
    assert height(u=u) == height(Y.to_numpy(), U.to_numpy())


def test_a_fit_keeps_the_names_and_gaps_of_polars():
    y = pl.Series("heat", [None, *Y[1:]])
    u = pl.DataFrame(U.to_dict("list"))
    result = jmls.fit([y, y], [u, u], n_modes=1, n_states=0)
    assert (result.model.output_names, result.model.input_names) == (("heat",), tuple(U))
    assert result.n_observations == 118


def test_other_names_are_taken_in_order_with_a_warning_unless_one_is_misplaced():
    with pytest.warns(jmls.FitWarning, match="'rpm' for 'fan speed'") as caught:
        assert height(u=U.set_axis(["rpm", "load"], axis=1)) == height()
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="u has no column 'fan speed'"):
        height(u=U.set_axis(["load", "rpm"], axis=1))


def test_indexes_that_disagree():
    with pytest.raises(ValueError, match="y and modes have the same index in different orders"):
        height(modes=pd.Series(np.zeros(60)).sample(frac=1, random_state=0))
    with pytest.warns(jmls.FitWarning, match="y and u have different indexes: row 0"):
        height(Y.set_axis(HOURS), U.set_axis(HOURS + pd.Timedelta("1h")))


@pytest.mark.parametrize(
    "index",
    [
        HOURS,
        HOURS.astype(str),
        HOURS - HOURS[0],
        pd.date_range("2024-03-01", periods=60, tz="Europe/Oslo"),
        pd.date_range("2020", periods=60, freq="MS"),
        pd.bdate_range("2020", periods=60),
        pd.period_range("2020", periods=60, freq="Q"),
        pd.Index(np.arange(60) / 400),
        pd.Index(range(1900, 1960), name="year"),
    ],
)
def test_an_index_of_times_must_rise_evenly(index):
    assert height(index=index) == height()
    with pytest.raises(ValueError, match=r"time runs backwards.*sort_index"):
        height(index=index[::-1])
    kept = np.r_[:20, 23:60]
    with pytest.warns(jmls.FitWarning, match="uneven time steps.*row (20|3) "):
        height(Y.iloc[kept], U.iloc[kept], index[kept])


def test_row_numbers_that_run_backwards_only_draw_a_warning():
    with pytest.warns(jmls.FitWarning, match="runs backwards"):
        height(Y[::-1], U[::-1])
