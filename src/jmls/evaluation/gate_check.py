"""Whether a gate on the state would do better if it saw the inputs too."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jmls.estimation.auto import cross_validate
from jmls.estimation.problem.problem import Problem, read_problem
from jmls.estimation.problem.switching import read_switch_on
from jmls.evaluation.evaluated_fit import EvaluatedFit
from jmls.evaluation.scores import FreeRun, error_ratio
from jmls.evaluation.verdict import is_clear_gain_of_a_search
from jmls.support.checks import Array
from jmls.support.errors import InputError

_FOLDS_AT_ONCE = 2  # most plants show by then that there is nothing to gain


def gate_faults(fit: EvaluatedFit) -> Iterator[str]:
    """Yield a warning if the free run on held-out blocks is far better with inputs in the gate.

    That takes another search for each fold, so it stops as soon as the gain is not clear.
    """
    problem = fit.solution.problem
    if not (fit.on_blocks and _lacks_the_inputs(problem)):
        return
    folds = fit.baselines.folds
    switch_on = (*(problem.specification.switch_on or ()), "inputs")
    own, runs = fit.on_blocks.own.block_errors, list[Array]()
    try:
        wider = read_problem(replace(problem.specification, switch_on=switch_on), problem.data)
        for first in range(0, len(folds), _FOLDS_AT_ONCE):
            if not (new := cross_validate(wider, folds[first : first + _FOLDS_AT_ONCE])):
                return  # these blocks lack an output
            runs += new
            tried = folds[: first + _FOLDS_AT_ONCE]
            errors = FreeRun.over_blocks(problem.data, tried, runs).block_errors
            if not is_clear_gain_of_a_search(error_ratio(errors, own[: len(errors)])):
                return
    except InputError:  # as when the weights for the inputs are too many
        return
    # The gain must not rest on one block.
    ratios = np.sort([error_ratio(*pair) for pair in zip(errors, own, strict=True)])
    if is_clear_gain_of_a_search(error_ratio(ratios[1:], np.ones(len(ratios) - 1))):
        flags = ",".join(switch_on)
        yield (
            "the plant seems to be nonlinear in its inputs: if they drive the switches too, the "
            f"free run on held-out blocks has {error_ratio(errors, own):.2g} of the error. "
            f"Fit with switch_on={switch_on} (--switch-on {flags})"
        )


def _lacks_the_inputs(problem: Problem) -> bool:
    """Return whether the fit searched for a gate on the state that sees no current input."""
    asked, layout = problem.specification, problem.layout
    if asked.n_modes == 1 or asked.init is not None or not layout.n_inputs:
        return False
    drives = read_switch_on(asked, problem.data)
    on_state, on_drivers = np.split(drives, [asked.n_states])
    sees_state = on_state.any() or on_drivers[layout.lagged_outputs].any()
    return bool(sees_state and not on_drivers[layout.inputs[0]].any())
