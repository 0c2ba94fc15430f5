"""Models that are derived from another one, to suit some data or to start a fit."""

import numpy as np

from jmls.model.fields import ALL_AXES
from jmls.model.model import Model
from jmls.support.checks import Array


def replicated(linear: Model, Pi: Array) -> Model:
    """Return a model with transition matrix `Pi` whose modes all copy the one mode of `linear`."""
    copies = {
        name: np.tile(getattr(linear, name), [len(Pi) if axis == "n_modes" else 1 for axis in axes])
        for name, axes in ALL_AXES.items()
    }
    return linear.replace(**copies | {"Pi": Pi, "p1": None})


def with_covariates(model: Model, n_covariates: int) -> Model:
    """Return `model`, with zero weights added for `n_covariates` covariates if it has none."""
    if model.n_covariates or not n_covariates:
        return model
    weights = np.zeros((model.n_modes, model.n_modes, n_covariates))
    centres = np.pad(model.driver_centres, (0, n_covariates))
    return model.replace(covariate_weights=weights, driver_centres=centres)
