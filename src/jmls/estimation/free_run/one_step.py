"""The cost of a lag model's one-step errors.

They are its noise, which feeds back into every drawn path. And a run that starts from measured lags
begins with such an error. A model that ignored them could fit one record from one row, and fail
from the next row on.
"""

import numpy as np

from jmls.estimation.free_run.mean_run import Recursion
from jmls.estimation.free_run.normal_equations import MeanRun, NormalEquations
from jmls.estimation.free_run.packing import Packing
from jmls.estimation.free_run.scales import Scales
from jmls.estimation.free_run.windows import Record


class OneStepCost:
    """The sum of the squared one-step errors, times `weight`.

    It is 0 without lags, and where windows are one step long.
    """

    def __init__(self, packing: Packing, record: Record) -> None:
        self.weight, self._mean_run = 0.0, None
        # Errors at the start count for a whole window, and the others for half of one.
        self._share_of_starts = 2 * len(record.spans) / len(record.index)
        if packing.regressor_maps.inputs[:, : packing.n_carried].any() and record.longest > 1:
            steps = record.single_steps
            self._mean_run = MeanRun(packing.indices, steps.rows, packing.n_carried)
            self._fixed = np.zeros((len(packing.sources),) * 2), steps.pinned[steps.index]

    def weigh(self, scales: Scales, share_of_variance: float) -> None:
        """Set the weight by the errors' effect on later outputs, as for the modes' scatter."""
        gain = np.diag(scales.noise_gain).mean()
        self.weight = (share_of_variance + self._share_of_starts) * max(gain - 1, 0)

    def cost(self, model: Recursion) -> float:
        return self.weight * self._mean_run.cost(model, *self._fixed) if self._mean_run else 0.0

    def added_to(self, normal: NormalEquations, model: Recursion) -> NormalEquations:
        if self._mean_run is None:
            return normal
        own = self._mean_run.normal(model, *self._fixed)
        return normal._replace(
            curvature=normal.curvature + self.weight * own.curvature,
            descent=normal.descent + self.weight * own.descent,
        )
