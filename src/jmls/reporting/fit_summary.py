"""A fit as text."""

from collections.abc import Iterable

import numpy as np

from jmls.inference.steps.parameters import has_offsets
from jmls.model.lags import channel_names
from jmls.model.model import Model, dynamics
from jmls.reporting.fitted import Fitted


def summarise(result: Fitted) -> str:
    model, likelihood = result.model, result.log_likelihood
    precision = "exact" if likelihood.exact else f"standard error {likelihood.standard_error:.2g}"
    verdict = "converged" if result.converged else "NOT converged"
    memory = f"{model.lags} lag(s)" if model.lags else f"{model.n_states} state(s)"
    late = f" acting {model.delay} step(s) late" if model.delay else ""
    lines = [
        f"Jump Markov linear model: {model.n_modes} mode(s), {memory}, "
        f"{model.n_plain_inputs} input(s){late}, {model.n_outputs} output(s)",
        f"Fitted by {result.method} to {result.n_observations} steps: "
        f"{verdict} after {result.history.iterations[-1]} iterations",
        f"Log-likelihood {likelihood:.2f} ({precision})",
        f"AIC {result.aic:.1f}, BIC {result.bic:.1f}, with {result.n_parameters} parameters",
    ]
    probabilities = result.mode_probabilities
    shares = (np.vstack(probabilities) if isinstance(probabilities, list) else probabilities).mean(
        0
    )
    for mode, (share, dwell) in enumerate(zip(shares, model.dwell_times(), strict=True)):
        stay = f"mean dwell time {dwell:.3g} steps" if np.isfinite(dwell) else "never left"
        lines += ["", f"Mode {mode}: {share:.1%} of the steps, {stay}", *_describe(model, mode)]
    if result.warnings:
        lines += ["", *(f"Warning: {warning}" for warning in result.warnings)]
    return "\n".join(lines)


def _describe(model: Model, mode: int) -> list[str]:
    outputs, inputs = channel_names(model)
    system, rows = dynamics(model.replace(delay=0)), []
    if system.n_states:
        poles = model.poles()[mode]
        listed = ", ".join(_pole(pole) for pole in poles if pole.imag >= 0)
        rows.append(("poles", listed + (" (not stable)" if abs(poles[0]) >= 1 else "")))
    if inputs:
        gains = zip(outputs, system.static_gains()[mode], strict=True)
        label = "static gain to" if system.n_states else "coefficients of"
        rows += [(f"{label} {name}", _named(inputs, gain)) for name, gain in gains]
    if has_offsets(model):
        label = "level at zero input" if inputs else "level"
        rows.append((label, _named(outputs, _level(model, system, mode))))
    rows.append(("measurement noise, std", _named(outputs, np.sqrt(np.diag(model.R[mode])))))
    if model.n_states:
        seen = np.diag(model.C[mode] @ model.Q[mode] @ model.C[mode].T)
        rows.append(("process noise at the output, std", _named(outputs, np.sqrt(abs(seen)))))
    width = max(len(label) for label, _ in rows)
    return [f"  {label:<{width}}  {text}" for label, text in rows]


def _level(model: Model, system: Model, mode: int) -> np.ndarray:
    """Where the outputs would settle. Unlike the offsets, it is the same in every basis."""
    offset, drive = model.output_offset[mode], model.state_offset[mode]
    if model.lags:  # the state begins with the latest outputs
        drive = np.pad(offset, (0, system.n_states - len(offset)))
    try:
        state = np.linalg.solve(np.eye(system.n_states) - system.A[mode], drive)
    except np.linalg.LinAlgError:  # an integrator
        return np.full(len(offset), np.inf)
    return system.C[mode] @ state + offset


def _pole(pole: complex) -> str:
    return f"{pole.real:.5g} ± {pole.imag:.4g}j" if pole.imag else f"{pole.real:.5g}"


def _named(names: Iterable[str], values: np.ndarray) -> str:
    return ", ".join(f"{name}: {_number(value)}" for name, value in zip(names, values, strict=True))


def _number(value: float) -> str:
    return f"{value:.4g}" if np.isfinite(value) else "none (a pole at 1)"
