"""A fit's problem in the free run's terms: a record, and coefficients in place of θ."""

import numpy as np

from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.packing import IMPOSSIBLE, Basis, Coefficients, Packing, RegressorMaps
from jmls.estimation.free_run.windows import Record
from jmls.estimation.problem.blocks import Blocks, numbering
from jmls.estimation.problem.problem import Problem
from jmls.inference.steps.parameters import WEIGHTS, Parameters, tilted_rows
from jmls.support.checks import Array
from jmls.support.errors import InputError

_MOST_COEFFICIENTS = 1200  # a step's time grows with the cube of their number


class FreeRunProblem:
    """The `record` of a problem, and the `regressor_maps` from ξ[t] to each equation's regressors.

    The known values in ξ[t] are u[t], the earlier inputs that count, the covariates and 1.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        rows, layout, units, series = problem.rows, problem.layout, problem.units, problem.series
        nz, ny, nu = problem.n_states, layout.n_outputs, layout.n_regressors
        drivers = problem.constraints.driver_columns

        # A driver is an earlier output, and so carried, or else it is known.
        is_carried = np.isin(layout.last_outputs, drivers).any() and not layout.lags
        fed_back = layout.last_outputs if is_carried else layout.lagged_outputs.ravel()
        inputs, is_covariate = layout.inputs.ravel(), np.isin(drivers, layout.covariates)
        earlier = [np.roll(series.u[:, :nu], 1, axis=0)] if nz else []
        known = [series.u[:, inputs], *earlier, series.drivers[:, is_covariate], np.ones(len(rows))]
        n_fed_back = len(fed_back) // ny
        y_centre, y_scale = np.tile(units.y_centre, n_fed_back), np.tile(units.y_scale, n_fed_back)
        pinned = np.nan_to_num((rows.drivers[:, fed_back] - y_centre) / y_scale)
        y = (rows.y - units.y_centre) / units.y_scale
        # A run begins with a step from the first state.
        is_run = series.state_moves if nz else np.ones(len(rows), bool)
        n_run = np.add.reduceat(1 * is_run, series.bounds[:-1])
        self.sequences = np.column_stack([series.bounds[1:] - n_run, series.bounds[1:]])
        whole = Record(np.column_stack(known), y, pinned, self.sequences, problem.data.usual_warmup)
        self.record = whole.within(self.sequences.tolist()).cut(tuning.LONGEST_WINDOW)

        # Express each column of the drivers, in the user's units, as a linear function of ξ.
        n_carried = nz + len(fed_back)
        xi = np.eye(n_carried + whole.known.shape[1])
        one, regressor_maps = xi[-1], np.zeros((layout.n_drivers, len(xi)))
        regressor_maps[fed_back] = _unscaled(xi[nz:n_carried], y_centre, y_scale, one)
        own = xi[n_carried:][: len(inputs)]
        regressor_maps[inputs] = _unscaled(own, units.u_centre[inputs], units.u_scale[inputs], one)
        if layout.lags:
            regressor_maps[layout.last_outputs] = regressor_maps[fed_back[:ny]]

        def scaled(rows: Array, centre: Array, scale: Array) -> Array:
            return (rows - np.outer(centre, one)) / scale[:, None]

        offset = [one] if problem.offsets else []
        now = np.vstack([scaled(regressor_maps[:nu], units.u_centre, units.u_scale), *offset])
        before = np.vstack([xi[n_carried + nu :][:nu], *offset]) if nz else 0 * now
        gate = scaled(regressor_maps[drivers], units.driver_centre, units.driver_scale)
        gate[is_covariate] = xi[-1 - is_covariate.sum() : -1]
        self.regressor_maps = RegressorMaps(
            np.vstack([xi[:nz], before]), now, np.vstack([xi[:nz], gate, one]), n_fed_back
        )

    def require_size(self, packing: Packing) -> None:
        """Raise an InputError if there are no rows to run, or too many or no free coefficients."""
        focus, record = 'focus="simulation"', self.record
        if not len(record.spans) or not record.rows.weights.any(axis=0).all():
            raise InputError(
                f"{focus} needs measurements of each output after a sequence's first row"
            )
        if packing.size > _MOST_COEFFICIENTS:
            raise InputError(
                f"{focus} takes at most {_MOST_COEFFICIENTS:,} free coefficients, and this model "
                f"has {packing.size:,}: use fewer modes, states or lags, or share some matrices"
            )
        if packing.size == 0:
            raise InputError(
                'fixed leaves nothing that the free run depends on: use focus="prediction"'
            )

    def linear_packing(self) -> Packing:
        """Return the packing of a model with one mode and no fixed entries."""
        values = self.problem.constraints.values
        shapes = values.AB[:1].shape, values.CD[:1].shape, (1, 1, len(self.regressor_maps.drivers))
        held = Coefficients(*map(np.zeros, shapes))
        free = {name: np.full(part.shape, name != "gates") for name, part in held._asdict().items()}
        blocks = Blocks(**{name: numbering(part) for name, part in free.items()})
        return Packing(
            held, blocks, self.regressor_maps, np.ones(1), Basis(True, self.problem.offsets)
        )

    def packing(self, start: Parameters | None = None) -> Packing:
        """Return the packing of the model with all its modes.

        One gate serves the switches out of every mode, unless the constraints or `start` need a
        gate for each.
        """
        constraints, K = self.problem.constraints, self.problem.n_modes
        values = constraints.values
        theta = start or values._replace(Pi=constraints.transition_matrix(np.ones((K, K))))
        gates = self._gates(theta)
        fixed = self._gates(values)
        # Only whole rows of Pi can be held, as the others' logits would move what is fixed.
        is_held = (values.Pi == 0) | (values.Pi > 0).any(axis=1, keepdims=True)
        fixed[..., -1] = np.where(is_held, gates[..., -1], np.nan)
        # A reference weight of 0 is no constraint.
        is_open = (np.isnan(fixed).sum(axis=1) >= K - 1).all(axis=0) & (K > 1)
        is_open &= ~np.nan_to_num(fixed).any(axis=(0, 1))
        is_open[-1] = not is_held.any()
        is_alike = is_open | _are_alike(fixed)
        if is_alike.all() and (start is None or _are_alike(gates).all()):
            fixed = np.where(is_open, np.nan, fixed[:1])
            tied = np.zeros(fixed.shape[2], bool)
        else:
            flags = [constraints.shared.get(name) for name in WEIGHTS]
            flags[0] = np.zeros(len(values.m1), bool) if flags[0] is None else flags[0]
            tied = np.concatenate([*(part for part in flags if part is not None), [False]])
        equations = {name: constraints.numberings[name] for name in ("AB", "CD")}
        blocks = Blocks(**equations, gates=numbering(np.isnan(fixed), tied))
        held = Coefficients(*map(np.nan_to_num, (values.AB, values.CD, fixed)))
        law = np.ones(1) if len(fixed) == 1 else constraints.first_law(theta.Pi)
        turns = constraints.basis_is_free
        basis = Basis(turns, turns and self.problem.offsets and constraints.origin_is_free)
        return Packing(held, blocks, self.regressor_maps, np.array(law), basis)

    def coefficients(self, theta: Parameters, packing: Packing) -> Coefficients:
        return Coefficients(theta.AB, theta.CD, self._gates(theta)[: packing.n_gates])

    def with_coefficients(self, theta: Parameters, coefficients: Coefficients) -> Parameters:
        """Return θ with these coefficients. Its noise and its first step's law are unchanged."""
        constraints, nz, K = self.problem.constraints, self.problem.n_states, len(theta.Pi)
        AB, CD, gates = coefficients
        gates = np.broadcast_to(gates, (K, *gates.shape[1:]))
        parts = zip(WEIGHTS, (gates[..., :nz], gates[..., nz:-1]), strict=True)
        weights = {name: part.copy() for name, part in parts if constraints.free(name).size}
        Pi = tilted_rows(1.0 * (constraints.values.Pi != 0), gates[..., -1])
        return constraints.impose(theta._replace(AB=AB, CD=CD, Pi=Pi, **weights))

    def _gates(self, theta: Parameters) -> Array:
        K, nz = len(theta.Pi), len(theta.m1)
        gates = np.zeros((K, K, len(self.regressor_maps.drivers)))
        for name, columns in zip(WEIGHTS, (slice(nz), slice(nz, -1)), strict=True):
            if (weights := getattr(theta, name)).size:
                gates[..., columns] = weights
        gates[..., -1] = np.log(theta.Pi, out=np.full((K, K), IMPOSSIBLE), where=theta.Pi != 0)
        return gates


def _unscaled(rows: Array, centre: Array, scale: Array, one: Array) -> Array:
    return rows * scale[:, None] + np.outer(centre, one)


def _are_alike(gates: Array) -> np.ndarray:
    """Flag the columns of the gates whose effect does not depend on the previous mode."""
    relative = gates - gates[:, :1]
    return np.isclose(relative, relative[:1], rtol=1e-9, atol=1e-9).min(axis=(0, 1))
