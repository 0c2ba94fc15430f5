"""A fit with its one-mode baseline, which replaces a free-run fit that does not improve on it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from jmls.estimation.em.history import History
from jmls.estimation.problem.problem import Problem, read_problem
from jmls.estimation.problem.specification import Specification
from jmls.estimation.search.multistart import StopRule
from jmls.estimation.solution import Solution, solve
from jmls.evaluation.baseline import Baselines
from jmls.evaluation.scores import FreeRun, FreeRuns, run_on_fitted_rows
from jmls.evaluation.splits import Split
from jmls.evaluation.verdict import reason_for_one_mode
from jmls.model.derived import replicated
from jmls.model.features import Feature
from jmls.support.errors import DivergenceError, InputError


class EvaluatedFit:
    """A solution, and the evidence about it. Each piece is computed once, on first use.

    Attributes
    ----------
    solution : Solution
    baselines : Baselines
        The one-mode fits to the same rows.
    is_linear : bool
        Whether every mode was replaced by the baseline.
    """

    def __init__(self, solution: Solution, baselines: Baselines, is_linear: bool = False) -> None:
        self.solution, self.baselines, self.is_linear = solution, baselines, is_linear
        self._refits: dict[bytes, EvaluatedFit] = {}

    @cached_property
    def baseline(self) -> Solution | None:
        """The one-mode fit. It is None for a model with one mode, or if it cannot be fitted."""
        if self.solution.problem.n_modes == 1:
            return None
        try:
            return self.baselines.of(self.solution.problem.specification)
        except (InputError, DivergenceError):
            return None

    @cached_property
    def on_fitted_rows(self) -> FreeRuns | None:
        """The free runs of the model and of its baseline; None without an input."""
        problem = self.solution.problem
        if Feature.NO_INPUT in problem.features:
            return None
        if (own := run_on_fitted_rows(self.solution.model, problem.data)) is None:
            return None
        if self.baseline is None:
            return FreeRuns(own, None)
        return FreeRuns(own, run_on_fitted_rows(self.baseline.model, problem.data))

    @cached_property
    def on_blocks(self) -> FreeRuns | None:
        """The free runs of the model and its baseline on held-out blocks, for a free-run fit."""
        if (own := self._run_on_blocks(self.solution)) is None:
            return None
        if self.is_linear or not self.baseline:
            return FreeRuns(own, None)
        return FreeRuns(own, self._run_on_blocks(self.baseline))

    @property
    def may_gain_from_a_gate(self) -> bool:
        """Whether it is a black box fitted by likelihood, with modes that come at random."""
        is_other_kind = self.solution.problem.features & (Feature.FREE_RUN | Feature.STRUCTURE)
        return not (is_other_kind or self.solution.model.is_driven)

    def _run_on_blocks(self, solution: Solution) -> FreeRun | None:
        if not (runs := solution.outcome.block_runs):
            return None
        return FreeRun.over_blocks(self.baselines.data, self.baselines.folds, runs)

    def refitted(
        self, split: Split, baselines: Baselines | None = None, stop_rule: StopRule | None = None
    ) -> "EvaluatedFit":
        """Return the same kind of fit, made afresh without the held-out rows of `split`.

        Fits of several orders can share the `baselines` of the remaining rows.
        """
        if (key := split.n_fitted.tobytes()) not in self._refits:
            specification = self.solution.problem.specification
            self._refits[key] = fit_to_split(specification, split, baselines, stop_rule)
        return self._refits[key]


def fit_to_split(
    specification: Specification,
    split: Split,
    baselines: Baselines | None = None,
    stop_rule: StopRule | None = None,
) -> EvaluatedFit:
    """Fit the rows that `split` does not hold out. Any `baselines` must be of those rows."""
    split.require_both_parts()
    baselines = baselines or Baselines(split.fitted)
    problem = read_problem(specification, baselines.data)
    return fit_and_evaluate(problem, baselines, stop_rule=stop_rule)


def fit_and_evaluate(
    problem: Problem,
    baselines: Baselines,
    rng: np.random.Generator | None = None,
    report: Callable[[float], None] = lambda share: None,
    stop_rule: StopRule | None = None,
) -> EvaluatedFit:
    """Solve a problem whose rows are those of `baselines`.

    Modes that were searched for the sake of the free run are kept only if they improve on one mode.
    """
    rng = rng or problem.specification.new_generator()
    folds = baselines.folds_for(problem.specification)
    solution = solve(problem, rng, report, folds=folds, stop_rule=stop_rule)
    baselines.offer(solution)
    fit = EvaluatedFit(solution, baselines)
    may_give_way = problem.init is None and problem.constraints.modes_are_alike
    if Feature.FREE_RUN not in problem.features or not may_give_way or not fit.baseline:
        return fit
    # The baseline bears on the result, so its time counts as the fit's.
    solution.outcome.history.cpu_seconds[-1] += fit.baseline.outcome.history.cpu_seconds[-1]
    is_driven = problem.series.is_driven
    if reason := reason_for_one_mode(fit.on_blocks, fit.on_fitted_rows, is_driven=is_driven):
        return EvaluatedFit(_in_every_mode(solution, fit.baseline, reason), baselines, True)
    return fit


def _in_every_mode(switching: Solution, baseline: Solution, reason: str) -> Solution:
    """Return a solution of the problem of `switching` whose modes are all the baseline."""
    problem, n_modes = switching.problem, switching.problem.n_modes
    theta = problem.parameters_of(
        replicated(baseline.model, np.full((n_modes, n_modes), 1 / n_modes))
    )
    note = (
        f"the modes do not improve on a one-mode model: {reason}. So all {n_modes} modes are that "
        "linear model; use n_modes=1, or record more data"
    )
    last = baseline.outcome.history.iterations[-1], switching.outcome.history.cpu_seconds[-1], theta
    outcome = replace(
        baseline.outcome,
        theta=theta,
        history=History(problem, [(0, 0.0, theta), last]),
        occupancy=np.full(n_modes, len(problem.rows) / n_modes),
        warnings=(note, *baseline.outcome.warnings),
    )
    return Solution(problem, outcome)
