"""Warnings that a fit's free run is worse than one mode's or a constant's, and what helps."""

from collections.abc import Iterator

import numpy as np

from jmls.estimation.solution import Solution
from jmls.evaluation.evaluated_fit import EvaluatedFit
from jmls.evaluation.scores import FreeRun
from jmls.evaluation.verdict import ALIKE, BETTER, WORSE, judged, times
from jmls.model.features import Feature

_NEARLY_INTEGRATING = 0.98


def free_run_faults(fit: EvaluatedFit) -> Iterator[str]:
    """Yield warnings about a poor free run, and about what the held-out blocks cannot show.

    A fit by likelihood gets them only with method "auto", no `init` and no known modes.
    """
    solution, problem = fit.solution, fit.solution.problem
    asked, is_for_run = problem.specification, Feature.FREE_RUN in problem.features
    is_default = asked.method == "auto" and asked.init is None
    if not (is_for_run or (is_default and Feature.KNOWN_MODES not in problem.features)):
        return
    holds_out_blocks = is_for_run and asked.settings["n_iterations"] and not problem.has_structure
    if holds_out_blocks and not fit.on_blocks:
        yield (
            "the outputs have too few measurements, or too few apart from one stretch, to hold "
            "blocks of rows out. So the rows cannot tell whether the model is overfitted, nor how "
            "wide a forecast's band must be"
        )
    if (runs := fit.on_fitted_rows) is None:
        return
    if fault := _beside_a_constant(runs.own, solution):
        yield f"on the fitted rows {fault}. {_remedy_for_drift(solution)}"
    elif fit.on_blocks and (fault := _beside_a_constant(fit.on_blocks.own, solution)):
        yield f"on held-out blocks {fault}. {_remedy_for_drift(solution)}"
    elif judged(runs.over_one_mode) == WORSE:
        fault = f"the free run has {times(runs.over_one_mode)} the error of a one-mode model"
        remedy = "Use n_modes=1, or fit without init and fixed"
        if problem.has_structure:
            remedy = "That model has all its matrices free, so the structure may miss some dynamics"
        yield f"on the fitted rows {fault}. {remedy if is_for_run else simulation_advice(solution)}"
    elif fit.on_blocks:
        yield from _outlasts_the_blocks(fit)


def _beside_a_constant(run: FreeRun, solution: Solution) -> str | None:
    """Describe how the run falls short of a constant, overall or in its worst output, or None.

    The likelihood does not seek the best free run, so its fit need only be as good as a constant.
    """
    needed = BETTER if Feature.FREE_RUN in solution.problem.features else ALIKE
    if judged(run.over_constant) < needed:
        return f"the free run has {times(run.over_constant)} a constant's error"
    ratios = np.nan_to_num(run.outputs_over_constant)
    if judged(ratios.max()) == WORSE:
        output = solution.problem.data.output_label(int(ratios.argmax()))
        return f"the free run of {output} has {times(ratios.max())} a constant's error"
    return None


def _outlasts_the_blocks(fit: EvaluatedFit) -> Iterator[str]:
    """Warn of a time constant longer than the blocks, since their errors were still growing."""
    data, folds = fit.baselines.data, fit.baselines.folds
    blocks = data.windows(block for fold in folds for block in fold.blocks)
    n_steps = int(np.diff(blocks.bounds).max())
    radius = abs((fit.baseline or fit.solution).model.poles()).max(initial=0)
    if n_steps < np.diff(data.bounds).max() and radius > np.exp(-1 / n_steps):
        yield (
            f"a linear model of the plant has a pole of magnitude {radius:.5g}, so errors can go "
            f"on building up beyond the {n_steps} steps of a held-out block. The training rows "
            "cannot tell how wide a forecast's band must be further ahead"
        )


def simulation_advice(solution: Solution) -> str:
    """Return the advice that would give a fit by likelihood a better free run."""
    model, asked = solution.model, solution.problem.specification
    options, flags = "focus='simulation'", "--focus simulation"
    if model.n_modes > 1 and not (model.is_driven or asked.structure):
        driver = "state" if model.n_states or model.lags else "inputs"
        options += f" and switch_on=('{driver}',)"
        flags += f" --switch-on {driver}"
    ruled_out = {"noise='student-t'": asked.noise != "gaussian", "dwell_time": asked.dwell_time}
    ruled_out |= {"shrinkage": asked.shrinkage, "without": asked.settings.get("without")}
    without = " and ".join(name for name, is_given in ruled_out.items() if is_given)
    advice = f"If it is for simulation, fit with {options} ({flags})"
    return f"{advice}, and leave out {without}" if without else advice


def _remedy_for_drift(solution: Solution) -> str:
    """Return the likely cause of a free run that does not beat a constant, and what to do."""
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
