"""CPU clocks that always advance, even where the system's clocks tick only every 16 ms."""

import threading
import time
from functools import cache

_FINE_SECONDS, _LONGEST_TICK = 1e-3, 0.1
_LEAST_SHARE_OF_A_TICK = 0.01


class _Clock(threading.local):
    """A CPU clock from the `time` module. If it is coarse, wall time fills in between its ticks."""

    def __init__(self, name: str) -> None:
        self._name, self._seconds, self._wall = name, 0.0, time.perf_counter()

    def __call__(self) -> float:
        tick, coarse = _tick(self._name), getattr(time, self._name)()
        if tick < _FINE_SECONDS:
            return coarse
        wall = time.perf_counter()
        room = max(coarse + tick - self._seconds, _LEAST_SHARE_OF_A_TICK * tick)
        self._seconds, self._wall = max(self._seconds + min(wall - self._wall, room), coarse), wall
        return self._seconds


@cache
def _tick(name: str) -> float:
    """Measure a clock's tick in seconds. Its stated resolution is only that of the number type."""
    read, deadline = getattr(time, name), time.perf_counter() + 3 * _LONGEST_TICK
    steps, last = [_LONGEST_TICK], read()
    while len(steps) < 3 and time.perf_counter() < deadline:
        if (now := read()) > last:
            steps.append(now - last)
            last = now
    return min(steps)


thread_seconds, process_seconds = _Clock("thread_time"), _Clock("process_time")
