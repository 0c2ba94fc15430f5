"""Helpers for the peers, the other packages that jmls is compared with.

They prepare the data, set the time budget, and keep the best of the restarts.

A peer learns only the sizes from `start`, never its values.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from itertools import count

import numpy as np

import jmls

_MOST_ATTEMPTS_PAST_TIME = 5
_timed_shapes: set[tuple[int, ...]] = set()


def require(package: str) -> None:
    if find_spec(package) is None:
        raise jmls.InputError(
            f"{package} is not installed. `make peers` installs the peers, and so does "
            "`pip install '.[peers]'` in a clone."
        )


def time_of_jmls(
    y: np.ndarray, u: np.ndarray | None, start: jmls.Model, seed: int
) -> dict[str, float]:
    """Return the CPU `seconds` that `auto` takes on these data, as the peer's budget."""
    warnings.simplefilter("ignore")
    sizes = {"n_modes": start.n_modes, "n_states": 0, "lags": start.lags}
    if start.D.shape not in _timed_shapes:  # the first fit also compiles
        _timed_shapes.add(start.D.shape)
        jmls.fit(y, u, **sizes, seed=seed, n_jobs=1)
    began = time.process_time()
    jmls.fit(y, u, **sizes, seed=seed, n_jobs=1)
    return {"seconds": time.process_time() - began}


def regression_of(y: np.ndarray, u: np.ndarray | None, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the outputs and their regressors, ordered as in D: the inputs, or else the lags."""
    if not lags:
        return y, np.empty((len(y), 0)) if u is None else u
    if u is not None:
        raise jmls.InputError("the peers are set up for inputs or for lags, but not for both")
    return y[lags:], np.hstack([y[lags - lag : -lag] for lag in range(1, lags + 1)])


def best_so_far(
    attempt: Callable[[int], tuple[float, jmls.Model]], seconds: float
) -> Iterator[jmls.Model]:
    """Yield the likeliest model so far after each restart, until the time is up.

    A restart that is under way at that time may finish. One that breaks down is skipped.
    """
    began, best, best_score = time.process_time(), None, -np.inf
    for index in count():
        try:
            score, model = attempt(index)
        except (ValueError, RuntimeError):  # numpy's LinAlgError and jmls's InputError among them
            score = -np.inf
        if score > best_score:
            best, best_score = model, score
        if best is not None:
            yield best
        is_late = time.process_time() - began >= seconds
        if is_late and best is not None:
            return
        if is_late and index >= _MOST_ATTEMPTS_PAST_TIME:
            raise jmls.DivergenceError(f"all {index + 1} restarts broke down")
