"""A fit's arguments, checked and turned into a dimensionless problem."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jmls.data.regressors import Layout, Rows
from jmls.data.sequences import Data, read_data
from jmls.estimation.problem.constraints import OFFSETS, Constraints, read_constraints
from jmls.estimation.problem.fixed_values import fixed_items
from jmls.estimation.problem.switching import read_switch_on
from jmls.estimation.problem.units import Units, variance_floor
from jmls.inference.steps.engine import require_supported_sizes
from jmls.inference.steps.parameters import WEIGHTS, Parameters, has_offsets, tilted_rows
from jmls.inference.steps.series import Series
from jmls.model.lags import holds_regressors, plain_input_names
from jmls.model.model import Model
from jmls.support import memory
from jmls.support.checks import Array, flag, whole_number
from jmls.support.errors import InputError

_FEWEST_ROWS = 3
_WIDEST_SCALE = 1e140


@dataclass(frozen=True, eq=False)
class Problem:
    """`data`, `rows` and `user_constraints` are in the user's units, and the rest is scaled."""

    rows: Rows
    user_constraints: Constraints
    units: Units
    offsets: bool
    dt: float
    series: Series
    constraints: Constraints
    floor: Array  # the least noise variance of each output
    init: Parameters | None
    n_rows: int  # of all the data, also in an excerpt
    data: Data
    layout: Layout

    @property
    def n_modes(self) -> int:
        return len(self.constraints.values.p1)

    @property
    def n_states(self) -> int:
        return len(self.constraints.values.m1)

    @cached_property
    def n_coordinates(self) -> int:
        """About the number of free parameters."""
        names = "AB", "CD", *WEIGHTS
        size = sum(self.constraints.numbering(name).max(initial=-1) + 1 for name in names)
        covariances = sum(np.triu(self.constraints.free(name)).sum() for name in ("Q", "R"))
        return int(size + covariances + self.constraints.free("Pi").sum())

    @property
    def fewest_steps(self) -> int:
        """About the least time that a mode must hold for its parameters to be determined."""
        _, n_outputs, n_regressors = self.constraints.values.CD.shape
        n_outputs = 1 if self.constraints.noise_is_diagonal else n_outputs
        return 2 * (n_regressors + max(self.n_states, n_outputs))

    def log_prior(self, theta: Parameters) -> float:
        """What a fit adds to the log-likelihood of these rows; 0 without `constraints.priors`."""
        return self.constraints.priors.log_density(theta, len(self.series.y))

    def to_model(self, theta: Parameters) -> Model:
        """The model in the user's units, with the fixed entries exactly as given."""
        unscaled = self.units.inverse().scale_parameters(theta)
        pairs = zip(self.user_constraints.values, unscaled, strict=True)
        exact = Parameters(*(np.where(np.isnan(fixed), free, fixed) for fixed, free in pairs))
        data, layout = self.data, self.layout
        inputs = data.input_names or (
            () if layout.lags and data.output_names and not data.u.size else None
        )
        names = {"input_names": inputs, "output_names": data.output_names}
        timing = {"dt": self.dt, "lags": layout.lags or None, "delay": layout.delay}
        centres = np.zeros(layout.n_drivers)
        centres[self.constraints.driver_columns] = self.units.driver_centre
        gate = {"driver_centres": centres, "covariate_names": self.data.covariate_names}
        return exact.to_model(self.offsets, self.constraints.driven, **timing, **names, **gate)

    def excerpt(self, spans: list[tuple[int, int]]) -> "Problem":
        """The same problem on some of the rows, where a fixed first step's prior does not hold."""
        rows, values = self.rows.windows(spans), self.constraints.values
        unknown = {name: np.nan * getattr(values, name) for name in ("p1", "m1", "P1")}
        constraints = replace(self.constraints, values=values._replace(**unknown))
        series = self.units.series(rows, constraints, self.offsets)
        return replace(self, rows=rows, series=series, constraints=constraints)


def read_problem(
    y: Any,
    u: Any,
    modes: Any,
    init: Any,
    n_modes: Any,
    n_states: Any,
    fixed: Any,
    shared: Any,
    offsets: Any,
    *,
    lags: Any = None,
    delay: Any = None,
    covariates: Any = None,
    switch_on: Any = None,
    noise: Any = None,
    noise_covariance: Any = "full",
    dwell_time: Any = None,
    shrinkage: Any = None,
) -> Problem:
    if init is not None and not isinstance(init, Model):
        raise InputError(f"init must be a jmls.Model, not {type(init).__name__}")
    lags = whole_number("lags", getattr(init, "lags", 0) if lags is None else lags, 0)
    delay = whole_number("delay", getattr(init, "delay", 0) if delay is None else delay, 0)
    if lags and n_states not in (None, 0):
        raise InputError("lags take the place of latent states: leave out n_states")
    if init is not None and holds_regressors(init, y if isinstance(y, Data) else u):
        given = read_data(
            y, u, modes, init.input_names, init.output_names, covariates, init.covariate_names
        )
        layout = Layout.of_regressors(
            given.y.shape[1], given.u.shape[1], given.covariates.shape[1], lags, delay
        )
    else:
        names = (plain_input_names(init), init.output_names) if init else (None, None)
        given = read_data(y, u, modes, *names, covariates, init.covariate_names if init else None)
        layout = Layout(given.y.shape[1], given.u.shape[1], given.covariates.shape[1], lags, delay)
        _require_room(given, lags, delay)
    data = layout.rows(given)
    sizes = _read_sizes(data, init, n_modes, 0 if lags else n_states)
    _require_variation(given, data)
    offsets = _read_offsets(offsets, init, fixed)
    driven = read_switch_on(switch_on, given, layout, sizes["n_states"], init)
    if noise is None:
        is_heavy = init is not None and init.degrees_of_freedom < np.inf
        noise = (
            "student-t" if is_heavy or "degrees_of_freedom" in fixed_items(fixed) else "gaussian"
        )
    user_constraints = read_constraints(
        fixed,
        shared,
        sizes,
        offsets,
        driven,
        noise=noise,
        noise_covariance=noise_covariance,
        dwell_time=dwell_time,
        shrinkage=shrinkage,
    )
    start, origin = None, np.zeros(len(columns := user_constraints.driver_columns))
    if init is not None:
        start, origin = _start(init, given, user_constraints, offsets)
        Pi = user_constraints.values.Pi
        Pi[np.isnan(Pi) & (init.Pi == 0)] = 0.0
    units = Units.of(data, user_constraints, offsets, start, origin)
    constraints = replace(user_constraints, values=units.scale_parameters(user_constraints.values))
    if start is not None:
        if len(columns):
            shifts = start.driver_weights @ (units.driver_centre - origin)
            start = start._replace(Pi=tilted_rows(start.Pi, shifts))
        start = constraints.impose(units.scale_parameters(start))
    series = units.series(data, constraints, offsets)
    floor = variance_floor((data.y - units.y_centre) / units.y_scale)
    dt = init.dt if init else 1.0
    scaled = series, constraints, floor, start
    return Problem(data, user_constraints, units, offsets, dt, *scaled, len(data), given, layout)


def _require_room(given: Data, lags: int, delay: int) -> None:
    if delay and not given.u.size:
        raise InputError(f"delay is {delay}, but there is no input u to delay")
    longest = int(np.diff(given.bounds).max())
    if lags + delay >= longest:
        needs = [f"{lags:,} lags"] * bool(lags) + [f"{delay:,} steps of delay"] * bool(delay)
        raise InputError(f"{' and '.join(needs)} need more than the {longest:,} rows here")


def _start(
    init: Model, data: Data, constraints: Constraints, offsets: bool
) -> tuple[Parameters, Array]:
    """`init` with weights for the drivers of this fit, and the centres of those."""
    if missing := data.covariates.shape[1] - init.n_covariates:
        if init.n_covariates:
            raise InputError(
                f"init has {init.n_covariates} covariate(s), "
                f"but covariates has {data.covariates.shape[1]} column(s)"
            )
        weights = np.zeros((init.n_modes, init.n_modes, missing))
        centres = np.pad(init.driver_centres, (0, missing))
        init = init.replace(covariate_weights=weights, driver_centres=centres)
    start = Parameters.of(init, offsets, constraints.driven)
    return start, init.driver_centres[constraints.driver_columns]


def _read_sizes(data: Rows, init: Model | None, n_modes: Any, n_states: Any) -> dict[str, int]:
    sizes = {"n_outputs": data.y.shape[1], "n_inputs": data.u.shape[1]}
    for name, value, least in (("n_modes", n_modes, 1), ("n_states", n_states, 0)):
        if value is None and init is None:
            raise InputError(f"{name} is required when there is no init model")
        sizes[name] = whole_number(name, getattr(init, name) if value is None else value, least)
    if init is not None:
        for name, size in sizes.items():
            if size != getattr(init, name):
                source = {"n_outputs": "y", "n_inputs": "u"}.get(name, "the call")
                raise InputError(
                    f"init has {name} = {getattr(init, name)}, but {source} has {size}"
                )
    sizes["n_covariates"] = data.layout.n_covariates
    K, nz, width = sizes["n_modes"], sizes["n_states"], sizes["n_outputs"] + sizes["n_inputs"]
    n_bytes = 8 * K * (len(data) * (4 + nz * nz) + 8 * K + 8 * (2 * nz + width) ** 2)
    memory.require(n_bytes, f"fitting n_modes={K} and n_states={nz} to {len(data):,} rows")
    require_supported_sizes(nz, sizes["n_outputs"], sizes["n_inputs"] + 1)
    return sizes


def _read_offsets(offsets: Any, init: Model | None, fixed: Any) -> bool:
    given = [name for name, value in fixed_items(fixed).items() if name in OFFSETS]
    if offsets is None:
        return init is None or has_offsets(init) or bool(given)
    if not flag("offsets", offsets):
        if init is not None and has_offsets(init):
            raise InputError("offsets is False, but init has offsets that are not zero")
        if any(np.any(fixed[name]) for name in given):
            raise InputError(f"offsets is False, but fixed gives {given[0]} a value")
    return bool(offsets)


def _require_variation(given: Data, data: Rows) -> None:
    present = ~np.isnan(data.y)
    n_rows = np.count_nonzero(present.any(axis=1))
    if n_rows < _FEWEST_ROWS:
        raise InputError(
            f"y has {n_rows} observation(s), too few to tell signal from noise: "
            f"a fit needs at least {_FEWEST_ROWS} time steps with a measurement"
        )
    for index, (column, seen) in enumerate(zip(data.y.T, present.T, strict=True)):
        label, values = given.output_label(index), column[seen]
        if not len(values):
            raise InputError(f"{label} is missing throughout: leave it out")
        width = np.ptp(values)
        if width <= 1e-14 * abs(values[0]):
            raise InputError(
                f"{label} is constant throughout ({values[0]:g}), so it has no noise or dynamics "
                "to estimate: leave it out"
            )
        if not 1 / _WIDEST_SCALE < width < _WIDEST_SCALE:
            raise InputError(f"{label} spans {width:g}, whose square is out of range: rescale it")
