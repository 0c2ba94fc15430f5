"""A fit for the free run, whose modes must do better than one mode or else become that one."""

from dataclasses import replace

import numpy as np

from jmls.analysis.free_runs import NOTABLE, FreeRuns, times
from jmls.estimation.em.history import History
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.objective import FreeRunObjective
from jmls.estimation.problem.problem import Problem, read_problem
from jmls.estimation.search.multistart import Search, optimise
from jmls.model.model import Model, replicated
from jmls.support.errors import InputError


def fit_free_run(search: Search) -> Outcome:
    problem, objective = search.problem, FreeRunObjective(search)
    outcome = optimise(objective)
    if problem.specification.init_is_estimate:
        return outcome
    linear, one_mode = _fit_one_mode(search)
    runs = FreeRuns.on_fitted_rows(problem.to_model(outcome.theta), linear, problem.data)
    validation = outcome.validation
    if validation and one_mode and one_mode.validation:
        validation = validation._replace(of_one_mode=one_mode.validation.errors)
    outcome = replace(outcome, validation=validation, free_runs=runs)
    if linear and one_mode and problem.init is None and problem.constraints.modes_are_alike:
        # Modes that come at random cannot show much gain in a mean, and need only do no harm.
        margin = tuning.EARNING_RATIO if objective.is_gated else 1 / tuning.EARNING_RATIO
        if validation and validation.of_one_mode is not None and validation.over_one_mode > margin:
            why = f"on held-out blocks their free run had {times(validation.over_one_mode)}"
            outcome = _in_every_mode(problem, linear, one_mode, why)
        elif runs and runs.over_one_mode > max(margin, NOTABLE):
            why = f"on the fitted rows their free run had {times(runs.over_one_mode)}"
            outcome = _in_every_mode(problem, linear, one_mode, why)
    start, end = (problem.init or outcome.theta), outcome.theta
    last = outcome.history.iterations[-1], search.workers.cpu_seconds(), end
    return replace(outcome, history=History(problem, [(0, 0.0, start), last]))


def _fit_one_mode(search: Search) -> tuple[Model | None, Outcome | None]:
    """The very fit that `n_modes=1` would give, if that is another and can be had."""
    specification = search.problem.specification
    if specification.n_modes == 1:
        return None, None
    try:
        problem = read_problem(specification.with_one_mode(), search.problem.data)
        rng = specification.new_generator()
        quiet = replace(search, problem=problem, rng=rng, report=lambda _: None)
        outcome = optimise(FreeRunObjective(quiet))
    except InputError:
        return None, None
    return problem.to_model(outcome.theta), outcome


def _in_every_mode(problem: Problem, linear: Model, one_mode: Outcome, why: str) -> Outcome:
    n_modes = problem.n_modes
    alike = replicated(linear, np.full((n_modes, n_modes), 1 / n_modes))
    theta = problem.parameters_of(alike)
    runs = FreeRuns.on_fitted_rows(problem.to_model(theta), None, problem.data)
    note = (
        f"the modes do not earn their place: {why} the error of a one-mode model. So all {n_modes} "
        "modes are that linear model; use n_modes=1, or record more data"
    )
    return replace(
        one_mode,
        theta=theta,
        occupancy=np.full(n_modes, len(problem.rows) / n_modes),
        warnings=(note, *one_mode.warnings),
        free_runs=runs and runs._replace(one_mode=runs.own),
        is_linear=True,
    )
