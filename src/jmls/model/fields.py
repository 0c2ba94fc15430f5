"""The fields of a model: its arrays with their axes, its sizes and its labels."""

import numpy as np

from jmls.data.regressors import Layout
from jmls.model.training import Training
from jmls.support.checks import Array

AXES = {
    "A": ("n_modes", "n_states", "n_states"),
    "B": ("n_modes", "n_states", "n_inputs"),
    "C": ("n_modes", "n_outputs", "n_states"),
    "D": ("n_modes", "n_outputs", "n_inputs"),
    "Q": ("n_modes", "n_states", "n_states"),
    "R": ("n_modes", "n_outputs", "n_outputs"),
    "Pi": ("n_modes", "n_modes"),
    "p1": ("n_modes",),
    "m1": ("n_states",),
    "P1": ("n_states", "n_states"),
    "state_offset": ("n_modes", "n_states"),
    "output_offset": ("n_modes", "n_outputs"),
}
# In the order of the drivers that they multiply.
WEIGHT_AXES = {
    "state_weights": ("n_modes", "n_modes", "n_states"),
    "input_weights": ("n_modes", "n_modes", "n_inputs"),
    "output_weights": ("n_modes", "n_modes", "n_outputs"),
    "covariate_weights": ("n_modes", "n_modes", "n_covariates"),
}

ALL_AXES = AXES | WEIGHT_AXES | {"driver_centres": ("n_drivers",)}


class ModelFields:
    """The attributes of `Model`, for the code that its methods are built on."""

    A: Array
    B: Array
    C: Array
    D: Array
    Q: Array
    R: Array
    Pi: Array
    p1: Array
    m1: Array
    P1: Array
    state_offset: Array
    output_offset: Array
    state_weights: Array
    input_weights: Array
    output_weights: Array
    covariate_weights: Array
    driver_centres: Array
    degrees_of_freedom: float
    lags: int
    delay: int
    dt: float
    input_names: tuple[str, ...] | None
    output_names: tuple[str, ...] | None
    covariate_names: tuple[str, ...] | None
    mode_names: tuple[str, ...] | None  # "" for a mode without a name
    _training: Training | None = None  # a fit sets it
    n_modes: int
    n_states: int
    n_inputs: int  # with lags, all the regressors
    n_outputs: int
    n_covariates: int
    n_drivers: int  # the inputs, outputs and covariates together

    @property
    def layout(self) -> Layout:
        """The layout that assigns the columns of `D` and of the weights to the signals."""
        sizes = self.n_outputs, self.n_inputs, self.n_covariates
        return Layout.of_regressors(*sizes, self.lags, self.delay)

    @property
    def n_plain_inputs(self) -> int:
        """The number of measured inputs, not counting lagged inputs and outputs."""
        return self.layout.n_inputs

    @property
    def switch_weights(self) -> Array:
        """The four arrays of weights side by side."""
        return np.concatenate([getattr(self, name) for name in WEIGHT_AXES], axis=2)

    @property
    def is_driven(self) -> bool:
        """Whether the switching probabilities depend on anything but the previous mode."""
        return any(getattr(self, name).any() for name in WEIGHT_AXES)

    @property
    def is_state_driven(self) -> bool:
        """Whether the switching probabilities depend on the latent state."""
        return bool(self.state_weights.any())
