"""The data of a sampler or an E-step, and the models that go with them."""

import hashlib
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jmls.data.sequences import count_columns
from jmls.estimation.problem.origin import Point, shifted
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.series import Series
from jmls.model.derived import with_covariates
from jmls.model.model import Model
from jmls.queries.arguments import read_for_model, require_model
from jmls.support.checks import Array
from jmls.support.errors import InputError

_CHANNEL_NAMES = ("input_names", "output_names", "covariate_names")


class Sizes(NamedTuple):
    """The sizes that all models of one chain, and all statistics of one sum, must share."""

    n_modes: int
    n_states: int
    n_inputs: int
    n_outputs: int
    n_covariates: int
    lags: int
    delay: int

    @classmethod
    def of(cls, model: Model) -> "Sizes":
        return cls._make([getattr(model, name) for name in cls._fields])

    def require(self, other: "Sizes", subject: str, source: str) -> None:
        """Raise an InputError that names the first size in which `other` differs from these."""
        for name, own, found in zip(self._fields, self, other, strict=True):
            if own != found:
                raise InputError(f"{subject} {name} = {found}, but {source} {own}")


class Switching(NamedTuple):
    """The properties of a model, beyond its sizes, that the kernels' series depends on."""

    possible: bytes  # which entries of Pi and p1 are not zero
    driven: bytes  # which columns of `switch_weights` count
    centres: bytes
    heavy_tails: bool

    @classmethod
    def of(cls, model: Model) -> "Switching":
        possible = (model.Pi > 0).tobytes() + (model.p1 > 0).tobytes()
        driven, centres = drivers_of(model).tobytes(), model.driver_centres.tobytes()
        return cls(possible, driven, centres, model.degrees_of_freedom < np.inf)


def drivers_of(model: Model) -> np.ndarray:
    """Flag the columns of `switch_weights` that are in use. As in `fit`, all covariates are."""
    driven = np.asarray(model.switch_weights.any(axis=(0, 1)))
    driven[len(driven) - model.n_covariates :] = True
    return driven & (model.n_modes > 1)


class Observations:
    """The data less their centre, with a constant as the last input.

    Sums of squares about a distant origin would lose the noise to rounding. The centre of the
    states is the first model's `m1`.
    """

    def __init__(self, model: Model, y: Any, u: Any, modes: Any, covariates: Any) -> None:
        require_model(model)
        model = with_covariates(model, count_columns(covariates) or 0)
        reader, self.data = read_for_model(model, y, u, modes, covariates)
        self.sizes, self.rows = Sizes.of(model), reader.layout.rows(self.data)
        self.names = {name: getattr(model, name) for name in _CHANNEL_NAMES}
        self.centre = Point(model.m1, _mean(self.rows.u), _mean(self.rows.y))

    def matched(self, model: Model, source: str) -> Model:
        """Return `model` with weights for the covariates, after checking its sizes and names."""
        require_model(model)
        model = with_covariates(model, self.sizes.n_covariates)
        if (sizes := Sizes.of(model)) != self.sizes:
            self.sizes.require(sizes, "model has", source)
        for kind, own in self.names.items():
            names = getattr(model, kind)
            if own and names and names != own:
                raise InputError(f"model has {kind} = {names}, but {source} {own}")
        return model

    def series(self, model: Model) -> Series:
        """Return the centred data as a series for the kernels, under this model."""
        rows = replace(self.rows, y=self.rows.y - self.centre.y, u=self.rows.u - self.centre.u)
        return Series.for_model(rows, model, True, drivers_of(model))

    def parameters(self, model: Model, driven: np.ndarray) -> Parameters:
        """Return the model as θ for the centred data. `driven` is its `drivers_of`."""
        return shifted(Parameters.of(model, True, driven), self.centre)

    @cached_property
    def digest(self) -> bytes:
        """A hash of the data that an M-step depends on, which excludes the known modes."""
        data, digest = self.data, hashlib.blake2b(repr(self.sizes).encode())
        for array in (data.y, data.u, data.covariates, data.bounds, self.centre.z):
            digest.update(array.tobytes())
        return digest.digest()


def _mean(columns: Array) -> Array:
    """Return each column's mean over the rows that have it, or 0 if none does."""
    counts = np.count_nonzero(~np.isnan(columns), axis=0)
    return np.nansum(columns, axis=0) / np.maximum(counts, 1)
