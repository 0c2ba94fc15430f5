"""Fitting afresh without some rows, and scoring the fit on those."""

import numpy as np

from jmls.analysis.residuals import predict_one_step
from jmls.data.sequences import Data
from jmls.estimation.fitting import estimate
from jmls.estimation.problem.specification import Specification
from jmls.model.model import Model, taking
from jmls.queries.comparison import FREE_RUN_PATHS, Comparison
from jmls.queries.prediction import predict_ahead, usual_warmup
from jmls.reporting.scores import HeldOut, Score
from jmls.support.errors import InputError


class Split:
    """The data, of whose sequences only the first `n_fitted` rows are fitted."""

    def __init__(self, data: Data, n_fitted: np.ndarray, description: str) -> None:
        self.data, self.n_fitted, self.description = data, n_fitted, description
        self.is_held = data.places >= np.repeat(n_fitted, np.diff(data.bounds))
        self._one_mode_scores: dict[tuple[int, int], Score] = {}

    @classmethod
    def last_share(cls, data: Data, share: float) -> "Split":
        """The end of the sequences, taken end to end."""
        n_kept = len(data) - round(share * len(data))
        n_fitted = np.clip(n_kept - data.bounds[:-1], 0, np.diff(data.bounds))
        return cls(data, n_fitted, f"the last {100 * share:g}% of the rows")

    def scores(self, specification: Specification) -> HeldOut:
        """Of such a model and of its one-mode kin, which serves all numbers of modes."""
        if np.isnan(self.data.y[self.is_held]).all():
            raise InputError("the held-out rows hold no measurement")
        if self.is_held.all():
            raise InputError("no row is left to fit")
        own, order = (
            self._score(specification, self.data),
            (specification.n_states, specification.lags),
        )
        if specification.n_modes == 1:
            self._one_mode_scores[order] = own
        elif order not in self._one_mode_scores:
            linear = specification.with_one_mode()
            self._one_mode_scores[order] = self._score(linear, self.data.without_modes())
        return HeldOut(own, self._one_mode_scores[order], specification.n_modes, self.description)

    def _score(self, specification: Specification, data: Data) -> Score:
        """Known modes help the fit, but never the predictions."""
        spans = zip(data.bounds, data.bounds[:-1] + self.n_fitted, strict=False)
        result = estimate(specification, data.windows(span for span in spans if span[1] > span[0]))
        one_step = predict_one_step(result.model, data.without_modes()).rows(self.is_held)
        if not one_step.n_measured:
            raise InputError("no held-out row has all of its lags")
        return Score(one_step, self._free_run(result.model), result.converged)

    def _free_run(self, model: Model) -> Comparison | None:
        """It goes on from the fitted rows, and a sequence with none gets the usual warm-up."""
        model, data = taking(model, self.data), self.data.without_modes()
        if not (data.u.size or data.covariates.size):
            return None
        warmups = np.where(self.n_fitted > 0, self.n_fitted, usual_warmup(data))
        rng = np.random.default_rng(0)
        predictions, rows = predict_ahead(model, data, warmups, None, FREE_RUN_PATHS, rng)
        if np.isnan(data.y[rows]).all():
            return None
        return Comparison(model, None, data, predictions, rows)
