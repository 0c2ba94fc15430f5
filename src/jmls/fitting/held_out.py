"""Fitting afresh without some rows, and scoring the fit on those."""

from itertools import pairwise

import numpy as np

from jmls.analysis.free_runs import Validation, run_freely
from jmls.analysis.residuals import predict_one_step
from jmls.data.sequences import Data
from jmls.estimation.free_run.tuning import BLOCKS
from jmls.estimation.problem.specification import Specification
from jmls.evaluation.scores import HeldOut, Score
from jmls.evaluation.splits import Split
from jmls.fitting.fit import estimate
from jmls.model.model import Model
from jmls.queries.comparison import Comparison
from jmls.queries.prediction import usual_warmup
from jmls.support.checks import Array
from jmls.support.errors import InputError


class Scorer:
    """Held-out scores on one split. A one-mode model is fitted once for each order."""

    def __init__(self, split: Split) -> None:
        self.split = split
        self._one_mode_scores: dict[tuple[int, ...], Score] = {}

    def scores(self, specification: Specification, *, is_brief: bool = False) -> HeldOut:
        """Of such a model and of its one-mode kin, which serves all numbers of modes.

        A brief search is that of a candidate which has already lost.
        """
        self.split.require_both_parts()
        fitted, order = self.split.fitted, _order_of(specification)
        is_brief &= specification.n_modes > 1  # one mode is the yardstick of the others
        own = self._score(specification, fitted, -np.inf if is_brief else np.inf)
        if specification.n_modes == 1:
            self._one_mode_scores[order] = own
        elif order not in self._one_mode_scores:
            linear = specification.with_one_mode()
            self._one_mode_scores[order] = self._score(linear, fitted.without_modes())
        one_mode = self._one_mode_scores[order]
        is_for_run = specification.focus == "simulation"
        return HeldOut(own, one_mode, specification.n_modes, self.split.description, is_for_run)

    def _score(
        self, specification: Specification, fitted: Data, rival_bic: float = np.inf
    ) -> Score:
        """Known modes help the fit, but never the predictions."""
        result = estimate(specification, fitted, runs_freely=False, rival_bic=rival_bic)
        data = self.split.data.without_modes()
        one_step = predict_one_step(result.model, data).rows(self.split.is_held)
        if not one_step.n_measured:
            raise InputError("no held-out row has all of its lags")
        return Score(one_step, self._free_run(result.model), result.converged)

    def _free_run(self, model: Model) -> Comparison | None:
        """It goes on from the fitted rows, and a sequence with none gets the usual warm-up."""
        data, n_fitted = self.split.data, self.split.n_fitted
        return run_freely(model, data, np.where(n_fitted > 0, n_fitted, usual_warmup(data)))


class BlockScorer:
    """Free runs over each quarter of the rows, by a fit to the other three."""

    def __init__(self, data: Data) -> None:
        self.data, self._one_mode_errors = data, dict[tuple[int, ...], Array]()
        self.blocks = list(pairwise(np.linspace(0, len(data), BLOCKS + 1).astype(int).tolist()))

    def validation(self, specification: Specification) -> Validation:
        errors, of_constant = self._errors(specification, self.data)
        if (order := _order_of(specification)) not in self._one_mode_errors:
            linear = specification.with_one_mode(), self.data.without_modes()
            is_linear = specification.n_modes == 1
            self._one_mode_errors[order] = errors if is_linear else self._errors(*linear)[0]
        return Validation(errors, of_constant, self._one_mode_errors[order])

    def _errors(self, specification: Specification, data: Data) -> tuple[Array, Array]:
        errors, of_constant, warmup = [], [], usual_warmup(data)
        for start, stop in self.blocks:
            rest = data.windows(s for s in ((0, start), (stop, len(data))) if s[0] < s[1])
            model = estimate(specification, rest, runs_freely=False).model
            block = data.windows([(max(start - warmup, data.first_rows[start]), stop)])
            if run := run_freely(model, block, np.full(len(block.bounds) - 1, warmup)):
                offsets = np.ma.masked_invalid(data.y[start:stop] - np.nanmean(rest.y, axis=0))
                errors.append(run.rmse)
                of_constant.append(np.sqrt((offsets**2).mean(axis=0).filled(np.nan)))
        if not errors:
            raise InputError("no block of the rows is long enough for a free run")
        return np.array(errors), np.array(of_constant)


def _order_of(specification: Specification) -> tuple[int, ...]:
    return specification.n_states, specification.lags, specification.delay
