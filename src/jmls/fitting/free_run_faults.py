"""Whether a fit's free run is worse than one mode's or a constant's, or drifts, and what helps."""

from collections.abc import Iterator

import numpy as np

from jmls.analysis.free_runs import NOTABLE, times
from jmls.estimation.solution import Solution
from jmls.model.features import Feature
from jmls.model.model import Model

# The likelihood does not seek the best free run, so on right data it can end a little behind.
_SLACK_OF_LIKELIHOOD = 1.05
_NEARLY_INTEGRATING = 0.98


def free_run_faults(solution: Solution) -> Iterator[str]:
    """A fit by likelihood is judged only if it searched from data alone; a summary judges all."""
    problem = solution.problem
    asked, is_for_run = problem.specification, Feature.FREE_RUN in problem.features
    is_default = asked.method == "auto" and asked.init is None
    if not (is_for_run or (is_default and Feature.KNOWN_MODES not in problem.features)):
        return
    if (runs := solution.free_runs) is None:
        return
    slack = 1.0 if is_for_run else _SLACK_OF_LIKELIHOOD
    validation = solution.outcome.validation
    if runs.over_constant > slack:
        fault = (
            f"on the fitted rows the free run has {times(runs.over_constant)} a constant's error"
        )
        yield f"{fault}. {_remedy_for_drift(solution)}"
    elif validation and validation.over_constant > 1:
        fault = f"on held-out blocks the free run has {times(validation.over_constant)}"
        yield f"{fault} a constant's error. {_remedy_for_drift(solution)}"
    elif runs.over_one_mode > max(slack, NOTABLE):
        fault = f"the free run has {times(runs.over_one_mode)} the error of a one-mode model"
        remedy = "Use n_modes=1, or fit without init and fixed"
        yield f"on the fitted rows {fault}. {remedy if is_for_run else simulation_advice(solution)}"
    elif validation and validation.longest_run < np.diff(problem.data.bounds).max():
        yield from _outlasts_the_blocks((runs.one_mode or runs.own).model, validation.longest_run)


def _outlasts_the_blocks(linear: Model, n_steps: int) -> Iterator[str]:
    """A time constant longer than the blocks means that their errors were still growing."""
    if (radius := abs(linear.poles()).max(initial=0)) > np.exp(-1 / n_steps):
        yield (
            f"a linear model of the plant has a pole of magnitude {radius:.5g}, so errors can go "
            f"on building up beyond the {n_steps} steps of a held-out block. The training rows "
            "cannot tell how wide a forecast's band must be further ahead"
        )


def simulation_advice(solution: Solution) -> str:
    """What would give a fit by likelihood a better free run."""
    model, asked = solution.model, solution.problem.specification
    options, flags = "focus='simulation'", "--focus simulation"
    if model.n_modes > 1 and not model.is_driven:
        driver = "state" if model.n_states or model.lags else "inputs"
        options += f" and switch_on=('{driver}',)"
        flags += f" --switch-on {driver}"
    ruled_out = {"noise='student-t'": asked.noise != "gaussian", "dwell_time": asked.dwell_time}
    ruled_out |= {"shrinkage": asked.shrinkage, "without": asked.settings.get("without")}
    without = " and ".join(name for name, is_given in ruled_out.items() if is_given)
    advice = f"If it is for simulation, fit with {options} ({flags})"
    return f"{advice}, and leave out {without}" if without else advice


def _remedy_for_drift(solution: Solution) -> str:
    radius = abs(solution.model.poles()).max(initial=0)
    cause = "The inputs explain too little of the outputs, or feedback sets them"
    if radius > _NEARLY_INTEGRATING:
        cause = (
            f"With a pole of magnitude {radius:.4g} the plant integrates or is unstable, so any "
            "disturbance drifts on"
        )
    ahead = "judge it a few steps ahead, with compare(horizon=10)"
    if solution.problem.specification.focus == "simulation":
        return f"{cause}: fit with focus='prediction' (--focus prediction), and {ahead}"
    return f"{cause}: {ahead}. {simulation_advice(solution)}"
