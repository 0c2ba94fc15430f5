"""Warnings about a fit: the checks of its estimate."""

from collections.abc import Iterator

import numpy as np

from jmls.analysis.feedback import inputs_under_feedback
from jmls.analysis.outliers import outlying_rows
from jmls.data.screening import find_suspects
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.problem.posterior import finer_log_posterior
from jmls.estimation.problem.problem import Problem
from jmls.estimation.solution import Solution
from jmls.estimation.structured.determination import Determination
from jmls.evaluation.evaluated_fit import EvaluatedFit
from jmls.evaluation.scores import FreeRun
from jmls.fitting.mode_checks import weak_modes
from jmls.fitting.own_filter import OwnFilter
from jmls.inference.steps.parameters import Parameters
from jmls.model.model import Model
from jmls.model.stability import instability, variance_growth
from jmls.queries.variances import mixture_faults
from jmls.support.checks import Array
from jmls.support.errors import InputError
from jmls.support.process_settings import numerical_search

_STUCK_STEPS = 15
_MOST_LISTED = 8
# An estimate of a pole at 1 exceeds it by up to about this, over the number of rows.
_UNIT_ROOT_SLACK = 6.0
# A loss of log-likelihood beyond both the filter's error and the scatter of a particle method.
_CLEAR_LOSS = 10.0
_NEAR_FLOOR = 2.0  # the ratio of a variance to its floor
_QUIET_SHARE = 0.1  # the ratio of a variance to the least among the modes with enough rows
_BENDING_SHARE = 0.2  # of a free run's squared error
_EXACT_SHARE = 1e-3  # the ratio of a measurement's variance to what the process noise adds to it
_DISTANT_LEVEL = 1000.0  # in standard deviations
_NEGATIVE_VARIANCES = (
    "rounding gives this model's filter negative variances, so neither the model nor its "
    "likelihood can be trusted. If the data lie far from zero, subtract their level or allow "
    "offsets; if P1 is fixed and far larger than the noise, fix a smaller one"
)
_SHARE_NOISE = "share the noise between the modes (shared='R', or --shared R)"


def fit_faults(fit: EvaluatedFit, own_filter: OwnFilter) -> Iterator[str]:
    """Yield warnings about the estimate. Outliers are not sought if the likelihood still rises."""
    problem, outcome, model = fit.solution.problem, fit.solution.outcome, fit.solution.model
    is_for_run = problem.specification.focus == "simulation"
    if outcome.parameters is not None:
        yield from _structure_faults(fit, own_filter, outcome.parameters)
        return
    if problem.init is not None and not is_for_run:
        yield from _loss_of_likelihood(problem, problem.init, outcome.theta)
    if problem.n_modes > 1 and not fit.is_linear:
        yield from weak_modes(problem, outcome, model)
    exact_fits = [*_resting_outputs(problem, model), *_floors(problem, outcome)]
    yield from exact_fits
    is_final = is_for_run or bool(outcome.converged)
    judges_rows = is_final and not (exact_fits or problem.constraints.heavy_tails)
    yield from _filter_faults(fit, own_filter, judges_rows)
    if outcome.converged is False:
        yield from _distant_outputs(problem)
    yield from _outputs_that_em_cannot_fit(problem, outcome)
    yield from _feedback(problem, model)
    or_focus = "" if is_for_run else " or focus='simulation'"
    yield from _unstable(problem, model, f"remove a trend, or try fewer modes{or_focus}")


def _structure_faults(
    fit: EvaluatedFit, own_filter: OwnFilter, parameters: dict[str, float]
) -> Iterator[str]:
    """Yield warnings about a structure's fit, but not on the modes or noise that it prescribes."""
    problem, outcome = fit.solution.problem, fit.solution.outcome
    if outcome.converged and problem.specification.focus == "prediction":
        with numerical_search():
            determination = Determination(problem, parameters)
        yield from determination.faults()
    judges_rows = bool(outcome.converged) and not problem.constraints.heavy_tails
    yield from _filter_faults(fit, own_filter, judges_rows)
    yield from _unstable(problem, fit.solution.model, "bound the parameters that set the poles")


def _unstable(problem: Problem, model: Model, remedy: str) -> Iterator[str]:
    if (growth := variance_growth(model)) > 1 + _UNIT_ROOT_SLACK / len(problem.rows):
        yield (
            f"{instability(model, growth)}. Unless the plant is unstable, do not trust long "
            f"simulations or forecasts: {remedy}"
        )


def _outputs_that_em_cannot_fit(problem: Problem, outcome: Outcome) -> Iterator[str]:
    """Warn where measurements are so exact that EM keeps their equation as it finds it.

    The smoothed states then satisfy the old equation, so the M-step returns that one.
    """
    method, theta = problem.specification.method, outcome.theta
    if method == "auto":
        return
    C = theta.CD[..., : problem.n_states]
    is_exact = np.einsum("kii->ki", theta.R - _EXACT_SHARE * C @ theta.Q @ C.mT) < 0
    is_held = ~np.einsum("kii->ki", problem.constraints.free("R"))
    is_stuck = (is_exact & is_held & problem.constraints.free("CD").any(axis=2)).any(axis=0)
    if is_stuck.any():
        outputs = ", ".join(map(problem.data.output_label, np.flatnonzero(is_stuck).tolist()))
        yield (
            f"the noise of {outputs} is fixed so near zero that method {method!r} cannot move the "
            "free entries of C, D and output_offset from their start: use method 'auto'"
        )


def _loss_of_likelihood(problem: Problem, start: Parameters, end: Parameters) -> Iterator[str]:
    """Yield a warning if the fit ended clearly below its start in log posterior.

    `start` must meet the fit's constraints. Both are judged with the fit's priors.
    """
    loss = finer_log_posterior(problem, start) - finer_log_posterior(problem, end)
    if loss > _CLEAR_LOSS:
        asked = problem.specification
        origin = "the start that method 'auto' found" if asked.init is None else "init"
        remedy = "method='auto' without init" if asked.method == "auto" else "method='auto'"
        if "n_particles" in asked.settings:
            remedy += ", or more particles"
        yield (
            f"the fit ended {loss:,.0f} below {origin} in log-likelihood, so that is the better "
            f"model; to improve on it, try {remedy}"
        )


def interpolates(solution: Solution) -> bool:
    """Return whether some mode passes through its few rows, making the likelihood meaningless.

    Such a mode has too few measured rows for its parameters, and far less noise than any other.
    """
    problem, outcome = solution.problem, solution.outcome
    n_measured = outcome.occupancy * problem.rows.n_measured / len(problem.rows)
    is_short = n_measured < problem.fewest_steps
    variances = np.einsum("kii->ki", _least_errors(problem, outcome.theta))
    is_at_floor = (variances < _NEAR_FLOOR).any(axis=1)
    if is_short.all():
        return bool(is_at_floor.any())
    is_quiet = (variances < _QUIET_SHARE * variances[~is_short].min(axis=0)).any(axis=1)
    return bool((is_short & (is_at_floor | is_quiet)).any())


def _least_errors(problem: Problem, theta: Parameters) -> Array:
    """Return each mode's least covariance of a one-step error, in units of the noise's floor."""
    C, root = theta.CD[..., : problem.n_states], np.sqrt(problem.floor)
    return (C @ theta.Q @ C.mT + theta.R) / np.outer(root, root)


def _filter_faults(fit: EvaluatedFit, own_filter: OwnFilter, judges_rows: bool) -> Iterator[str]:
    """Yield what the model's own filter shows: negative variances, or else outlying rows."""
    model = fit.solution.model
    if not (own_filter.can_run and (judges_rows or model.n_states)):
        return
    query, modes = own_filter.query, np.arange(model.n_modes)
    try:
        predicted, filtered, log_densities = own_filter.result
    except InputError as overflow:
        yield f"the fitted model cannot be applied to these data, as {overflow}"
        return
    for mixture in (predicted, filtered):
        if mixture_faults(model, modes, mixture.weights, mixture.scatters):
            yield _NEGATIVE_VARIANCES
            return
    if judges_rows:
        yield from _outliers(fit, outlying_rows(model, query, filtered.weights, log_densities))


def _outliers(fit: EvaluatedFit, rows: np.ndarray) -> Iterator[str]:
    """Warn of outliers too many or too small for the data check, which reports the others."""
    given, remedy = fit.solution.problem.data, "fit with noise='student-t'"
    if fit.solution.problem.has_structure:
        remedy = "let the structure's function give the model degrees_of_freedom"
    if fit.solution.problem.specification.focus == "simulation":
        remedy = "mark those outputs as missing"
        if not (fit.on_fitted_rows and _bend_the_run(rows, fit.on_fitted_rows.own)):
            return
    if len(rows) and not find_suspects(given.y, np.hstack([given.u, given.covariates])):
        listed = ", ".join(map(given.row_label, sorted(rows[:_MOST_LISTED].tolist())))
        yield (
            f"{len(rows):,} row(s) lie far from what the model predicts, especially {listed}, and "
            "can distort the fit. If an output or an input has spikes there, correct them or "
            f"{remedy}; if not, try more modes"
        )


def _bend_the_run(rows: np.ndarray, run: FreeRun) -> bool:
    """Return whether these rows hold much of the squared error of some output's free run."""
    squares = np.nan_to_num(np.minimum(abs(run.y - run.predictions), 1e100)) ** 2
    of_rows = squares[rows[rows < len(squares)]].sum(axis=0)
    return bool((of_rows > _BENDING_SHARE * squares.sum(axis=0)).any())


def _distant_outputs(problem: Problem) -> Iterator[str]:
    """Yield a note for each output that the fit could not centre, and that lies far from zero."""
    is_seen = problem.series.is_seen
    distances = abs(problem.series.y.sum(axis=0) / is_seen.sum(axis=0))
    for output in np.flatnonzero(distances > _DISTANT_LEVEL).tolist():
        yield (
            f"{problem.data.output_label(output)} lies {distances[output]:,.0f} standard "
            "deviations from zero, and without offsets this model must explain that level, which "
            "can keep the search from converging: subtract the level, or allow offsets"
        )


def _resting_outputs(problem: Problem, model: Model) -> Iterator[str]:
    """Yield a warning for each output that is constant for a long stretch, or saturates."""
    data = problem.data
    advice = "variances are kept above a floor. If these are not measurements, mark them as missing"
    if np.ptp(model.R, axis=0).any():
        advice += f"; if they are, {_SHARE_NOISE}, or a whole mode may be used for that value alone"
    for output, column in enumerate(data.y.T):
        label = data.output_label(output)
        edges = np.flatnonzero(np.r_[True, column[1:] != column[:-1], True])
        longest = int(np.diff(edges).argmax())
        first, last = int(edges[longest]), int(edges[longest + 1]) - 1
        if last - first + 1 >= _STUCK_STEPS:
            yield (
                f"{label} is constant from step {data.row_label(first)} to step "
                f"{data.row_label(last)}, as from saturation or a stuck or resting sensor; {advice}"
            )
        elif (limit := _saturation(column[~np.isnan(column)])) is not None:
            yield (
                f"{label} is constant at its extreme value {limit:g} in "
                f"{np.count_nonzero(column == limit)} steps, as from saturation; {advice}"
            )


def _saturation(values: np.ndarray) -> float | None:
    """Return the lowest or highest value if it is far more common than any between, else None."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) > _STUCK_STEPS:
        for end in (0, -1):
            if counts[end] >= max(_STUCK_STEPS, 0.02 * len(values), 5 * counts[1:-1].max()):
                return float(levels[end])
    return None


def _floors(problem: Problem, outcome: Outcome) -> Iterator[str]:
    """Yield warnings of outputs, and their combinations, whose noise is at the variance floor."""
    data, least_error = problem.data, _least_errors(problem, outcome.theta)
    is_free = np.einsum("kii->ki", problem.constraints.free("R"))
    at_floor = (np.einsum("kii->ki", least_error) < _NEAR_FLOOR) & is_free
    for output in np.flatnonzero(at_floor.any(axis=0)).tolist():
        floor = problem.floor[output] * problem.units.y_scale[output] ** 2
        modes = np.flatnonzero(at_floor[:, output])
        remedy = (
            "If it is computed from other columns, leave it out"
            if len(modes) == problem.n_modes
            else f"To keep a whole mode from being used for such steps, {_SHARE_NOISE}"
        )
        yield (
            f"the noise variance of {data.output_label(output)} is at its floor ({floor:.3g}) in "
            f"mode {', '.join(map(str, modes))}, which fits its steps exactly; the likelihood "
            f"depends on that floor. {remedy}"
        )
    modes_by_outputs: dict[tuple[int, ...], list[int]] = {}
    for mode, covariance in enumerate(least_error):
        rest = np.flatnonzero(~at_floor[mode] & is_free[mode])
        variances, axes = np.linalg.eigh(covariance[np.ix_(rest, rest)])
        if len(rest) and variances[0] < _NEAR_FLOOR:
            involved = np.linalg.norm(axes[:, variances < _NEAR_FLOOR], axis=1)
            outputs = tuple(rest[involved > 0.02 * involved.max()].tolist())
            modes_by_outputs.setdefault(outputs, []).append(mode)
    for outputs, shown in modes_by_outputs.items():
        yield (
            f"a combination of {', '.join(map(data.output_label, outputs[:_MOST_LISTED]))} has "
            f"its noise variance at the floor in mode {', '.join(map(str, shown))}; the likelihood "
            "depends on that floor. If one of them is computed from the others, leave it out"
        )


def _feedback(problem: Problem, model: Model) -> Iterator[str]:
    """Yield a warning for each input with a free direct term that seems to be set by feedback."""
    n_states, n_inputs, given = problem.n_states, model.n_plain_inputs, problem.data
    free_D = problem.constraints.free("CD")[..., n_states : n_states + n_inputs]
    has_dynamics = n_states or model.lags
    if model.delay or not has_dynamics or not free_D.any() or given.u.shape[1] > n_inputs:
        return
    remedy = "delay=1 (--delay 1)" if model.lags else "fixed={'D': 0} (--fixed D=0)"
    for column in inputs_under_feedback(given):
        if free_D[..., column].any():
            yield (
                f"{given.channel_label(given.y.shape[1] + column)} seems to be set by feedback "
                "from the outputs. In a closed loop the direct term D learns the controller and "
                f"not the plant: unless the input acts within its own step, fit with {remedy}"
            )
