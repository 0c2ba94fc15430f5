"""The example's motor, as a small system that tests of the whole product can fit quickly."""

from pathlib import Path

import numpy as np

import jmls

MOTOR_FILE = Path(__file__).parents[1] / "examples" / "motor.json"
# It switches more often than in the example, so that a short run visits both modes many times.
MOTOR = jmls.Model.load(MOTOR_FILE).replace(
    Pi=[[0.96, 0.04], [0.05, 0.95]], p1=None, dt=1.0, input_names=None, output_names=None
)
TWO_SENSORS = MOTOR.replace(
    C=[[[1.0], [-0.5]]] * 2, D=None, R=[np.diag([0.002, 0.001])] * 2, output_offset=None
)


def run(model=MOTOR, n_steps=300, seed=0):
    """A simulation with white noise as input."""
    rng = np.random.default_rng(seed)
    return model.simulate(rng.standard_normal((n_steps, model.n_inputs)), seed=rng)


def share_recovered(probabilities, modes):
    """The share of steps put in the right one of two modes, whichever way they are labelled."""
    agreement = np.mean(probabilities.argmax(axis=1) == modes)
    return max(agreement, 1 - agreement)
