"""Fill values and spikes are found, and ordinary signals are left in peace."""

import numpy as np
import pytest
from scipy.signal import lfilter

from jmls.data.screening import find_suspects

N = 1000


def noise(seed=0):
    return np.random.default_rng(seed).standard_normal(N)


def suspects(y, u=None):
    return find_suspects(y[:, None], np.empty((len(y), 0)) if u is None else u[:, None])


@pytest.mark.parametrize(
    "mark", [-999, -7999, 6999, -99.99, 9999.9, -32768, 2**31 - 1, 9.9e37, -3.4e38, 1e20, 1e308]
)
@pytest.mark.parametrize("rows", [[7], list(range(100, 700))], ids=["once", "mostly"])
def test_a_fill_value_is_found_in_an_output_or_an_input(mark, rows):
    marked = noise()
    marked[rows], marked[3] = mark, np.nan
    for found, column in ((suspects(marked), 0), (suspects(noise(1), marked), 1)):
        assert [(s.column, s.fill_value, s.rows.tolist()) for s in found] == [(column, mark, rows)]


def test_several_marks_an_unheard_of_one_and_one_near_the_values():
    values = noise()
    values[[1, 2, 30, 31, 32, 33]] = -999, 9.9e37, *[-555] * 4
    assert [s.fill_value for s in suspects(values)] == [-999, -555, 9.9e37]
    values = 5000 * abs(noise())
    values[9] = -999
    assert suspects(values)[0].describe("y", np.arange(N) + 2).startswith("row 11, y: -999 ")


@pytest.mark.parametrize("signal", [lfilter([0.2], [1, -0.9], noise()), np.sin(np.arange(N) / 50)])
def test_spikes_are_named_by_their_rows(signal):
    rows, values = [0, 100, 101, 333, 700, 999], signal.copy()
    values[rows] += [5, -4, -6, 8, 3, -5]
    assert [s.rows.tolist() for s in suspects(values, noise(1))] == [rows]
    assert [s.is_input for s in suspects(noise(1), values)] == [True]


def test_ordinary_signals_are_quiet():
    steps = np.arange(N)
    pulses = 5.0 * (steps % 170 == 60)
    rare = (steps > 400) & (steps < 412)
    for y, u in [
        (noise() * np.where(rare, 100, 1), None),
        (noise() + 100 * rare, 9999.0 * (steps % 100 < 50)),
        (np.where(steps % 100 < 30, 0, 500 + noise()), pulses),
        (pulses + 0.01 * noise(), pulses + 0.01 * noise(1)),
        (lfilter([0, 0, 1], [1, -0.9], pulses) + 0.01 * noise(), pulses + 0.01 * noise(1)),
        (np.exp(steps / 10), 990.0 + steps % 10),
        (np.zeros(N), np.full(N, np.nan)),
    ]:
        assert suspects(y, u) == []


def test_heavy_tails_are_seldom_taken_for_spikes():
    rng = np.random.default_rng(0)
    scales = np.repeat(rng.choice([1, 3], (200, N // 50)), 50, axis=1)
    assert sum(bool(suspects(y)) for y in scales * rng.standard_t(3, scales.shape)) <= 4
