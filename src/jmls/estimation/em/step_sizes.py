"""The step sizes γ of Algorithm 3, laid over a number of iterations or over a span of CPU time."""

from collections.abc import Callable, Iterator

import numpy as np

from jmls.compiler.jit import cpu_seconds as clock
from jmls.support import memory
from jmls.support.checks import Array


def step_sizes(n_iterations: int, unit_step_share: float, step_decay: float) -> Array:
    """Return γ[k] = 1 for the first k0 iterations, and then (k - k0)^(-step_decay)."""
    memory.require(64 * n_iterations, f"the step sizes of n_iterations={n_iterations:,}")
    n_unit_steps = int(unit_step_share * n_iterations + 1e-9)
    return np.maximum(np.arange(1, n_iterations + 1) - n_unit_steps, 1.0) ** -step_decay


def schedule(
    report: Callable[[float], None],
    n_iterations: int,
    cpu_seconds: float | None,
    unit_step_share: float = 1.0,
    step_decay: float = 1.0,
) -> Iterator[float]:
    """Yield a step size as each iteration begins, and pass the share that is done to `report`.

    With `cpu_seconds`, k0 is the last iteration to begin within `unit_step_share` of that time, and
    the iteration in which the time runs out is the last.
    """
    if cpu_seconds is None:
        for k, gamma in enumerate(step_sizes(n_iterations, unit_step_share, step_decay).tolist()):
            yield gamma
            report((k + 1) / n_iterations)
        return
    began, done, n_decayed = clock(), 0.0, 0
    while done < 1:
        n_decayed += done >= unit_step_share
        yield max(n_decayed, 1) ** -step_decay
        report(done := min((clock() - began) / cpu_seconds, 1))
