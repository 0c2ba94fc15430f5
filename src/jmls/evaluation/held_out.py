"""Scores of fits that are made afresh without some rows: those of a split, or of each block."""

from collections.abc import Sequence

import numpy as np

from jmls.data.sequences import Data
from jmls.estimation.problem.problem import read_problem
from jmls.estimation.problem.specification import Specification
from jmls.evaluation.baseline import Baselines
from jmls.evaluation.evaluated_fit import EvaluatedFit, fit_and_evaluate, fit_to_split
from jmls.evaluation.scores import FreeRun, FreeRuns, HeldOut, Past, Score, run_freely
from jmls.evaluation.splits import Split, folds_of
from jmls.model.model import Model
from jmls.support.errors import InputError


def held_out_scores(refit: EvaluatedFit, split: Split, rivals: Sequence[Past] = ()) -> HeldOut:
    """Return the held-out scores of `refit` and its baseline, both fitted without those rows."""
    solution, n_modes = refit.solution, refit.solution.problem.n_modes
    own = Score.of(solution.model, split, rivals)
    if n_modes == 1:
        return HeldOut(own, own, 1, split.description, solution.converged)
    baseline = refit.baselines.of(solution.problem.specification)
    one_mode = Score.of(baseline.model, split, rivals)
    converged = solution.converged and baseline.converged
    return HeldOut(own, one_mode, n_modes, split.description, converged)


def fit_and_score(specification: Specification, split: Split) -> HeldOut:
    """Return the held-out scores of a specification, whose fit to all rows need not exist yet."""
    return held_out_scores(fit_to_split(specification, split), split)


class BlockRefits:
    """Free runs over held-out blocks for fits by likelihood, which hold out none by themselves."""

    def __init__(self, data: Data) -> None:
        self.data, self.folds = data, folds_of(data)
        self._baselines = [Baselines(data.windows(fold.training)) for fold in self.folds]

    def free_runs(self, specification: Specification) -> FreeRuns:
        """Fit each fold, and return the runs of those fits and of their baselines."""
        if not self.folds:
            raise InputError("the measurements are too few to hold out blocks of them")
        fits = [
            fit_and_evaluate(read_problem(specification, baselines.data), baselines)
            for baselines in self._baselines
        ]
        own = self._over_blocks([fit.solution.model for fit in fits])
        if specification.n_modes == 1:
            return FreeRuns(own, None)
        linear = [baselines.of(specification).model for baselines in self._baselines]
        return FreeRuns(own, self._over_blocks(linear))

    def _over_blocks(self, models: Sequence[Model]) -> FreeRun:
        runs = []
        for fold, model in zip(self.folds, models, strict=True):
            for block in (self.data.windows([span]) for span in fold.blocks):
                run = run_freely(model, block, self.data.usual_warmup)
                runs.append(run.predictions if run else np.full(block.y.shape, np.nan))
        if np.isnan(np.vstack(runs)).all():
            raise InputError("no block of the rows is long enough for a free run")
        return FreeRun.over_blocks(self.data, self.folds, runs)
