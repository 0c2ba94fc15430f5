"""What the index of a table says: its time step, and whether it is one series."""

import numpy as np
import pandas as pd
import pytest

import jmls

pytestmark = pytest.mark.filterwarnings("error::jmls.FitWarning")
ARX = jmls.Model(D=[[[1.0, 0.7, 0.0]]], R=[[[0.01]]], lags=1)
U = np.random.default_rng(1).standard_normal(120)
DAYS = pd.date_range("2024-01-01", periods=120)


def log(index):
    return pd.DataFrame({"u": U, "y": ARX.simulate(U).y[:, 0]}, index)


def fitted(table, **settings):
    return jmls.fit(table.y, table.u, n_modes=1, lags=1, **settings).model


@pytest.mark.parametrize(
    ("index", "dt"),
    [
        (pd.date_range("2024-01-01", periods=120, freq="10s"), 10),
        (pd.timedelta_range(0, periods=120, freq="250ms"), 0.25),
        (pd.bdate_range("2024-01-01", periods=120), 86400),
        (pd.period_range("2024-01-01", periods=120, freq="h"), 3600),
        (DAYS.strftime("%Y-%m-%d"), 86400),
        (np.arange(120) * 0.1, 0.1),
        (pd.Index(np.arange(120) * 20, name="time_ms"), 20),
        (pd.MultiIndex.from_product([["pump"], DAYS]), 86400),
        (np.arange(120) * 6, 1),  # every sixth row of a table, and no time
    ],
)
def test_a_time_index_sets_dt(index, dt):
    assert fitted(log(index)).dt == dt
    assert fitted(log(index), dt=7).dt == 7


@pytest.mark.parametrize("step", ["1s", "10s"])
def test_data_at_another_step_draw_a_warning(step):
    table = log(pd.date_range("2024-01-01", periods=120, freq=step))
    model, slow = jmls.Model.from_dict(fitted(table).to_dict()), table[::2]
    jmls.compare(model, table.y, table.u)
    for call in (
        lambda: jmls.compare(model, slow.y, slow.u),
        lambda: jmls.filter(model, slow.y, slow.u),
        lambda: model.simulate(slow.u),
        lambda: jmls.forecast(model, table.y, table.u, future_u=slow.u),
        lambda: jmls.fit(slow.y, slow.u, init=model),
        lambda: jmls.fit([table.y, slow.y], [table.u, slow.u], n_modes=1, lags=1),
    ):
        with pytest.warns(jmls.FitWarning) as caught:
            call()
        assert "time step" in str(caught[0].message)


def test_a_model_with_no_step_of_its_own_takes_any():
    table = log(DAYS)
    assert np.isfinite(jmls.log_likelihood(fitted(table.reset_index()), table.y, table.u))


@pytest.mark.parametrize("units", [["a", "b"], [1, 2]])
@pytest.mark.parametrize("order", [["date", "unit"], ["unit", "date"]])
def test_a_panel_draws_a_warning_with_its_remedy(order, units):
    levels = {"date": DAYS[:60], "unit": units}
    table = log(pd.MultiIndex.from_product([levels[name] for name in order], names=order))
    with pytest.warns(jmls.FitWarning, match=r"panel.*groupby\(level='unit'\)"):
        fitted(table)
    parts = [rows for _, rows in table.groupby(level="unit")]
    result = jmls.fit([part.y for part in parts], [part.u for part in parts], n_modes=1, lags=1)
    assert result.model.dt == 86400


def test_a_date_in_parts_is_no_panel():
    index = pd.MultiIndex.from_product([range(1990, 2020), range(1, 5)], names=["year", "quarter"])
    assert fitted(log(index)).dt == 1
