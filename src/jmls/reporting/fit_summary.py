"""The text summary of a fit."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from jmls.analysis import flags
from jmls.analysis.quantities import OF_NO_MODE, PARAMETER, Quantity, axis_labels
from jmls.data.sequences import Data
from jmls.model.fields import WEIGHT_AXES
from jmls.model.lags import channel_names
from jmls.model.mode_names import mode_label
from jmls.model.model import Model
from jmls.model.stability import unstable_modes
from jmls.reporting.fitted import Fitted

_WIDTH, _MOST_LISTED = 100, 10


def summarise(
    result: Fitted, estimates: Mapping[str, Quantity], remarks: Sequence[str], notes: Sequence[str]
) -> str:
    """Return the text summary of a fit.

    `estimates` has the quantities of `FitResult.intervals`. `remarks` are lines that precede the
    modes, and `notes` are sentences that follow them.
    """
    model, likelihood = result.model, result.log_likelihood
    if model.n_states and (model.is_state_driven or model.degrees_of_freedom < np.inf):
        precision = "approximate"  # its standard error would take longer than the fit
    else:
        precision = (
            "exact" if likelihood.exact else f"standard error {likelihood.standard_error:.2g}"
        )
    verdict = "converged" if result.converged else "NOT converged"
    is_off = any(np.any(each.flag == flags.OFF_THE_MAXIMUM) for each in estimates.values())
    if result.converged and is_off:  # a caution below will say that this is not the maximum
        verdict = "ended"
    memory = f"{model.lags} lag(s)" if model.lags else f"{model.n_states} state(s)"
    late = f" acting {model.delay} step(s) late" if model.delay else ""
    lines = [
        f"Jump Markov linear model: {model.n_modes} mode(s), {memory}, "
        f"{model.n_plain_inputs} input(s){late}, {model.n_outputs} output(s)",
        f"Fitted by {result.method} to {result.n_observations} steps: "
        f"{verdict} after {result.history.iterations[-1]} iterations",
        f"Log-likelihood {likelihood:.2f} ({precision})",
        f"AIC {result.aic:.1f}, BIC {result.bic:.1f}, with {result.n_parameters} parameters",
        *remarks,
    ]
    if result.parameters:
        lines += ["", *_describe_parameters(list(result.parameters), _Figures(estimates, 0))]
    probabilities = result.mode_probabilities
    stacked = np.vstack(probabilities) if isinstance(probabilities, list) else probabilities
    for mode, share in enumerate(stacked.mean(axis=0)):
        lines += ["", *_describe(model, _Figures(estimates, mode), share)]
    if "degrees_of_freedom" in estimates:
        degrees = _Figures(estimates, 0).text("degrees_of_freedom", digits=3)
        lines += ["", f"Student-t measurement noise, degrees of freedom: {degrees}"]
    elif notes:
        lines.append("")
    lines += [textwrap.fill(note, _WIDTH) for note in notes]
    if result.warnings:
        lines += ["", *(f"Warning: {warning}" for warning in result.warnings)]
    return "\n".join(lines)


def describe_discounts(data: Data, rows: np.ndarray) -> str:
    """Return a sentence that lists the rows which Student-t noise discounted as spikes."""
    if not len(rows):
        return "No row was discounted as a spike."
    listed = ", ".join(map(data.row_label, rows[:_MOST_LISTED].tolist()))
    rest = "; discounted_rows has all" if len(rows) > _MOST_LISTED else ""
    return f"{len(rows)} row(s) were discounted as spikes: {listed}{rest}."


class _Figures:
    """A formatter of one mode's estimates.

    A flag that applies to the whole mode is kept in `common`, so that it is printed only once.
    """

    def __init__(self, estimates: Mapping[str, Quantity], mode: int) -> None:
        self.estimates, self.mode = estimates, mode
        own = [e.flag[mode] for name, e in estimates.items() if name not in OF_NO_MODE]
        found = {flag for part in own for flag in np.ravel(part)}
        self.common = next((flag for flag in flags.OF_A_WHOLE_MODE if flag in found), "")

    def text(self, name: str, *place: int, digits: int = 4) -> str:
        """Return one estimate as text, followed by its uncertainty."""
        value = self.estimates[name].value[self.mode, *place]
        if not np.isfinite(value):
            return "none (a pole at 1)"
        if (error := self.estimates[name].standard_error[self.mode, *place]) > 0:
            digits = max(digits, 2 + int(np.log10(1 + abs(value) / error)))
        return f"{value:.{digits}g}{self.errors([name], *place)}"

    def errors(self, names: list[str], *place: int) -> str:
        """Return the standard errors, or else the interval limits, and any flag, in parentheses."""
        cell, words = (self.mode, *place), []
        flag = self.estimates[names[0]].flag[cell]
        for estimate in (self.estimates[name] for name in names if flag != flags.FIXED):
            lower, upper = estimate.lower[cell], estimate.upper[cell]
            if np.isfinite(estimate.standard_error[cell]):
                words.append(_rounded(estimate.standard_error[cell], 2))
            elif np.isfinite(lower) or np.isfinite(upper):
                words.append(f"{_rounded(lower, 3)} to {_rounded(upper, 3)}")
            elif lower < upper:
                words.append("no limits")
        if flag and flag != self.common:
            words.append(flags.IN_A_SUMMARY.get(flag, flag))
        return f" ({', '.join(words)})" if words else ""

    def named(self, names: Iterable[str], name: str, *place: int) -> str:
        """Return the estimates along a quantity's last axis, each after its label in `names`."""
        return ", ".join(f"{label}: {self.text(name, *place, i)}" for i, label in enumerate(names))

    def pole(self, place: int, pole: complex) -> str:
        if not pole.imag:
            return self.text("pole", place, digits=5)
        return f"{pole.real:.5g} ± {pole.imag:.4g}j{self.errors(['pole', 'pole_imaginary'], place)}"


def _describe_parameters(names: Sequence[str], figures: _Figures) -> list[str]:
    width = max(map(len, names))
    rows = (f"  {name:<{width}}  {figures.text(PARAMETER, i)}" for i, name in enumerate(names))
    return ["Parameters", *rows]


def _describe(model: Model, figures: _Figures, share: float) -> list[str]:
    """Return the summary's lines on one mode, which takes this `share` of the steps."""
    (outputs, inputs), mode, known = channel_names(model), figures.mode, figures.estimates
    has_past, rows = "pole" in known, []
    is_unstable = bool(unstable_modes(model)[mode])
    if has_past:
        poles = model.poles()[mode]
        listed = ", ".join(figures.pole(i, pole) for i, pole in enumerate(poles) if pole.imag >= 0)
        rows.append(("poles", f"{listed} (not stable)" if is_unstable else listed))
    if inputs and is_unstable:
        rows.append(("static gain", "none, as the mode does not settle"))
    elif inputs:
        label, name = ("static gain to", "static_gain") if has_past else ("coefficients of", "D")
        rows += [(f"{label} {y}", figures.named(inputs, name, i)) for i, y in enumerate(outputs)]
    if (level := "level" if has_past else "output_offset") in known and not is_unstable:
        rows.append(("level at zero input" if inputs else "level", figures.named(outputs, level)))
    elif has_past:  # it does not settle, so only its constants tell it from the other modes
        rows += _offsets(model, figures)
    size = "std" if model.degrees_of_freedom == np.inf else "scale"
    rows.append((f"measurement noise, {size}", figures.named(outputs, "measurement_noise")))
    if model.n_states:
        rows.append(("process noise at the output, std", figures.named(outputs, "process_noise")))
    rows += _switches(model, figures)
    if figures.common:
        rows.append(("caution", flags.OF_A_WHOLE_MODE[figures.common]))
    width = max(len(label) for label, _ in rows)
    heading = f"Mode {mode_label(model, mode)}: {share:.1%} of the steps{_stay(model, figures)}"
    return [heading, *(f"  {label:<{width}}  {text}" for label, text in rows)]


def _offsets(model: Model, figures: _Figures) -> list[tuple[str, str]]:
    """Return the rows for those constants of a mode that the data determine."""
    labels, known, rows = axis_labels(model), figures.estimates, []
    if "offset_step" in known and figures.mode:
        heading = f"output offset, minus that of mode {mode_label(model, 0)}"
        rows.append((heading, figures.named(labels["n_outputs"], "offset_step")))
    for name, axis in (("state_offset", "n_states"), ("output_offset", "n_outputs")):
        if name in known and getattr(model, name).any():
            rows.append((name.replace("_", " "), figures.named(labels[axis], name)))
    return rows


def _switches(model: Model, figures: _Figures) -> list[tuple[str, str]]:
    """Return rows that give the change in the log-odds of each switch per unit of each driver."""
    labels, rows = axis_labels(model), []
    for target in range(model.n_modes):
        weights = [
            f"{label}: {figures.text(name, target, i)}"
            for name, axes in WEIGHT_AXES.items()
            if name in figures.estimates
            for i, label in enumerate(labels[axes[-1]])
            if getattr(model, name)[figures.mode, target, i]
        ]
        if weights:
            heading = f"weights of a switch to mode {mode_label(model, target)}"
            rows.append((heading, ", ".join(weights)))
    return rows


def _stay(model: Model, figures: _Figures) -> str:
    """Return the clause on a mode's mean dwell time, or "" for a driven model."""
    if model.is_driven:  # Pi alone does not say how long it lasts
        return ""
    dwell = model.dwell_times()[figures.mode]
    if not np.isfinite(dwell):
        return ", never left"
    return f", mean dwell time {dwell:.3g} steps{figures.errors(['dwell_time'])}"


def _rounded(number: float, digits: int) -> str:
    """Return a number rounded to `digits` significant digits, written as 240 and not 2.4e+02."""
    return f"{float(f'{number:.{digits}g}'):g}"
