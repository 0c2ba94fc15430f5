"""The step is the span over the steps, without gaps."""

import numpy as np
import pytest

from jmls.data.time_steps import DAY, check_times


def check(*sequences, **options):
    sequences = [np.asarray(times, dtype=float) for times in sequences]
    return check_times(sequences, lambda sequence, row: f"row {sequence}.{row}", **options)


EVEN = np.arange(601)
JITTER = np.r_[0, np.random.default_rng(0).uniform(-0.45, 0.45, 599), 0]
UNEVEN = {
    "a logger that catches up": (np.cumsum([0, *[0.024, 0.024, 0.012] * 9]), 0.02),
    "bursts from a buffer": (np.cumsum([0, *[0.001, 0.001, 0.001, 0.097] * 9]), 0.025),
    "random jitter": (EVEN + JITTER, 1),
    "a clock with whole seconds": (EVEN // 10, 0.1),
    "a clock with 64 ticks a second": (np.floor(EVEN * 0.02 * 64) / 64, 0.02),
    "a pause": (np.r_[0:50, 500:550], 1),
    "a pause and jitter": (EVEN + JITTER + 1000 * (EVEN > 300), pytest.approx(1, abs=0.002)),
    "lost rows": (EVEN[np.random.default_rng(0).random(601) > 0.3], 1),
    "a reset": (np.r_[0:50, 0:50], 1),
    "a repeated row": ([0, 1, 2, 2, 3, 4], 1),
    "working days": (DAY * EVEN[EVEN % 7 < 5], DAY),
    "all days but Sundays": (DAY * EVEN[:14][EVEN[:14] % 7 < 6], DAY),
}


@pytest.mark.parametrize(("times", "step"), UNEVEN.values(), ids=UNEVEN)
def test_uneven_times_give_their_step_and_a_warning(times, step):
    timing = check(times, in_seconds=True)
    assert timing.step == step
    assert "uneven time steps" in timing.warning


def test_large_stamps_leave_no_noise_in_the_step():
    assert check(1.7e9 + 0.001 * np.arange(8)) == (0.001, None)


def test_calendar_months_are_even():
    assert check(DAY * np.array([0, 31, 59, 90]), in_seconds=True) == (30 * DAY, None)


def test_messages_name_the_sequence_and_the_row():
    assert "before row 2.2." in check([0, 1, 2], [7], [0, 1, 5, 6]).warning
    assert check([4], [3, 3]) == (None, "row 1.1: the time never advances")
    with pytest.raises(ValueError, match=r"row 1.2: time runs backwards. Turn it."):
        check([0, 1], [5, 5, 4, 4, 4], remedy="Turn it.")
