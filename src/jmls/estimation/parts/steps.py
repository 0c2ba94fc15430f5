"""`jmls.e_step` and `jmls.m_step`."""

import threading
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jmls.data.sequences import Channels, Measured
from jmls.estimation.em.lemma1 import EMPTY
from jmls.estimation.em.m_step import MStep
from jmls.estimation.em.plain import collapsed_e_step
from jmls.estimation.fitting import read_arguments
from jmls.estimation.methods import NO_SUMS_OF_A_STATE_GATE
from jmls.estimation.parts.observations import Observations, Switching, drivers_of
from jmls.estimation.parts.statistics import Content, Statistics, content_of, moves, statistics_in
from jmls.estimation.problem.fixed_values import read_fixed
from jmls.estimation.problem.origin import Point
from jmls.estimation.problem.posterior import collapsed_smoother
from jmls.estimation.problem.problem import read_problem
from jmls.estimation.problem.specification import read_names
from jmls.inference.steps.engine import Breakdown
from jmls.inference.steps.moments import Sums, empty_sums
from jmls.inference.steps.parameters import has_offsets
from jmls.model.model import Model, with_values
from jmls.support.checks import Array
from jmls.support.errors import DivergenceError, InputError
from jmls.support.process_settings import lu_within_stack

_FIRST_LAW = ("p1", "m1", "P1")
_MOST_KEPT = 4


def e_step(
    model: Model,
    y: Measured,
    u: Channels | None = None,
    modes: Channels | None = None,
    *,
    covariates: Channels | None = None,
) -> Statistics:
    """Return the expected statistics under `model`, given a mode path or given the data alone.

    Given a whole path they are exact. Where modes are unknown they are those of the collapsed
    smoother, as in ``fit(method="em")``: deterministic, and with a state an approximation. If
    the model has far less noise than its errors, that fails, and the likeliest path stands in.

    Parameters
    ----------
    model : Model
    y : array_like, (T, ny) or (T,), or a list of arrays for several sequences
        Outputs. NaN and masked entries are missing.
    u : array_like, (T, nu) or (T,), or a list like `y`; optional
        Inputs, with no gaps.
    modes : array_like, (T,), or a list like `y`; optional
        A path from any sampler, by number or by name, with -1 or NaN where modes are not known.
    covariates : array_like, (T, n) or (T,), or a list like `y`; optional
        Signals with no gaps that drive the switches.

    Returns
    -------
    Statistics

    Raises
    ------
    DivergenceError
        If the filter overflows.

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> jmls.e_step(model, [0.3, -0.5, 8.2, 9.4]).transitions.round(2).tolist()
    [[1.0, 1.0], [0.0, 1.0]]
    """
    observations = Observations(model, y, u, modes, covariates)
    model = observations.matched(model, "the data need")
    smoother = collapsed_smoother(observations.series(model), model.n_states)
    theta = observations.parameters(model, drivers_of(model))
    try:
        collapsed_e_step(smoother, theta)
    except Breakdown as cause:
        raise DivergenceError(f"the E-step broke down under this model: {cause}") from None
    return statistics_in(smoother, theta, observations)


def m_step(
    statistics: Statistics,
    model: Model,
    *,
    fixed: Mapping[str, ArrayLike] | None = None,
    shared: Iterable[str] | None = (),
    offsets: bool | None = None,
    noise_covariance: str = "full",
) -> Model:
    """Return the model that best explains `statistics`: Lemma 1 of the paper, as `fit` takes it.

    Parameters
    ----------
    statistics : Statistics
    model : Model
        The last iterate. The result keeps its names, its law of the first step, the zeros of its
        `Pi` and its choice of drivers. A mode that the statistics leave empty keeps its matrices.
    fixed : mapping, optional
        Values that are not estimated, such as ``{"D": 0}``. They are broadcast to the matrix's
        shape, and NaN entries stay free.
    shared : iterable of str
        Matrices that are equal in all modes, such as ``("R",)``.
    offsets : bool, optional
        Whether both equations have per-mode constants. Default: yes, unless `model` has none.
    noise_covariance : {"full", "diagonal"}
        Of the measurement noise.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        For a bad argument, or statistics that do not go with the model.
    DivergenceError
        If the result is not finite.

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> statistics = jmls.e_step(model, [0.0, 1.0, 7.0, 9.0], modes=[0, 0, 1, 1])
    >>> jmls.m_step(statistics, model).output_offset.round(2).tolist()
    [[0.5], [8.0]]
    """
    content = content_of(statistics)
    model = content.observations.matched(model, "the statistics have")
    if content.heavy_tails != (model.degrees_of_freedom < np.inf):
        raise InputError(
            "either the statistics or the model have Student-t noise, and the other Gaussian "
            "noise: take the statistics under a model of the same kind"
        )
    settings = {
        "fixed": read_fixed(fixed),
        "shared": read_names("shared", shared, '("R",)'),
        "offsets": offsets,
        "noise_covariance": noise_covariance,
    }
    return _maximisers.get(content.observations, model, settings)(content, model)


class _Maximiser:
    """The M-step of `fit` for some data and constraints, between the user's units and its own."""

    def __init__(self, observations: Observations, model: Model, settings: dict[str, Any]) -> None:
        if model.is_state_driven:
            raise InputError(f"{NO_SUMS_OF_A_STATE_GATE}: use jmls.fit with method 'auto' or 'em'")
        # Only the model's form may count, since this serves later models too.
        Q = np.broadcast_to(np.eye(model.n_states), model.Q.shape)
        form = model.replace(B=0 * model.B, C=0 * model.C, Q=Q, m1=observations.centre.z)
        data = observations.data.without_modes()
        self.problem = problem = read_problem(*read_arguments(data, init=form, **settings))
        if problem.constraints.heavy_tails != (model.degrees_of_freedom < np.inf):
            raise InputError("fixed has degrees_of_freedom, but the model's noise is Gaussian")
        self.maximise = MStep(problem.constraints, problem.floor)
        self.sums = empty_sums(problem.series, problem.n_states)[1]
        self.kept = [name for name in _FIRST_LAW if name not in settings["fixed"]]

        units, nx = problem.units, model.n_states + model.n_inputs + 1
        self.maps: list[Array] = []
        origin = Point(units.z_centre, units.u_centre, units.y_centre)
        for move, scale in zip(
            moves(observations, origin), (units.z_scale, units.y_scale), strict=True
        ):
            scaled = move / np.concatenate([units.z_scale, units.u_scale, [1.0], scale])[:, None]
            self.maps.append(scaled if problem.offsets else np.delete(scaled, nx - 1, axis=0))

    def __call__(self, content: Content, model: Model) -> Model:
        problem = self.problem
        sums, theta = self._sums(content), problem.parameters_of(model)
        try:
            with lu_within_stack(self.maximise.largest_system):
                self.maximise(sums, theta)
        except np.linalg.LinAlgError as cause:
            raise DivergenceError(f"the M-step broke down: {cause}") from None
        values = problem.values_of(theta)
        for name in self.kept:
            del values[name]
        if not np.isfinite(np.concatenate([theta.AB, theta.Q, theta.CD, theta.R], axis=None)).all():
            raise DivergenceError("the M-step overflowed: the statistics are too large")
        return with_values(model, values)

    def _sums(self, content: Content) -> Sums:
        """Return the statistics as an E-step of `fit` would have left them."""
        totals, sums, (dynamics, outputs) = content.totals(), self.sums, self.maps
        if not totals.switches.sum() > EMPTY:
            raise InputError(
                f"the statistics count {totals.switches.sum():.3g} steps, "
                "but an M-step needs a positive weight"
            )
        sums.switches[0], sums.waits[0] = totals.switches, totals.waits
        sums.counts[0, 0], sums.tails.flat = totals.counts, totals.tails
        sums.dynamics[0] = dynamics @ totals.dynamics @ dynamics.T
        sums.outputs[0, 0] = outputs @ totals.outputs @ outputs.T
        if not self.problem.series.is_driven:
            return sums
        if not content.pairs:
            raise InputError(
                "the model's switching is driven, but the statistics are of a plain chain: "
                "take them under a model with the same drivers"
            )
        units, constraints = self.problem.units, self.problem.constraints
        owners, pairs = zip(*content.pairs.values(), strict=True)
        drivers = [units.scaled_drivers(owner.rows, constraints) for owner in owners]
        return sums._replace(pairs=np.concatenate(pairs), drivers=np.concatenate(drivers))


class _Maximisers(threading.local):
    """The last few maximisers of a thread. Making one takes as long as ten M-steps."""

    def __init__(self) -> None:
        self._kept: dict[Any, _Maximiser] = {}

    def get(self, observations: Observations, model: Model, settings: dict[str, Any]) -> _Maximiser:
        fixed = [(name, value.shape, value.tobytes()) for name, value in settings["fixed"].items()]
        others = repr([settings[name] for name in ("shared", "offsets", "noise_covariance")])
        key = observations.digest, Switching.of(model), has_offsets(model), others, *fixed
        if key not in self._kept:
            if len(self._kept) == _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            self._kept[key] = _Maximiser(observations, model, settings)
        return self._kept[key]


_maximisers = _Maximisers()
