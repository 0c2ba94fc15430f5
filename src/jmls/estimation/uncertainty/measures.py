"""The quantities that get intervals, each on the scale where its error is nearest to Gaussian."""

import numpy as np

from jmls.analysis.quantities import levels, process_variances
from jmls.estimation.problem.basis import basis_directions
from jmls.estimation.problem.problem import Problem
from jmls.inference.steps.parameters import Parameters, has_offsets, tilted_rows
from jmls.model.fields import WEIGHT_AXES
from jmls.model.model import Model
from jmls.support.checks import Array

Measures = dict[str, np.ndarray]

ODDS = ("dwell_time", "Pi")
NOISE_LEVELS = ("measurement_noise", "process_noise")
RATIOS = ("static_gain", "level")


def quantity_names(problem: Problem, theta: Parameters, model: Model) -> list[str]:
    """Return the names of the quantities that the data can determine, in the table's order."""

    def is_pinned(offsets: bool) -> bool:
        if problem.has_structure:
            return True
        is_ours = problem.n_states and problem.constraints.free("P1").all()
        return not (is_ours and len(basis_directions(problem.constraints, theta, offsets)["AB"]))

    has_state, has_past = model.n_states > 0, model.n_states + model.lags > 0
    offsets = has_offsets(model) if problem.has_structure else problem.offsets
    has_basis, has_origin = is_pinned(False), offsets and is_pinned(True)
    # A shift of the state then moves all output offsets alike.
    reads_state_alike = model.n_modes > 1 and not np.ptp(model.C, axis=0).any()
    wanted = {
        "pole": has_past,
        "pole_imaginary": has_past,
        "static_gain": has_past and model.n_plain_inputs,
        "level": has_past and offsets,
        "measurement_noise": True,
        "process_noise": has_state,
        "degrees_of_freedom": np.isfinite(model.degrees_of_freedom),
        "dwell_time": model.n_modes > 1 and not model.is_driven,
        "Pi": model.n_modes > 1,
        **{name: getattr(model, name).any() for name in WEIGHT_AXES},
        **dict.fromkeys("ABCQ", has_state and has_basis),
        "D": model.n_inputs,
        "R": True,
        "state_offset": has_state and has_origin,
        "output_offset": has_origin,
        "offset_step": has_state and offsets and not has_origin and reads_state_alike,
    }
    wanted["state_weights"] &= has_basis
    if model.is_state_driven and offsets and not has_origin:
        wanted["Pi"] = False  # it holds where the state is zero
    return [name for name, is_wanted in wanted.items() if is_wanted and _size(model, name)]


def _size(model: Model, name: str) -> int:
    return np.size(getattr(model, name, 1))


def measure(model: Model, names: list[str], poles: np.ndarray | None = None) -> Measures:
    """Return the named quantities on the scales where their errors are nearest to Gaussian.

    Noise levels are variances, probabilities are log-odds, and degrees of freedom are inverted.
    The entry "pole" is complex, in the order of `poles` if they are given.
    """
    special = {
        "pole": lambda: model.poles() if poles is None else aligned(model.poles(), poles),
        "static_gain": model.static_gains,
        "level": lambda: levels(model),
        "offset_step": lambda: model.output_offset - model.output_offset[0],
        "measurement_noise": lambda: np.einsum("kii->ki", model.R),
        "process_noise": lambda: process_variances(model),
        "degrees_of_freedom": lambda: np.array([1 / model.degrees_of_freedom]),
        "dwell_time": lambda: np.diag(_log_odds(model.Pi)),
        "Pi": lambda: _log_odds(model.Pi),
    }
    return {
        name: special[name]() if name in special else getattr(model, name)
        for name in names
        if name != "pole_imaginary"
    }


def in_user_terms(name: str, measured: Array) -> Array:
    """Convert a quantity from the scale of `measure` to that of the table."""
    if name in NOISE_LEVELS:
        return np.sqrt(measured)
    if name == "dwell_time":
        return 1 + np.exp(measured)
    if name == "Pi":
        return 1 / (1 + np.exp(-measured))
    return 1 / measured if name == "degrees_of_freedom" else measured


def values_of(model: Model, names: list[str], poles: np.ndarray | None = None) -> Measures:
    """Return the named quantities on the scales that the table shows."""
    with np.errstate(all="ignore"):
        measured = measure(model, names, poles)
        values = {name: in_user_terms(name, array) for name, array in measured.items()}
    if "pole" in values:
        values |= {"pole": values["pole"].real, "pole_imaginary": values["pole"].imag}
    return {name: values[name] for name in names}


def recentred(model: Model, centres: Array) -> Model:
    """Return the same model, with `Pi` as the law at other centres of the drivers."""
    if not model.is_driven:
        return model
    shifts = model.switch_weights[..., model.n_states :] @ (centres - model.driver_centres)
    return model.replace(Pi=tilted_rows(model.Pi, shifts), driver_centres=centres)


def _log_odds(Pi: Array) -> Array:
    return np.log(Pi) - np.log(Pi @ (1 - np.eye(len(Pi))))


def aligned(poles: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return each mode's poles in the order that brings them nearest to those of `reference`."""
    squares = abs(reference[:, :, None] - poles[:, None, :]) ** 2
    orders = squares.argmin(axis=2)
    for order, costs in zip(orders, squares, strict=True):
        if len(set(order)) < len(order):
            from scipy.optimize import linear_sum_assignment

            order[:] = linear_sum_assignment(costs)[1]
    return np.take_along_axis(poles, orders, axis=1)
