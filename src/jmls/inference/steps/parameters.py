"""θ in the layout of the two regressions that the M-step solves."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from jmls.model.fields import WEIGHT_AXES
from jmls.model.model import Model
from jmls.support.checks import Array

EQUATIONS = ("AB", "Q", "CD", "R")
WEIGHTS = ("state_weights", "driver_weights")
NO_WEIGHTS = np.zeros((0, 0, 0))
LEAST_SWITCH = 1e-300


class Parameters(NamedTuple):
    """The arrays of a model, unvalidated.

    Offsets are the coefficients of a last input that is always 1.
    """

    AB: Array  # (K, nz, nz + nu)
    Q: Array
    CD: Array  # (K, ny, nz + nu)
    R: Array
    Pi: Array
    p1: Array
    m1: Array
    P1: Array
    # Each of the two weight arrays is empty unless the switching has such drivers.
    state_weights: Array = NO_WEIGHTS  # (K, K, nz)
    driver_weights: Array = NO_WEIGHTS  # (K, K, nd), for the columns of `Series.drivers`
    degrees_of_freedom: Array = np.array([np.inf])

    @property
    def is_driven(self) -> bool:
        return bool(self.state_weights.size or self.driver_weights.size)

    @property
    def is_plain(self) -> bool:
        """Whether the chain is homogeneous and the noise Gaussian."""
        return not self.is_driven and self.degrees_of_freedom[0] == np.inf

    @classmethod
    def of(cls, model: Model, offsets: bool, driven: np.ndarray | None = None) -> "Parameters":
        """Return the parameters of `model`.

        `driven` marks the columns of `switch_weights` to keep; by default, those in use.
        """
        AB, CD = [model.A, model.B], [model.C, model.D]
        if offsets:
            AB.append(model.state_offset[..., None])
            CD.append(model.output_offset[..., None])
        equations = np.concatenate(AB, axis=2), model.Q, np.concatenate(CD, axis=2), model.R
        if driven is None:
            driven = np.asarray(model.switch_weights.any(axis=(0, 1)))
        gate, dof = (NO_WEIGHTS, NO_WEIGHTS), [model.degrees_of_freedom]
        if driven.any():
            gate = split_weights(model.switch_weights, driven, model.n_states)
        return cls(*equations, model.Pi, model.p1, model.m1, model.P1, *gate, np.array(dof)).copy()

    def values(self, offsets: bool, driven: np.ndarray | None) -> dict[str, Any]:
        """Return θ as arguments of `Model`. `driven` marks its columns of `switch_weights`."""
        (K, ny, nx), nz = self.CD.shape, len(self.m1)
        end = nx - offsets
        values: dict[str, Any] = {
            "A": self.AB[..., :nz],
            "B": self.AB[..., nz:end],
            "C": self.CD[..., :nz],
            "D": self.CD[..., nz:end],
            "state_offset": self.AB[..., end] if offsets else np.zeros((K, nz)),
            "output_offset": self.CD[..., end] if offsets else np.zeros((K, ny)),
            "degrees_of_freedom": float(self.degrees_of_freedom[0]),
            **{name: getattr(self, name) for name in ("Q", "R", "Pi", "p1", "m1", "P1")},
        }
        if driven is None:
            if self.is_driven:
                raise TypeError("a driven θ needs `driven` to become a model")
            return values
        weights = np.zeros((K, K, len(driven)))
        if self.state_weights.size:
            weights[..., :nz] = self.state_weights
        if self.driver_weights.size:
            weights[..., nz:][..., driven[nz:]] = self.driver_weights
        edges = pairwise([0, nz, end, end + ny, len(driven)])
        return values | {n: weights[..., a:b] for n, (a, b) in zip(WEIGHT_AXES, edges, strict=True)}

    def relabelled(self, order: np.ndarray) -> "Parameters":
        """Return a copy of θ whose mode k is this one's mode `order[k]`."""
        moved = {name: getattr(self, name)[order] for name in (*EQUATIONS, "p1")}
        for name in WEIGHTS:
            if (weights := getattr(self, name)).size:
                moved[name] = weights[np.ix_(order, order)]
                # Weights that were relative to the first mode's stay so.
                moved[name] -= moved[name][:, :1] * ~weights[:, 0].any(axis=0)
        return self._replace(Pi=self.Pi[np.ix_(order, order)], **moved).copy()

    def copy_mode(
        self, origin: int, target: int | slice, source: "Parameters | None" = None
    ) -> None:
        """Overwrite the equations of mode `target` with those of mode `origin` in `source` or θ."""
        for name in EQUATIONS:
            getattr(self, name)[target] = getattr(source or self, name)[origin]

    def copy(self) -> "Parameters":
        return Parameters(*[array.copy() for array in self])


def has_offsets(model: Model) -> bool:
    return bool(model.state_offset.any() or model.output_offset.any())


def split_weights(weights: Array, driven: np.ndarray, nz: int) -> tuple[Array, Array]:
    """Return `state_weights` and `driver_weights`, given all columns and a mask of those in use."""
    return (
        weights[..., :nz] if driven[:nz].any() else NO_WEIGHTS,
        weights[..., nz:][..., driven[nz:]] if driven[nz:].any() else NO_WEIGHTS,
    )


def tilted_rows(Pi: Array, logs: Array) -> Array:
    """Return `Pi * exp(logs)`, with each row scaled to sum to 1.

    An entry that is positive in `Pi` stays at least `LEAST_SWITCH`.
    """
    with np.errstate(divide="ignore"):
        logs = np.log(Pi) + logs
    rows = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return np.maximum(rows / rows.sum(axis=-1, keepdims=True), LEAST_SWITCH * (Pi > 0))
