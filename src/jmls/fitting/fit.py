"""`jmls.fit`."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jmls.data.names import shortened
from jmls.data.sequences import Channels, Data, Measured, read_data
from jmls.data.time_steps import other_step
from jmls.estimation.check_clock import checking, estimating
from jmls.estimation.problem.problem import read_problem
from jmls.estimation.problem.specification import Specification
from jmls.estimation.problem.structures import typical_model
from jmls.estimation.search.multistart import StopRule
from jmls.estimation.solution import Solution
from jmls.evaluation.advice import free_run_faults
from jmls.evaluation.baseline import Baselines
from jmls.evaluation.evaluated_fit import fit_and_evaluate
from jmls.evaluation.gate_check import gate_faults
from jmls.fitting.data_checks import data_faults
from jmls.fitting.diagnostics import fit_faults
from jmls.fitting.foresight import foresee_kernels
from jmls.fitting.own_filter import OwnFilter
from jmls.fitting.result import FitResult
from jmls.model.lags import plain_input_names
from jmls.model.model import Model, suited_to_inputs, with_training
from jmls.model.structure import Structure
from jmls.queries.familiarity import summarise_training
from jmls.support.checks import Duration, Seed, generator
from jmls.support.errors import InputError, warn_of
from jmls.support.process_settings import lu_within_stack
from jmls.support.progress import progress_bar
from jmls.support.spare_cores import spare_cores

_MOST_LISTED = 8


def fit(
    y: Measured,
    u: Channels | None = None,
    *,
    n_modes: int | None = None,
    n_states: int | None = None,
    lags: int | None = None,
    delay: int | None = None,
    dt: float | Duration | None = None,
    init: Model | None = None,
    structure: Structure | None = None,
    method: str = "auto",
    fixed: Mapping[str, ArrayLike] | None = None,
    shared: Iterable[str] | None = (),
    offsets: bool | None = None,
    modes: Channels | None = None,
    covariates: Channels | None = None,
    switch_on: Iterable[str] | None = None,
    focus: str = "prediction",
    dwell_time: float | None = None,
    noise: str | None = None,
    noise_covariance: str = "full",
    shrinkage: float | None = None,
    seed: Seed = 0,
    progress: bool | None = None,
    n_iterations: int | None = None,
    n_particles: int | None = None,
    n_trajectories: int | None = None,
    unit_step_share: float | None = None,
    step_decay: float | None = None,
    ancestor_sampling: bool | None = None,
    all_paths: bool | None = None,
    effort: float | None = None,
    n_jobs: int | None = None,
    without: Iterable[str] | None = None,
) -> FitResult:
    """Estimate a jump Markov linear model by maximum likelihood.

    Parameters
    ----------
    y : array_like, (T, ny) or (T,), or a list of arrays for several sequences
        Outputs. NaN and masked entries are missing.
    u : array_like, (T, nu) or (T,), or a list like `y`; optional
        Inputs, with no gaps.
    n_modes, n_states : int
        Required unless `init` or `structure` is given. `n_states=0` is a switching regression.
    lags : int, optional
        In place of states, regress on this many earlier outputs and inputs: a switching VAR or ARX.
    delay : int, optional
        The input acts this many steps late. The first `delay` rows of a sequence are not fitted.
    dt : float or timedelta, optional
        The model's time step. Default: that of the data's time index, or else that of `init`, or 1.
        Durations and dates count in seconds.
    init : Model, optional
        Where to start. Without it, the start is searched for.
    structure : Structure, optional
        A function that makes the model from named parameters. Only those are then estimated.
    method : {"auto", "em", "rb-psaem", "psaem", "psem"}
        "auto" searches and stops by itself. The others run `n_iterations`: "em" is plain EM on the
        collapsed smoother, and the last three are the paper's.
    fixed : mapping, optional
        Values that are not estimated, such as ``{"D": 0}``. They are broadcast to the matrix's
        shape, and NaN entries stay free. A number for Q, R or P1 means a multiple of the identity.
    shared : iterable of str
        Matrices that are equal in all modes, such as ``("R",)``.
    offsets : bool, optional
        Whether both equations have per-mode constants. Default: yes, unless `init` has none.
    modes : array_like, (T,), or a list like `y`; optional
        Known modes, with -1, NaN or None where they are not known. Words are numbered in sorted
        order and become the model's `mode_names`; with `init`, they must be among its names.
    covariates : array_like, (T, n) or (T,), or a list like `y`; optional
        Signals with no gaps that drive the switches: row t bears on the switch into step t.
    switch_on : iterable of str, optional
        What else drives them: "state", "inputs", "outputs" (the past ones), or channel names. With
        lags, the state is the lagged values.
    focus : {"prediction", "simulation"}
        Maximum likelihood, or the model whose free run comes nearest to the outputs.
    dwell_time : float, optional
        About how many steps a mode lasts. It is a strong prior against briefer ones.
    noise : {"gaussian", "student-t"}, optional
        Heavy tails discount the rows with outliers. Default: Gaussian, or as in `init`.
    noise_covariance : {"full", "diagonal"}
        Of the measurement noise. "diagonal" suits many outputs.
    shrinkage : float, optional
        With no state: pulls the modes' coefficients and noise together, with the weight of this
        many rows.
    seed : int or numpy.random.Generator
    progress : bool, optional
        Whether a long fit shows a bar. Default: on a terminal.
    n_iterations : int
        Default 300. For "auto" it caps the last optimisation, and is 2000.
    n_particles, n_trajectories : int
        N (3, 20 and 100 for the paper's three methods), and PSEM's M (20).
    unit_step_share, step_decay : float
        For "rb-psaem" and "psaem": steps are 1 for this share of the iterations (0.7), and then
        decay with this exponent (0.7).
    ancestor_sampling, all_paths : bool
        For "rb-psaem" and "psaem": set either to False for an ablation.
    effort : float
        For "auto": scales the number of starts, and with it the time. Default 1.
    n_jobs : int
        For "auto": the number of cores. Default: all, up to OMP_NUM_THREADS if that is set.
        It never changes the result.
    without : iterable of str
        For "auto": parts of the search to leave out, for an ablation.

    Returns
    -------
    FitResult

    Raises
    ------
    InputError
        For a bad argument.
    DivergenceError
        If the iterates cannot be kept finite.

    Examples
    --------
    >>> import jmls
    >>> truth = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> result = jmls.fit(truth.simulate(n_steps=500).y, n_modes=2, n_states=0)
    >>> abs(result.model.output_offset.round()).ravel().tolist()
    [0.0, 9.0]
    """
    keywords = dict(locals())
    with checking():
        specification, data = read_arguments(keywords.pop("y"), keywords.pop("u"), **keywords)
        warn_of(data.notes)
    return estimate(specification, data, generator(seed), progress, warn_of)


def read_arguments(y: Any, u: Any = None, **keywords: Any) -> tuple[Specification, Data]:
    """Return the specification and the data of a call of `fit` with these arguments."""
    call = inspect.signature(fit).bind(y, u, **keywords)
    call.apply_defaults()
    given, init = call.arguments, call.arguments["init"]
    if given["structure"] is not None:
        init = typical_model(given["structure"])
    if init is None:
        data = read_data(y, u, given["modes"], covariates=given["covariates"])
    elif isinstance(init, Model):
        names = plain_input_names(suited_to_inputs(init, u)), init.output_names
        data = read_data(y, u, given["modes"], *names, given["covariates"], init.covariate_names)
        if not isinstance(y, Data):
            data = data.with_modes_of(init.mode_names)
        if given["dt"] is None:
            data = replace(data, notes=(*data.notes, *other_step(init.dt, data.dt)))
    else:
        raise InputError(f"init must be a jmls.Model, not {type(init).__name__}")
    return Specification.read(data, given, init), data


def estimate(
    specification: Specification,
    data: Data,
    rng: np.random.Generator | None = None,
    progress: bool | None = False,
    tell: Callable[[Iterable[str]], None] = lambda notes: None,
    *,
    baselines: Baselines | None = None,
    stop_rule: StopRule | None = None,
    checks_gate: bool = True,
) -> FitResult:
    """Check the data, run the method and check its result. `tell` gets the notes as they arise.

    Fits of several orders to the same data can share their `baselines`. The check of the gate
    takes further searches, so a caller with many fits may leave it for the best one.
    """
    if len(words := data.mode_names or ()) > specification.n_modes:
        listed = ", ".join(map(shortened, words[:_MOST_LISTED]))
        raise InputError(
            f"modes has {len(words)} different words ({listed}), but n_modes is "
            f"{specification.n_modes}: raise it, or give None where the mode is unknown"
        )
    rng = rng or specification.new_generator()
    with checking():
        problem, baselines = read_problem(specification, data), baselines or Baselines(data)
        tell(early := list(data_faults(problem)))
        with spare_cores(specification.n_jobs), lu_within_stack(problem.widest_matrix):
            foresee_kernels([problem])
            with progress_bar("Fitting", progress) as report, estimating():
                fitted = fit_and_evaluate(problem, baselines, rng, report, stop_rule)
            own_filter = OwnFilter(fitted.solution.model, fitted.solution.problem.data)
            late = [*fit_faults(fitted, own_filter), *fitted.solution.outcome.warnings]
            model = _with_training_summary(fitted.solution, own_filter)
            del own_filter  # it is large, and the checks below may run further searches
            late += free_run_faults(fitted)
            if checks_gate:
                late += gate_faults(fitted)
            tell(late)
        return FitResult(model, fitted, (*data.notes, *early, *late), int(rng.integers(2**63)))


def _with_training_summary(solution: Solution, own_filter: OwnFilter) -> Model:
    """Return the fitted model with a summary of its training data."""
    problem, model = solution.problem, solution.model
    if problem.specification.u_holds_regressors:  # its plain inputs were never given
        return model
    densities = own_filter.log_densities_without_modes()
    training = summarise_training(model, problem.data, solution.n_parameters, densities)
    return with_training(model, training)
