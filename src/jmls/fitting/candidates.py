"""The orders that `select_order` compares: their fits, and their scores on common rows."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jmls.data.sequences import Data
from jmls.estimation.problem.parameter_count import bic, count_parameters
from jmls.estimation.problem.problem import Problem
from jmls.estimation.problem.specification import Specification
from jmls.evaluation.baseline import Baselines
from jmls.evaluation.evaluated_fit import EvaluatedFit
from jmls.evaluation.held_out import BlockRefits, held_out_scores
from jmls.evaluation.scores import (
    FreeRun,
    FreeRuns,
    HeldOut,
    Past,
    error_ratio,
    one_step_on_fitted_rows,
    pooled,
)
from jmls.evaluation.splits import Split
from jmls.fitting.diagnostics import interpolates
from jmls.fitting.fit import estimate
from jmls.fitting.result import FitResult, evaluated
from jmls.inference.steps.parameters import Parameters
from jmls.support.errors import DivergenceError, InputError


class Rival:
    """A stop rule that ends a search once it cannot reach the BIC of another order."""

    def __init__(self, bic: float) -> None:
        self.bic, self.has_stopped = bic, False

    def __call__(self, problem: Problem, theta: Parameters, within_reach: float) -> str | None:
        n_parameters = count_parameters(problem.constraints, theta, problem.offsets)
        if bic(within_reach, n_parameters, problem.rows.n_measured) <= self.bic:
            return None
        self.has_stopped = True
        return "the search ended early, far behind another order by BIC; fit runs the whole search"


@dataclass(eq=False)
class Candidate:
    """One order, with its fits and its scores as far as they exist."""

    specification: Specification
    result: FitResult | None = None  # on all rows
    refit: EvaluatedFit | None = None  # without the held-out rows
    held_out: HeldOut | None = None
    free_runs: FreeRuns | None = None  # the free runs by which it is ranked
    failure: Exception | None = None

    @property
    def past(self) -> Past:
        return Past(self.specification.lags, self.specification.delay)

    @property
    def interpolates(self) -> bool:
        """Whether its fit has a mode that passes through its few rows."""
        return self.result is not None and interpolates(evaluated(self.result).solution)

    @contextmanager
    def noting_failure(self) -> Iterator[None]:
        """Return a context whose refusal or divergence becomes the candidate's `failure`."""
        try:
            yield
        except (InputError, DivergenceError) as error:
            self.failure = error


class Contest:
    """The candidates' fits and scores on the same data, on which they share their baselines."""

    def __init__(self, data: Data, split: Split | None, *, refits_blocks: bool) -> None:
        self.data, self.split, self.candidates = data, split, list[Candidate]()
        self._baselines = Baselines(data)
        self._baselines_of_split = Baselines(split.fitted) if split else None
        self._blocks = BlockRefits(data) if refits_blocks else None

    def enter(
        self, specification: Specification, rng: np.random.Generator, *, by_bic: bool
    ) -> None:
        """Make all fits of a new candidate. `by_bic` cuts short one that cannot win by BIC."""
        self.candidates.append(candidate := Candidate(specification))
        best = self._best_bic(candidate.past) if by_bic else np.inf
        rival = Rival(best) if best < np.inf else None
        fit_all_rows = partial(
            estimate, specification, self.data, baselines=self._baselines, checks_gate=False
        )
        with candidate.noting_failure():
            result = fit_all_rows(rng, stop_rule=rival)
            has_lost = rival is not None and rival.has_stopped
            if has_lost and result.bic <= best:  # it has caught up after all
                result, has_lost = fit_all_rows(), False
            candidate.result, fit = result, evaluated(result)
            candidate.free_runs = fit.on_blocks
            if self.split:
                # A one-mode fit is the baseline of the others, so it is never cut short.
                at_once = Rival(-np.inf) if has_lost and specification.n_modes > 1 else None
                candidate.refit = fit.refitted(self.split, self._baselines_of_split, at_once)
            if self._blocks:
                candidate.free_runs = self._blocks.free_runs(specification)

    def _best_bic(self, past: Past) -> float:
        """Return the lowest BIC so far among the fits to the same rows that do not interpolate."""
        alike = [each for each in self.candidates if each.past == past and not each.interpolates]
        return min((each.result.bic for each in alike if each.result), default=np.inf)

    def score(self) -> list[dict[str, Any]]:
        """Score all candidates on the rows that all of them predict, and return a row for each."""
        rivals = sorted({each.past for each in self.candidates if each.result})
        for each in self.candidates:
            if self.split and each.refit:
                with each.noting_failure():
                    each.held_out = held_out_scores(each.refit, self.split, rivals)
        on_blocks = [each.free_runs.own.is_predicted for each in self.candidates if each.free_runs]
        for each in self.candidates:
            if not on_blocks:
                each.free_runs = each.held_out.free_runs if each.held_out else None
            elif each.free_runs:
                each.free_runs = each.free_runs.only_on(np.all(on_blocks, axis=0))
        return [self._row(each, rivals) for each in self.candidates]

    def _row(self, candidate: Candidate, rivals: Sequence[Past]) -> dict[str, Any]:
        result, own = candidate.result, candidate.specification
        row: dict[str, Any] = {"n_modes": own.n_modes, "n_states": own.n_states}
        row |= {"lags": own.lags, "delay": own.delay, "converged": False}
        if error := candidate.failure:
            where = f"without {self.split.description}, " if result and self.split else ""
            row["failure"] = f"{where}{error}"
        if result is None:
            return row
        likelihood, criterion = float(result.log_likelihood), result.bic
        if len(rivals) > 1:
            common = one_step_on_fitted_rows(result.model, self.data, rivals)
            likelihood = common.log_likelihood
            criterion = bic(likelihood, result.n_parameters, max(common.n_measured, 1))
        row |= {"n_parameters": result.n_parameters, "log_likelihood": likelihood, "bic": criterion}
        row["converged"] = result.converged
        if candidate.held_out:
            row["held_out_log_likelihood"] = candidate.held_out.switching.one_step.log_likelihood
        if runs := candidate.free_runs:
            row["free_run_rmse"] = _typical_error(runs.own)
            row["one_mode_free_run_rmse"] = _typical_error(runs.one_mode or runs.own)
            row["free_run_fit_percent"] = 100 * (1 - runs.own.over_constant)
        return row


def _typical_error(run: FreeRun) -> float:
    """Return the geometric mean over the blocks of the RMS error."""
    errors = np.array([pooled(block) for block in run.block_errors])
    return error_ratio(errors, np.ones(len(errors)))
