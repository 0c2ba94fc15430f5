"""A plain Markov chain in place of driven switching, for the early search.

Modes with a state show in their dynamics, whatever drives the switches. A plain chain finds them in
less time, and no early guess at the weights can lock a wrong partition in.
"""

from dataclasses import replace

import numpy as np

from jmls.estimation.problem.problem import Problem
from jmls.inference.steps.parameters import WEIGHTS


def undriven(problem: Problem) -> Problem:
    """Return the problem with a plain Markov chain in place of its driven switching.

    A problem without a state, or with weights that are fixed other than at 0, is returned
    unchanged.
    """
    series, constraints = problem.series, problem.constraints
    is_given = any(np.nan_to_num(getattr(constraints.values, name)).any() for name in WEIGHTS)
    if is_given or not (series.is_driven and problem.n_states and constraints.Pi_takes_shifts):
        return problem
    values = constraints.values._replace(**{name: np.zeros((0, 0, 0)) for name in WEIGHTS})
    shared = {name: flags for name, flags in constraints.shared.items() if name not in WEIGHTS}
    return replace(
        problem,
        series=series._replace(drivers=np.empty((len(series.y), 0)), state_driven=False),
        constraints=replace(constraints, values=values, shared=shared, driven=None),
    )
