"""Online filtering: the results of `filter`, one sample at a time, in constant memory."""

import math
import os
from collections.abc import Mapping
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from jmls.data.frames import match_columns, named_values
from jmls.data.modes import is_word, mode_number
from jmls.data.sequences import Data
from jmls.inference.filters.branches import Mixtures
from jmls.inference.filters.discrete_filter import DiscreteFilter, default_limits
from jmls.inference.filters.forward import Outputs, run_filter
from jmls.inference.filters.pooling import Pooled, pool_modes, sensors_of
from jmls.inference.filters.sample import (
    LACKS_LAGS,
    NEW_PATTERN,
    NONE_MEASURED,
    Gate,
    Past,
    Sample,
    begin_sample,
    end_sample,
)
from jmls.inference.steps.parameters import Parameters, has_offsets
from jmls.inference.steps.series import Series
from jmls.model import model_file
from jmls.model.lags import plain_input_names
from jmls.model.model import Model
from jmls.queries import tracker_file
from jmls.queries.arguments import OVERFLOW
from jmls.queries.estimate import Estimate
from jmls.queries.variances import variance_faults
from jmls.support import memory
from jmls.support.checks import Array, Values, real_array
from jmls.support.errors import InputError, warn_of

_FLOAT = np.dtype(float)
# How many patterns of missing outputs keep their tables. With more than `_WIDE` outputs there are
# fewer, because the tables then cost more to recompute.
_PATTERNS, _WIDE_PATTERNS, _WIDE = 8, 3, 8


class Tracker:
    """Follows the modes and the state of `model`, one sample at a time.

    It gives what `filter` gives for the samples so far, in constant memory. It is not to be shared
    between threads.

    Parameters
    ----------
    model : Model

    Examples
    --------
    >>> import jmls
    >>> level = jmls.Model(A=[[[1.0]]], C=[[[1.0]]], Q=[[[0.1]]], R=[[[1.0]]])
    >>> jmls.Tracker(level).update(2.0).state_mean
    array([1.])
    """

    def __init__(self, model: Model) -> None:
        if not isinstance(model, Model):
            raise InputError(f"a Tracker follows a jmls.Model, not a {type(model).__name__}")
        self._model = model
        nz, ny, n_plain = model.n_states, model.n_outputs, model.n_plain_inputs
        offsets, n_lagged = has_offsets(model), model.n_inputs - n_plain
        memory.require(8 * model.delay * n_plain, f"a delay of {model.delay:,} steps")
        self._theta = Parameters.of(model, offsets)
        self._filter = DiscreteFilter(_two_rows(model, offsets), nz)
        self._filter.load(self._theta)
        self._sample = Sample(
            np.zeros(ny), np.zeros(n_plain), np.zeros(model.n_covariates), np.full(1, -1)
        )
        self._past = Past(
            n_samples=np.zeros(1, np.int64),
            waiting=np.zeros((model.delay, n_plain)),
            lagged=np.full(n_lagged, np.nan),
            held=np.full(n_lagged + ny, np.nan),
        )
        self._n_renewals = 0
        self._names = {
            "y": model.output_names,
            "u": plain_input_names(model),
            "covariates": model.covariate_names,
        }
        self._matches: dict[str, Any] = {}  # each argument's latest names, and their positions
        self._bind_kernels()

    def _bind_kernels(self) -> None:
        """Allocate the kernels' outputs, and bind each kernel to its arguments.

        All outputs are views of one vector, so that one call can zero them and one can copy them.
        """
        model, engine = self._model, self._filter
        K, nz, ny, series = model.n_modes, model.n_states, model.n_outputs, engine.series
        shown = [(2,), (2, K), (1, nz), (1, nz, nz), (1, ny), (1, ny, ny)]
        shapes = [*shown, (2, K, nz), (2, K, nz, nz), (2, K), (2, K, nz), (2, K, nz, nz)]
        ends = list(accumulate(map(math.prod, shapes)))
        vector = np.zeros(ends[-1])
        log_densities, weights, *views = map(np.reshape, np.split(vector, ends[:-1]), shapes)
        self._pooled = Pooled(*views[:4])
        predicted, filtered = Mixtures(*views[6:]), Mixtures(weights, *views[4:6])
        self._row = vector[: ends[5]]
        self._places = [slice(*pair) for pair in pairwise([ends[1] - K, *ends[1:6]])]

        used = np.flatnonzero(model.switch_weights[..., nz:].any(axis=(0, 1)))
        columns, gate = (
            (engine.sizes, self._sample, self._past),
            Gate(used, model.driver_centres[used]),
        )
        self._begin = begin_sample.bound_to(*columns, gate, series, vector)
        outputs = Outputs(log_densities, predicted, filtered, engine.lattice)
        settings = (1, 2), default_limits(K), engine.work, outputs
        self._run = run_filter.bound_to(engine.sizes, engine.tables, series, *settings)
        latest = tuple(Mixtures(*(part[1:] for part in each)) for each in (predicted, filtered))
        sensors = sensors_of(self._theta)
        self._pool = pool_modes.bound_to(engine.sizes, sensors, series.u[1:], latest, self._pooled)
        self._end = end_sample.bound_to(*columns, series)

    @property
    def model(self) -> Model:
        """The model that the tracker uses."""
        return self._model

    @property
    def n_samples(self) -> int:
        """The number of samples taken so far."""
        return int(self._past.n_samples[0])

    def update(
        self,
        y: Values | None,
        u: Values | None = None,
        *,
        covariates: Values | None = None,
        mode: float | str | None = None,
    ) -> Estimate:
        """Take the next sample. A bad one raises an InputError, and leaves the tracker as it was.

        Parameters
        ----------
        y : float or array_like, (ny,)
            NaN marks a missing output, and None a sample with no outputs at all. Values that have
            names, as in a dict, a named tuple or a table's row, are matched by them.
        u, covariates : float or array_like
            This step's plain inputs and covariates: the tracker keeps their lags and delay.
        mode : int or str, optional
            The mode's number or name, if it is known.

        Returns
        -------
        Estimate
        """
        outputs, inputs, known_drivers, known_mode = self._sample
        if not _copied(y, outputs):
            outputs[:] = np.nan if y is None else self._read("y", y, len(outputs))
        if not _copied(u, inputs):
            inputs[:] = self._read("u", u, len(inputs))
        if not _copied(covariates, known_drivers):
            known_drivers[:] = self._read("covariates", covariates, len(known_drivers))
        known_mode[0] = -1 if mode is None else _read_mode(mode, self._model)
        if (status := self._begin()) > LACKS_LAGS:
            status = self._begin_again(status)
        if self._run() < 0:
            if known_mode[0] >= 0:
                raise InputError(f"mode {mode} cannot follow the samples so far, or {OVERFLOW}")
            raise InputError(OVERFLOW)
        self._end()
        if self._pool() < 0:
            _, states, _, predictions = self._pooled
            warn_of(variance_faults(self._model, states, predictions))
        if status == LACKS_LAGS:
            self._pooled.predictions[:] = self._pooled.prediction_covariances[:] = np.nan
        return Estimate(self._row.copy(), self._places)

    def _read(self, name: str, sample: Any, size: int) -> Array:
        """Return one argument's values as a vector, matching any names as `filter` does."""
        if sample is None:
            raise InputError(f"{name} is not given, but the model needs {size} value(s)")
        (own, sample), wanted = named_values(sample), self._names[name]
        if own and wanted:
            if self._matches.get(name, [None])[0] != own:
                notes: list[str] = []
                self._matches[name] = own, match_columns(name, own, wanted, notes)
                warn_of(notes)
            sample = [sample[place] for place in self._matches[name][1]]
        values = real_array(name, sample)
        if values.shape not in ((size,), (1, size), ()) or values.size != size:
            raise InputError(f"{name} has shape {values.shape}, but one sample has {size} value(s)")
        return values.ravel()

    def _begin_again(self, status: int) -> int:
        """Make the tables for a new pattern of missing outputs, and begin the sample again.

        For any other `status`, raise an InputError that says which values are not finite.
        """
        y, u, covariates, _ = self._sample
        if status == NEW_PATTERN:
            partial = self._filter.series.observed[NONE_MEASURED + 1 :]
            partial[self._n_renewals % len(partial)] = ~np.isnan(y)
            self._n_renewals += 1
            self._filter.load(self._theta)
            return self._begin()
        if np.isinf(y).any():
            raise InputError(f"y is {y.tolist()}: mark a missing output with NaN")
        name, values = ("covariates", covariates) if np.isfinite(u).all() else ("u", u)
        raise InputError(f"{name} is {values.tolist()}, but must be finite and have no gaps")

    def _memory(self) -> dict[str, np.ndarray]:
        """Return views of all the arrays that the next update depends on."""
        merger = self._filter.work.merger
        return {
            "inputs": self._filter.series.u[0],
            "tolerance": merger.tolerance,
            **self._past._asdict(),
            **merger.merged._asdict(),
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the content of a tracker's file, as plain lists and numbers."""
        return tracker_file.encode(self._model, self._memory(), int(self._filter.work.counts[0]))

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Tracker":
        """Return the tracker whose `to_dict` gave this content.

        Parameters
        ----------
        content : mapping

        Returns
        -------
        Tracker
        """
        tracker = cls(tracker_file.decode_model(content))
        work = tracker._filter.work
        sizes = len(work.branches.laws), tracker.model.n_modes
        work.counts[0] = tracker_file.decode_into(tracker._memory(), content, *sizes)
        return tracker

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and all that the tracker remembers, as versioned JSON.

        Parameters
        ----------
        path : str or path
        """
        model_file.write(path, self.to_dict())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Tracker":
        """Return a tracker that goes on exactly as the saved one would have.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        Tracker
        """
        try:
            return cls.from_dict(model_file.read(path))
        except InputError as error:
            raise InputError(f"cannot load the tracker file {os.fspath(path)}: {error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return Tracker.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return f"Tracker({self._model!r}, n_samples={self.n_samples})"


def _two_rows(model: Model, offsets: bool) -> Series:
    """Return the two-row series that the kernel fills, with room for a few patterns of gaps."""
    u, covariates = np.zeros((2, model.n_inputs)), np.zeros((2, model.n_covariates))
    rows = model.layout.rows(Data.unmeasured(u, covariates, model.n_outputs))
    series = Series.for_model(rows, model, offsets)
    n_patterns = _WIDE_PATTERNS if model.n_outputs > _WIDE else _PATTERNS
    observed = np.ones((n_patterns, model.n_outputs), bool)
    observed[NONE_MEASURED] = False
    return series._replace(observed=observed)


def _copied(value: Any, target: Array) -> bool:
    """Copy `value` into `target` if it has a common form, and return whether it did.

    This is the fast path. Other forms need `Tracker._read`.
    """
    if value is None:
        return not len(target)
    if type(value) is np.ndarray:
        if value.dtype is _FLOAT and value.shape == target.shape:
            target[...] = value
            return True
    elif isinstance(value, float) and len(target) == 1:
        target[0] = value
        return True
    return False


def _read_mode(mode: Any, model: Model) -> int:
    if is_word(mode):
        return mode_number("mode", mode, model.mode_names)
    value, n_modes = real_array("mode", mode), model.n_modes
    if value.ndim or not (np.isnan(value) or value.item() in range(-1, n_modes)):
        raise InputError(f"mode must be from 0 to {n_modes - 1}, or None if unknown, not {mode!r}")
    return -1 if np.isnan(value) else int(value)
