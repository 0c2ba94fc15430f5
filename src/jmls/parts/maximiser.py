"""The M-step of `fit`, applied to `Statistics` and a `Model` in the user's units."""

import threading
from typing import Any

import numpy as np

from jmls.estimation.em.lemma1 import EMPTY
from jmls.estimation.em.m_step import MStep
from jmls.estimation.methods import NO_SUMS_OF_A_STATE_GATE
from jmls.estimation.problem.origin import Point
from jmls.estimation.problem.problem import read_problem
from jmls.fitting.fit import read_arguments
from jmls.inference.steps.moments import Sums, empty_sums
from jmls.inference.steps.parameters import has_offsets
from jmls.model.model import Model, with_values
from jmls.parts.observations import Observations, Switching
from jmls.parts.statistics import Content, moves
from jmls.support.checks import Array
from jmls.support.errors import DivergenceError, InputError
from jmls.support.process_settings import lu_within_stack

_FIRST_LAW = ("p1", "m1", "P1")
_MOST_KEPT = 4


class Maximiser:
    """The M-step of `fit` for some data and constraints, between the user's units and its own."""

    def __init__(self, observations: Observations, model: Model, settings: dict[str, Any]) -> None:
        if model.is_state_driven:
            raise InputError(f"{NO_SUMS_OF_A_STATE_GATE}: use jmls.fit with method 'auto' or 'em'")
        # The problem must depend only on the model's form, since later models reuse it.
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


class _KeptMaximisers(threading.local):
    """A cache of each thread's last few maximisers. Making one takes as long as ten M-steps."""

    def __init__(self) -> None:
        self._kept: dict[Any, Maximiser] = {}

    def get(self, observations: Observations, model: Model, settings: dict[str, Any]) -> Maximiser:
        """Return the maximiser for these data, this form of model and these constraints."""
        fixed = [(name, value.shape, value.tobytes()) for name, value in settings["fixed"].items()]
        others = repr([settings[name] for name in ("shared", "offsets", "noise_covariance")])
        key = observations.digest, Switching.of(model), has_offsets(model), others, *fixed
        if key not in self._kept:
            if len(self._kept) == _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            self._kept[key] = Maximiser(observations, model, settings)
        return self._kept[key]


maximisers = _KeptMaximisers()
