"""Reasons to distrust a fit, in words."""

from collections.abc import Iterator

import numpy as np

from jmls.estimation.em.outcome import Outcome
from jmls.estimation.problem.problem import Problem

_STUCK_STEPS = 15


def diagnose(problem: Problem, outcome: Outcome) -> Iterator[str]:
    theta, data = outcome.theta, problem.data
    nz = problem.n_states

    if problem.n_modes > 1:
        for mode in np.flatnonzero(outcome.occupancy < problem.fewest_steps):
            held = max(outcome.occupancy[mode], 0)
            verdict = "is empty or nearly so" if held < 0.02 * len(data) + 1 else "is short of data"
            yield (
                f"mode {mode} {verdict}: it holds about {held:.0f} of {len(data)} steps, too few "
                "to determine its parameters; fewer modes may do"
            )

    C = theta.CD[..., :nz]
    least_error = np.einsum("kii->ki", C @ theta.Q @ C.mT + theta.R)
    at_floor = (least_error < 2 * problem.floor) & np.einsum(
        "kii->ki", problem.constraints.free("R")
    )
    for output, column in enumerate(data.y.T):
        label = data.output_label(output)
        edges = np.flatnonzero(np.r_[True, column[1:] != column[:-1], True])
        longest = int(np.diff(edges).argmax())
        first, last = edges[longest], edges[longest + 1] - 1
        if last - first + 1 >= _STUCK_STEPS:
            yield (
                f"{label} is constant from step {first} to step {last}, as from saturation or a "
                "stuck sensor; variances are kept above a floor. If these are not measurements, "
                "mark them as missing"
            )
        elif (limit := _saturation(column[~np.isnan(column)])) is not None:
            yield (
                f"{label} is constant at its extreme value {limit:g} in "
                f"{np.count_nonzero(column == limit)} steps, as from saturation; variances are "
                "kept above a floor. If these are not measurements, mark them as missing"
            )
        if at_floor[:, output].any():
            floor = problem.floor[output] * problem.units.y_scale[output] ** 2
            modes = ", ".join(map(str, np.flatnonzero(at_floor[:, output])))
            yield (
                f"the noise variance of {label} is at its floor ({floor:.3g}) in mode {modes}, "
                "which fits its steps exactly; the likelihood depends on that floor"
            )


def _saturation(values: np.ndarray) -> float | None:
    """The lowest or highest value, if it is far more common than any between them."""
    levels, counts = np.unique(values, return_counts=True)
    for end in (0, -1) if len(levels) > _STUCK_STEPS else ():
        if counts[end] >= max(_STUCK_STEPS, 0.02 * len(values), 5 * counts[1:-1].max()):
            return float(levels[end])
    return None
