"""Initial gates for the search, and moves from a good model toward another local optimum."""

import numpy as np

from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.packing import Coefficients
from jmls.estimation.free_run.subspace import ridge_slopes
from jmls.estimation.free_run.windows import Record
from jmls.support.checks import Array

KINDS = ("level", "rate", "cells", "any", "level", "cells", "any", "rate")


class GateInitialiser:
    """A source of random gates that divide the rows of a candidate's run among the modes.

    `features` (T, d) are the values that a gate can read, of which the last is 1, and
    `features @ axes` is white. A gate is a (K, d) matrix, whose product with them gives the logits.
    """

    def __init__(self, candidate: Candidate, record: Record) -> None:
        self.candidate, packing = candidate, candidate.packing
        xi = np.hstack([candidate.carried, record.known[candidate.index]])
        is_free = packing.numbers.gates.max(axis=(0, 1)) >= 0
        is_free[-1] = True
        self.coefficients = packing.coefficients(candidate.vector)
        drivers = xi @ packing.regressor_maps.drivers.T
        self.modes = (drivers @ self.coefficients.gates[0].T).argmax(axis=1)
        self.features, self.y = drivers * is_free, record.y[candidate.index]
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(self.features.T)))
        kept = variances > 1e-10 * variances[-1]
        self.axes = axes[:, kept] / np.sqrt(variances[kept])

    def divided(self, kind: str, rng: np.random.Generator) -> Candidate:
        """Return the candidate with a new gate, and every mode a copy of the commonest one."""
        K = self.candidate.packing.n_modes
        logits = self._cells(K, rng) if kind == "cells" else self._slices(kind, K, slice(None), rng)
        modes = np.full(K, np.bincount(self.modes).argmax())
        AB, CD, _ = self.coefficients
        if self.candidate.effective_parameters is not None:
            AB, CD = AB[modes], CD[modes]
        return self._with(AB, CD, _steepness(rng) * logits[None])

    def reseeded(self, kind: str, rng: np.random.Generator) -> Candidate:
        """Return the candidate with one mode moved to a part of another mode's rows.

        A rare mode is the more likely to be moved.
        """
        K = self.candidate.packing.n_modes
        counts = np.bincount(self.modes, minlength=K) + 1.0
        spare = rng.choice(K, p=counts**-0.5 / np.sum(counts**-0.5))
        AB, CD, gates = (part.copy() for part in self.coefficients)
        gates[:, spare] = np.nan
        modes = np.nan_to_num(self.features @ gates[0].T, nan=-np.inf).argmax(axis=1)
        halved = rng.choice(modes)
        logits = self._slices(kind, 2, modes == halved, rng)
        AB[spare], CD[spare] = AB[halved], CD[halved]
        side = rng.choice([-1, 1]) * _steepness(rng)
        gates[:, spare] = gates[:, halved] + side * (logits[1] - logits[0])
        return self._with(AB, CD, gates)

    def _with(self, AB: Array, CD: Array, gates: Array) -> Candidate:
        packing = self.candidate.packing
        gates = np.broadcast_to(gates, packing.held.gates.shape)
        return self.candidate.restarted(packing, packing.vector(Coefficients(AB, CD, gates)))

    def _slices(
        self, kind: str, n_slices: int, rows: slice | np.ndarray, rng: np.random.Generator
    ) -> Array:
        """Return a gate that cuts the rows at quantiles c[j] of a projection w x.

        By `kind`, w x predicts an output's level, predicts its rate, or is random.
        Slice k has the logit k w x - (c[1] + ... + c[k]), which is the largest between its cuts.
        """
        target = self.y[:, rng.integers(self.y.shape[1]), None]
        if kind in ("level", "rate"):
            target = np.diff(target, axis=0, prepend=np.nan) if kind == "rate" else target
            direction = ridge_slopes(self.features, target)[:, 0]
        else:
            direction = self.axes @ rng.standard_normal(self.axes.shape[1])
        direction[-1] = 0.0
        positions = self.features[rows] @ direction
        shares = (np.arange(1, n_slices) + rng.uniform(-0.7, 0.7, n_slices - 1)) / n_slices
        logits = np.outer(np.arange(n_slices), direction)
        logits[1:, -1] = -np.cumsum(np.quantile(positions, np.sort(shares)))
        spread = max(positions.std(), 0.1 * (self.features @ direction).std())
        return (logits - logits.mean(axis=0)) / (spread + 1e-12)

    def _cells(self, n_cells: int, rng: np.random.Generator) -> Array:
        """Return a Voronoi gate: logits c[k] x - |c[k]|² / 2, for white x and random rows c[k]."""
        mean = self.features.mean(axis=0)
        centres = (rng.choice(self.features, n_cells) - mean) @ self.axes
        logits = centres @ self.axes.T
        logits[:, -1] -= logits @ mean + (centres**2).sum(axis=1) / 2
        logits -= logits.mean(axis=0)
        return 0.7 * logits / ((self.features @ logits.T).std(axis=0).mean() + 1e-12)


def _steepness(rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(*np.log(tuning.STEEPNESS))))
