"""Whether a fit's intervals hold the values of the model that made its data."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from jmls.analysis.matching import match_modes
from jmls.estimation.uncertainty.assessment import Assessment
from jmls.estimation.uncertainty.interval_table import is_listed
from jmls.estimation.uncertainty.measures import recentred, values_of
from jmls.model.fields import WEIGHT_AXES
from jmls.model.model import Model

if TYPE_CHECKING:
    import pandas as pd

# Only quantities that do not depend on the state's basis are checked, since the truth has its own.
# R is left out, because without a state it repeats the noise level.
_KINDS = {
    "pole": "pole",
    "pole_imaginary": "pole",
    "static_gain": "static gain",
    "level": "level",
    "measurement_noise": "measurement noise",
    "process_noise": "process noise",
    "degrees_of_freedom": "degrees of freedom",
    "dwell_time": "dwell time",
    "Pi": "Pi",
    "D": "coefficient",
    **{f"{driver}_weights": "switching weight" for driver in ("input", "output", "covariate")},
}


def coverage(
    assessment: Assessment,
    truth: Model,
    levels: Iterable[float] = (0.5, 0.95),
    method: str = "information",
) -> "pd.DataFrame":
    """Return a table with a row for each interval and level: kind, level, covered and flagged.

    Flagged intervals are scored like the others, and one without limits does not cover.
    """
    import pandas as pd

    truth = truth.permute(np.argsort(match_modes(assessment.model, truth)))
    truth = recentred(truth, assessment.model.driver_centres)
    rows = []
    for level in levels:
        estimates = assessment.estimates(level, method)
        names = [name for name in estimates if name in _KINDS]
        for name, true in values_of(truth, names, assessment.model.poles()).items():
            estimate = estimates[name]
            if name in WEIGHT_AXES:  # they are relative to the one that the fit holds at zero
                true = true - np.take_along_axis(true, abs(estimate.value).argmin(1)[:, None], 1)
            listed = is_listed(name, estimate)
            is_covered = (estimate.lower <= true) & (true <= estimate.upper)
            pairs = zip(is_covered[listed], estimate.flag[listed] != "", strict=True)
            rows += [(_KINDS[name], level, *pair) for pair in pairs]
    return pd.DataFrame(rows, columns=["kind", "level", "covered", "flagged"])
