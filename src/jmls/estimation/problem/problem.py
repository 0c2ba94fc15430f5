"""A fit's arguments, checked and turned into a dimensionless problem."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jmls.data.regressors import Layout, Rows
from jmls.data.sequences import UNKNOWN_MODE, Data, Sequences
from jmls.estimation.problem.basis import well_conditioned
from jmls.estimation.problem.constraints import Constraints, read_constraints
from jmls.estimation.problem.specification import Specification
from jmls.estimation.problem.switching import read_switch_on
from jmls.estimation.problem.units import Units, variance_floor
from jmls.inference.steps.engine import repays_shaping, require_supported_sizes
from jmls.inference.steps.parameters import Parameters, tilted_rows
from jmls.inference.steps.series import Series
from jmls.model.derived import with_covariates
from jmls.model.features import Feature, is_singular
from jmls.model.model import Model
from jmls.model.structure import described, model_at
from jmls.support import memory
from jmls.support.checks import Array
from jmls.support.errors import InputError

_FEWEST_ROWS = 3
_ALWAYS_ALLOWED_MODES = 6
_TRANSITIONS_PER_ROW = 4
_WIDEST_SCALE = 1e140


@dataclass(frozen=True, eq=False)
class Problem:
    """A fitting problem: its specification, its data and its constraints.

    `data`, `rows` and `user_constraints` are in the user's units, and the rest is scaled.
    """

    specification: Specification
    data: Data
    rows: Rows  # what the model sees of `data`, or of an excerpt
    user_constraints: Constraints
    units: Units
    series: Series
    constraints: Constraints
    floor: Array  # the least noise variance of each output
    init: Parameters | None

    @property
    def n_modes(self) -> int:
        return self.specification.n_modes

    @property
    def n_states(self) -> int:
        return self.specification.n_states

    @property
    def offsets(self) -> bool:
        return self.specification.offsets

    @property
    def direct_inputs(self) -> np.ndarray:
        """A flag for each of the series' inputs: whether it may act on the outputs at once."""
        return np.any(self.constraints.values.CD[..., self.n_states :] != 0, axis=(0, 1))

    @property
    def layout(self) -> Layout:
        return self.specification.layout(self.data)

    @property
    def has_structure(self) -> bool:
        return self.specification.structure is not None

    @property
    def features(self) -> Feature:
        """The features of the problem that decide which methods can fit it."""
        lacks_noise = (np.einsum("kii->ki", self.constraints.values.Q) == 0).any()
        return self.series.features(self.n_states) | Feature.where(
            singular_q=lacks_noise or (self.init is not None and is_singular(self.init.Q)),
            known_modes=(self.rows.modes != UNKNOWN_MODE).any(),
            no_input=not (self.layout.n_inputs or self.layout.n_covariates),
            dwell_time=self.constraints.priors.dwell_time,
            shrinkage=self.constraints.priors.shrinkage,
            free_run=self.specification.focus == "simulation",
            structure=self.has_structure,
        )

    @property
    def repays_shaped_kernels(self) -> bool:
        """Whether to compile kernels for this shape before the fit starts.

        A refinement of `init` along one known mode path is too short to repay that.
        """
        is_brief = self.init is not None and not self.series.has_hidden_modes
        return repays_shaping(len(self.data)) and not is_brief

    @property
    def n_coordinates(self) -> int:
        """The length of the vector of free parameters."""
        if self.specification.structure is not None:
            return len(self.specification.structure.start)
        return self.constraints.blocks.size

    @property
    def widest_matrix(self) -> int:
        """The size of the largest matrix that a fit solves with."""
        return max(self.n_coordinates, *self.constraints.values.CD.shape)

    @property
    def fewest_steps(self) -> int:
        """Roughly the fewest steps that a mode needs for its parameters to be determined."""
        if self.has_structure:  # a mode may then have no parameters of its own
            return 1
        _, n_outputs, n_regressors = self.constraints.values.CD.shape
        n_outputs = 1 if self.constraints.noise_is_diagonal else n_outputs
        return 2 * (n_regressors + max(self.n_states, n_outputs))

    @property
    def log_jacobian(self) -> float:
        """The term that converts a log-likelihood of the scaled outputs to the user's units."""
        return -float((~np.isnan(self.rows.y)).sum(axis=0) @ np.log(self.units.y_scale))

    def log_prior(self, theta: Parameters) -> float:
        """Return the log prior to add to the log-likelihood of these rows; 0 without priors."""
        return self.constraints.priors.log_density(theta, len(self.series.y))

    def to_model(self, theta: Parameters) -> Model:
        """Return the model in the user's units, with the data's names."""
        layout, dt = self.layout, self.specification.dt
        settings: dict[str, Any] = {"dt": dt, "lags": layout.lags or None, "delay": layout.delay}
        return Model(**self.values_of(theta), **self._names(), **settings)

    def _names(self) -> dict[str, Any]:
        data = self.data
        has_named_lags = self.layout.lags and data.output_names and not data.u.size
        return {
            "input_names": data.input_names or (() if has_named_lags else None),
            "output_names": data.output_names,
            "mode_names": self.specification.mode_names(data),
            "covariate_names": data.covariate_names,
        }

    def model_at(self, parameters: Mapping[str, float]) -> Model:
        """Return the structure's model at these values, with the data's names where it has none."""
        assert self.specification.structure is not None
        model = model_at(self.specification.structure, parameters)
        labels = {
            name: value
            for name, value in self._names().items()
            if value is not None and getattr(model, name) is None
        }
        if self.specification.dt is not model.dt and model.dt == 1:
            labels["dt"] = self.specification.dt
        return model.replace(**labels) if labels else model

    def theta_at(self, parameters: Mapping[str, float]) -> Parameters:
        """Return the scaled θ of the structure's model. An InputError says why there is none."""
        structure, typical = self.specification.structure, self.specification.init
        assert structure is not None
        assert typical is not None
        model, constraints = model_at(structure, parameters), self.user_constraints
        if _form(model) != _form(typical) or self._has_other_drivers(model):
            raise InputError(
                f"{described(structure, parameters)} gives a model whose sizes, drivers or kind "
                "of noise differ from those at its start"
            )
        theta = Parameters.of(model, self.offsets, constraints.driven)
        origin = model.driver_centres[constraints.driver_columns]
        return self.units.scale_parameters(_recentred(theta, origin, self.units))

    def _has_other_drivers(self, model: Model) -> bool:
        driven = self.user_constraints.driven
        if self.n_modes == 1 or driven is None:
            return False
        return bool(model.switch_weights[..., ~driven].any())

    def values_of(self, theta: Parameters) -> dict[str, Any]:
        """Return θ as arguments of `Model`, in the user's units and with fixed entries as given."""
        unscaled = self.units.inverse.scale_parameters(theta)
        given = self.user_constraints
        for name, free in given.held_parts.items():
            np.copyto(getattr(unscaled, name), getattr(given.values, name), where=~free)
        if not (unscaled.is_driven or self.data.covariates.size):
            return unscaled.values(self.offsets, None)
        centres = np.zeros(self.rows.drivers.shape[1])
        centres[given.driver_columns] = self.units.driver_centre
        return unscaled.values(self.offsets, given.driven) | {"driver_centres": centres}

    def parameters_of(self, model: Model) -> Parameters:
        """Return the scaled θ of a model that meets the constraints. This inverts `to_model`."""
        theta, origin = _start(model, self.data, self.user_constraints, self.offsets)
        return _scaled(theta, origin, self.units, self.constraints)

    def excerpt(self, spans: list[tuple[int, int]]) -> "Problem":
        """Return the same problem on some of the rows, with p1, m1 and P1 no longer fixed."""
        rows, values = self.rows.windows(spans), self.constraints.values
        unknown = {name: np.nan * getattr(values, name) for name in ("p1", "m1", "P1")}
        constraints = replace(self.constraints, values=values._replace(**unknown))
        series = self.units.series(rows, constraints, self.offsets)
        return replace(self, rows=rows, series=series, constraints=constraints)


def read_problem(specification: Specification, data: Data) -> Problem:
    """Return the problem of fitting `data`, or raise an InputError if they do not suit it."""
    init, offsets, layout = specification.init, specification.offsets, specification.layout(data)
    if not specification.u_holds_regressors:
        _require_room(data, layout)
    rows = layout.rows(data)
    sizes = _checked_sizes(specification, rows)
    _require_variation(data, rows)
    user_constraints = read_constraints(specification, sizes, read_switch_on(specification, data))
    start, origin = None, np.zeros(len(user_constraints.driver_columns))
    if init is not None:
        start, origin = _start(init, data, user_constraints, offsets)
        Pi = user_constraints.values.Pi
        Pi[np.isnan(Pi) & (init.Pi == 0)] = 0.0
    units = Units.of(rows, user_constraints, offsets, start, origin)
    if specification.structure is not None:
        # A driver without a value stands at its centre, which is the function's to choose.
        units = replace(units, driver_centre=origin)
    constraints = replace(user_constraints, values=units.scale_parameters(user_constraints.values))
    if start is not None:
        start = _scaled(start, origin, units, constraints)
        start = start if specification.structure else well_conditioned(start, constraints)
    series = units.series(rows, constraints, offsets)
    floor = variance_floor((rows.y - units.y_centre) / units.y_scale)
    problem = Problem(
        specification, data, rows, user_constraints, units, series, constraints, floor, start
    )
    _require_enough_rows(problem)
    return problem


def _scaled(theta: Parameters, origin: Array, units: Units, constraints: Constraints) -> Parameters:
    """Return θ scaled and within the constraints. Its `Pi` must be for the drivers at `origin`."""
    return constraints.impose(units.scale_parameters(_recentred(theta, origin, units)))


def _recentred(theta: Parameters, origin: Array, units: Units) -> Parameters:
    """Return θ with `Pi` for the drivers at the centres of `units`, in place of at `origin`."""
    if not len(origin):
        return theta
    shifts = theta.driver_weights @ (units.driver_centre - origin)
    return theta._replace(Pi=tilted_rows(theta.Pi, shifts))


def _form(model: Model) -> tuple[Any, ...]:
    """Return what the models of one structure must have in common."""
    return model.n_modes, model.n_states, model.layout, model.degrees_of_freedom < np.inf


def _require_enough_rows(problem: Problem) -> None:
    n_rows = problem.rows.n_measured
    most = min(2 * n_rows // problem.fewest_steps, int((_TRANSITIONS_PER_ROW * n_rows) ** 0.5))
    is_guided = problem.init is not None or (problem.rows.modes >= 0).all()
    if problem.n_modes > max(most, _ALWAYS_ALLOWED_MODES) and not is_guided:
        raise InputError(
            f"n_modes is {problem.n_modes}, but {n_rows:,} measured rows cannot determine more "
            f"than about {max(most, 1)} mode(s) of this size: use fewer modes, or more data"
        )


def _require_room(data: Data, layout: Layout) -> None:
    """Raise an InputError if the lags and delay leave no rows, or there is no input to delay."""
    lags, delay, longest = layout.lags, layout.delay, int(np.diff(data.bounds).max())
    if delay and not layout.n_inputs:
        raise InputError(f"delay is {delay}, but there is no input u to delay")
    if lags + delay >= longest:
        counts = {"lags": lags, "steps of delay": delay}
        needs = [f"{count:,} {what}" for what, count in counts.items() if count]
        raise InputError(f"{' and '.join(needs)} need more than the {longest:,} rows here")


def _start(
    init: Model, data: Data, constraints: Constraints, offsets: bool
) -> tuple[Parameters, Array]:
    """Return `init` as θ with weights for this fit's drivers, and the centres of those drivers."""
    init = with_covariates(init, data.covariates.shape[1])
    if init.n_covariates != data.covariates.shape[1]:
        raise InputError(
            f"init has {init.n_covariates} covariate(s), "
            f"but covariates has {data.covariates.shape[1]} column(s)"
        )
    start = Parameters.of(init, offsets, constraints.driven)
    return start, init.driver_centres[constraints.driver_columns]


def _checked_sizes(specification: Specification, rows: Rows) -> dict[str, int]:
    K, nz, ny, nu = specification.n_modes, specification.n_states, rows.y.shape[1], rows.u.shape[1]
    sizes = {"n_outputs": ny, "n_inputs": nu, "n_modes": K, "n_states": nz}
    for name, size in sizes.items():
        if size != (own := getattr(specification.init, name, size)):
            source = {"n_outputs": "y", "n_inputs": "u"}.get(name, "the call")
            raise InputError(f"init has {name} = {own}, but {source} has {size}")
    n_bytes = 8 * K * (len(rows) * (4 + nz * nz) + 8 * K + 8 * (2 * nz + ny + nu) ** 2)
    memory.require(n_bytes, f"fitting n_modes={K} and n_states={nz} to {len(rows):,} rows")
    require_supported_sizes(nz, ny, nu + 1)
    return sizes | {"n_covariates": rows.layout.n_covariates}


def _require_variation(data: Data, rows: Rows) -> None:
    """Raise an InputError if the outputs cannot be fitted, as given or after lags and delay."""
    if fault := _lack_of_variation(data, data):
        raise InputError(f"{fault[0]}: {fault[1]}")
    if fault := _lack_of_variation(data, rows):
        lags, delay = rows.layout.lags, rows.layout.delay
        usable = f"all outputs in the {lags} row(s) before it" if lags else "its delayed input"
        remedy = "take n_states (--states) in place of lags, as a state bridges gaps"
        raise InputError(
            f"with lags={lags} and delay={delay}, a row can be fitted only if it has {usable}, and "
            f"in those rows {fault[0]}: {remedy if lags else 'use a shorter delay'}"
        )


def _lack_of_variation(data: Data, rows: Sequences) -> tuple[str, str] | None:
    """Return what is wrong with the outputs of `rows` and a remedy, or None if nothing is."""
    if rows.n_measured < _FEWEST_ROWS:
        return (
            f"y has {rows.n_measured} observation(s), too few to tell signal from noise",
            f"a fit needs at least {_FEWEST_ROWS} time steps with a measurement",
        )
    for index, column in enumerate(rows.y.T):
        label, values = data.output_label(index), column[~np.isnan(column)]
        if not len(values):
            return f"{label} is missing throughout", "leave it out"
        if (width := np.ptp(values)) <= 1e-14 * abs(values[0]):
            fault = f"{label} is constant throughout ({values[0]:g})"
            return f"{fault}, so it has no noise or dynamics to estimate", "leave it out"
        if not 1 / _WIDEST_SCALE < width < _WIDEST_SCALE:
            return f"{label} spans {width:g}, whose square is out of range", "rescale it"
    return None
