"""A fit as text."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from jmls.model import Model

if TYPE_CHECKING:
    from jmls.estimation.result import FitResult


def summarise(result: "FitResult") -> str:
    model, likelihood = result.model, result.log_likelihood
    precision = "exact" if likelihood.exact else f"standard error {likelihood.standard_error:.2g}"
    verdict = "converged" if result.converged else "NOT converged"
    lines = [
        f"Jump Markov linear model: {model.n_modes} mode(s), {model.n_states} state(s), "
        f"{model.n_inputs} input(s), {model.n_outputs} output(s)",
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
    outputs = model.output_names or [f"y{i}" for i in range(model.n_outputs)]
    inputs = model.input_names or [f"u{i}" for i in range(model.n_inputs)]
    rows = []
    if model.n_states:
        poles = model.poles()[mode]
        listed = ", ".join(_pole(pole) for pole in poles if pole.imag >= 0)
        rows.append(("poles", listed + (" (not stable)" if abs(poles[0]) >= 1 else "")))
    if model.n_inputs:
        gains = zip(outputs, model.static_gains()[mode], strict=True)
        rows += [(f"static gain to {name}", _named(inputs, gain)) for name, gain in gains]
    if model.output_offset.any():
        rows.append(("output offset", _named(outputs, model.output_offset[mode])))
    rows.append(("measurement noise, std", _named(outputs, np.sqrt(np.diag(model.R[mode])))))
    if model.n_states:
        seen = np.diag(model.C[mode] @ model.Q[mode] @ model.C[mode].T)
        rows.append(("process noise at the output, std", _named(outputs, np.sqrt(abs(seen)))))
    width = max(len(label) for label, _ in rows)
    return [f"  {label:<{width}}  {text}" for label, text in rows]


def _pole(pole: complex) -> str:
    return f"{pole.real:.4g} ± {pole.imag:.4g}j" if pole.imag else f"{pole.real:.4g}"


def _named(names: Iterable[str], values: np.ndarray) -> str:
    return ", ".join(f"{name}: {value:.4g}" for name, value in zip(names, values, strict=True))
