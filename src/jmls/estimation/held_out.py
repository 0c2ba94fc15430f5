"""Fitting afresh without some rows, and scoring the fit on those."""

import numpy as np

from jmls.analysis.residuals import predict_one_step
from jmls.data.sequences import Data
from jmls.data.split import Split
from jmls.estimation.fitting import estimate
from jmls.estimation.problem.specification import Specification
from jmls.model.model import Model, taking
from jmls.queries.comparison import FREE_RUN_PATHS, Comparison
from jmls.queries.prediction import predict_ahead, usual_warmup
from jmls.reporting.scores import HeldOut, Score
from jmls.support.errors import InputError


class Scorer:
    """Held-out scores on one split. A one-mode model is fitted once for each order."""

    def __init__(self, split: Split) -> None:
        self.split = split
        self._one_mode_scores: dict[tuple[int, int], Score] = {}

    def scores(self, specification: Specification) -> HeldOut:
        """Of such a model and of its one-mode kin, which serves all numbers of modes."""
        self.split.require_both_parts()
        fitted, order = self.split.fitted, (specification.n_states, specification.lags)
        own = self._score(specification, fitted)
        if specification.n_modes == 1:
            self._one_mode_scores[order] = own
        elif order not in self._one_mode_scores:
            linear = specification.with_one_mode()
            self._one_mode_scores[order] = self._score(linear, fitted.without_modes())
        one_mode = self._one_mode_scores[order]
        return HeldOut(own, one_mode, specification.n_modes, self.split.description)

    def _score(self, specification: Specification, fitted: Data) -> Score:
        """Known modes help the fit, but never the predictions."""
        result, data = estimate(specification, fitted), self.split.data.without_modes()
        one_step = predict_one_step(result.model, data).rows(self.split.is_held)
        if not one_step.n_measured:
            raise InputError("no held-out row has all of its lags")
        return Score(one_step, self._free_run(result.model), result.converged)

    def _free_run(self, model: Model) -> Comparison | None:
        """It goes on from the fitted rows, and a sequence with none gets the usual warm-up."""
        model, data = taking(model, self.split.data), self.split.data.without_modes()
        if not (data.u.size or data.covariates.size):
            return None
        warmups = np.where(self.split.n_fitted > 0, self.split.n_fitted, usual_warmup(data))
        rng = np.random.default_rng(0)
        predictions, rows = predict_ahead(model, data, warmups, None, FREE_RUN_PATHS, rng)
        if np.isnan(data.y[rows]).all():
            return None
        return Comparison(model, None, data, predictions, rows)
