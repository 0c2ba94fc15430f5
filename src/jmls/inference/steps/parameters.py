"""θ in the layout of the two regressions that the M-step solves."""

from typing import Any, NamedTuple

import numpy as np

from jmls.model.model import Model
from jmls.support.checks import Array


class Parameters(NamedTuple):
    """A model without its checks. Offsets are the coefficients of a last input that is all 1."""

    AB: Array  # (K, nz, nz + nu)
    Q: Array
    CD: Array  # (K, ny, nz + nu)
    R: Array
    Pi: Array
    p1: Array
    m1: Array
    P1: Array

    @classmethod
    def of(cls, model: Model, offsets: bool) -> "Parameters":
        AB, CD = [model.A, model.B], [model.C, model.D]
        if offsets:
            AB.append(model.state_offset[..., None])
            CD.append(model.output_offset[..., None])
        equations = np.concatenate(AB, axis=2), model.Q, np.concatenate(CD, axis=2), model.R
        return cls(*equations, model.Pi, model.p1, model.m1, model.P1).copy()

    def to_model(self, offsets: bool, **labels: Any) -> Model:
        nz, end = len(self.m1), self.AB.shape[2] - offsets
        return Model(
            A=self.AB[..., :nz],
            B=self.AB[..., nz:end],
            C=self.CD[..., :nz],
            D=self.CD[..., nz:end],
            state_offset=self.AB[..., end] if offsets else None,
            output_offset=self.CD[..., end] if offsets else None,
            **{name: getattr(self, name) for name in ("Q", "R", "Pi", "p1", "m1", "P1")},
            **labels,
        )

    def relabelled(self, order: np.ndarray) -> "Parameters":
        """θ whose mode k is this one's mode `order[k]`."""
        by_mode = {name: getattr(self, name)[order] for name in ("AB", "Q", "CD", "R", "p1")}
        return self._replace(Pi=self.Pi[np.ix_(order, order)], **by_mode).copy()

    def copy(self) -> "Parameters":
        return Parameters(*[array.copy() for array in self])


def has_offsets(model: Model) -> bool:
    return bool(model.state_offset.any() or model.output_offset.any())
