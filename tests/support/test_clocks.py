"""CPU time under a clock that ticks every 16 ms."""

import functools

import numpy as np
import pytest

from jmls.support import clocks


@pytest.mark.parametrize("busy_share", [1, 0.3])
def test_a_coarse_clock_never_stands_still_and_keeps_to_the_cpu_time(busy_share, monkeypatch):
    now = [0.0]

    def wall():
        now[0] += 1e-4
        return now[0]

    time = type(
        "time", (), {"perf_counter": wall, "cpu": lambda: busy_share * now[0] // 0.016 * 0.016}
    )
    monkeypatch.setattr(clocks, "time", time)
    monkeypatch.setattr(clocks, "_tick", functools.cache(clocks._tick.__wrapped__))
    clock, readings = clocks._Clock("cpu"), []
    for _ in range(500):
        now[0] += 1e-3
        readings.append((clock(), busy_share * now[0]))
    found, true = np.transpose(readings)
    assert (np.diff(found) > 1e-4).all()
    np.testing.assert_allclose(found, true, atol=0.03)
