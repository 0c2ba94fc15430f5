"""Compiling the kernels of a shape ahead of time, so that parallel jobs only load them."""

import numpy as np

from jmls.fitting.fit import estimate, read_arguments
from jmls.inference.steps.engine import HEAVY_ROWS
from jmls.model.model import Model


def compile_kernels(
    n_states: int, n_outputs: int, n_inputs: int, method: str, knows_modes: bool
) -> None:
    """Compile or load what the method needs for a model of this shape without offsets."""
    rng = np.random.default_rng(0)
    model = Model(
        A=[0.5 * np.eye(n_states)] * 2,
        B=rng.standard_normal((2, n_states, n_inputs)),
        C=rng.standard_normal((2, n_outputs, n_states)),
        Q=[np.eye(n_states)] * 2,
        R=[np.eye(n_outputs)] * 2,
        Pi=np.full((2, 2), 0.5),
    )
    data = model.simulate(rng.standard_normal((HEAVY_ROWS, n_inputs)))
    given = {"init": model, "modes": data.modes if knows_modes else None}
    estimate(*read_arguments(data.y, data.u, method=method, n_iterations=1, **given))
