"""The jump Markov linear model, equation (1) of the paper."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from jmls.data.time_steps import MeasuredStep
from jmls.model import model_file
from jmls.model.continuous import sampled_dynamics
from jmls.model.fields import ALL_AXES, AXES, ModelFields
from jmls.model.lags import (
    checked_lags,
    feedback_matrices,
    holds_regressors,
    response,
)
from jmls.model.mode_names import checked_mode_names
from jmls.model.simulation import Simulation, simulate
from jmls.model.switching_law import transition_matrix
from jmls.model.training import Training
from jmls.model.validation import checked_arrays, checked_names
from jmls.support.checks import (
    Array,
    Duration,
    Seed,
    Values,
    flag,
    number_within,
    real_array,
    time_step,
    whole_number,
)
from jmls.support.errors import InputError
from jmls.support.process_settings import lu_within_stack

if TYPE_CHECKING:
    import control

_SETTINGS = ("degrees_of_freedom", "lags", "delay", "dt")
_NAMES = ("input_names", "output_names", "covariate_names")
_LONGEST_DELAY = 10**18  # row numbers must fit into 64 bits


class Model(ModelFields):
    """An immutable jump Markov linear model.

    With the mode s[t] a Markov chain, and each matrix taken in the mode shown::

        z[t+1] = A z[t] + B u[t] + state_offset + w,    w ~ N(0, Q)    in mode s[t+1]
        y[t]   = C z[t] + D u[t] + output_offset + v,   v ~ N(0, R)    in mode s[t]

    Parameters
    ----------
    A, B, C, D, Q, R : array_like
        Stacked with the mode first: `A` is (K, nz, nz). `B` and `D` default to zero. Without
        `A`, `C` and `Q` there is no latent state. `Q` may be singular, `R` may not.
    Pi : array_like, (K, K)
        `Pi[i, j]` is the probability of going from mode i to mode j. Optional for one mode.
    p1 : array_like, (K,)
        The law of the first mode. Default: the stationary law of `Pi`.
    m1, P1 : array_like, (nz,) and (nz, nz)
        Mean and covariance of the first state. Default: 0 and I.
    state_offset, output_offset : array_like, (K, nz) and (K, ny)
        Constants in the two equations. Default: zero.
    state_weights, input_weights, output_weights, covariate_weights : array_like, (K, K, n)
        Driven switching. The probability of going from mode i to mode j at step t is in
        proportion to `Pi[i, j] * exp(weights[i, j] @ x)`, where x holds z[t-1], u[t], the last
        measured y before t, and covariates[t]. Default: zero.
    driver_centres : array_like, (nu + ny + n_covariates,)
        Subtracted from those parts of x, so that `Pi` holds where they are typical. Default: zero.
    degrees_of_freedom : float
        If finite, v is multivariate Student-t with the scale matrix `R`.
    lags : int
        For a model with no state: the columns of `D` belong to u[t], y[t-1], u[t-1], y[t-2] and
        so on. Default: what `input_names` spell out, or else 0.
    delay : int
        The input acts this many steps late: u[t] above stands for the measured u[t - delay].
        The state begins to move when the first input arrives, so `m1` and `P1` hold up to row
        `delay`. The modes begin in row 0.
    dt : float or timedelta
        The sampling interval, in seconds if it is a duration. It sets the frequency axis of
        `to_control`, and data whose time index has another step draw a warning, unless `dt` is 1
        and was not read from data.
    input_names, output_names, covariate_names : sequence of str, optional
    mode_names : sequence of str, optional
        A word for each mode, or "" for one without. Known modes can then be given by these words.

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(A=[[[0.5]]], B=[[[1.0]]], C=[[[2.0]]], Q=[[[0.1]]], R=[[[0.1]]])
    >>> model.static_gains().item()
    4.0
    """

    def __init__(
        self,
        *,
        A: ArrayLike | None = None,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        Pi: ArrayLike | None = None,
        p1: ArrayLike | None = None,
        m1: ArrayLike | None = None,
        P1: ArrayLike | None = None,
        state_offset: ArrayLike | None = None,
        output_offset: ArrayLike | None = None,
        state_weights: ArrayLike | None = None,
        input_weights: ArrayLike | None = None,
        output_weights: ArrayLike | None = None,
        covariate_weights: ArrayLike | None = None,
        driver_centres: ArrayLike | None = None,
        degrees_of_freedom: float = math.inf,
        lags: int | None = None,
        delay: int = 0,
        dt: float | Duration = 1.0,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        covariate_names: Sequence[str] | None = None,
        mode_names: Sequence[str] | None = None,
    ) -> None:
        values = (A, B, C, D, Q, R, Pi, p1, m1, P1, state_offset, output_offset)
        weights = (state_weights, input_weights, output_weights, covariate_weights)
        arrays, sizes = checked_arrays(
            dict(zip(ALL_AXES, (*values, *weights, driver_centres), strict=True))
        )
        outputs = checked_names("output_names", output_names, sizes["n_outputs"])
        covariates = checked_names("covariate_names", covariate_names, sizes["n_covariates"])
        lags, inputs = checked_lags(lags, sizes, input_names, outputs)
        if degrees_of_freedom != math.inf:
            number_within("degrees_of_freedom", degrees_of_freedom, 0, np.inf, ends=False)
        vars(self).update(
            arrays | sizes,
            degrees_of_freedom=float(degrees_of_freedom),
            lags=lags,
            delay=whole_number("delay", delay, 0, _LONGEST_DELAY),
            dt=dt if type(dt) is MeasuredStep else time_step("dt", dt),
            input_names=inputs,
            output_names=outputs,
            covariate_names=covariates or None,
            mode_names=checked_mode_names(mode_names, sizes["n_modes"]),
        )
        if self.delay and not self.n_plain_inputs:
            raise InputError(f"delay is {delay}, but the model has no input to delay")

    @classmethod
    def from_continuous(cls, *, dt: float | Duration, **arguments: Any) -> "Model":
        """Return the model that samples one in continuous time, with each input held over a step.

        Between two rows, the state follows the later row's mode and the earlier row's input::

            dz/dt = A z + B u + state_offset + w,    with white noise w of intensity Q

        Parameters
        ----------
        dt : float or timedelta
            The time between rows, in the unit of `A`. A duration counts in seconds.
        **arguments
            Those of `Model`. `A`, `B`, `state_offset` and `Q` belong to the equation above. All
            others keep their meaning: `R` is the variance of one measurement, and `Pi` holds for
            one step.

        Returns
        -------
        Model

        Examples
        --------
        >>> import jmls
        >>> lag = jmls.Model.from_continuous(
        ...     A=[[[-0.1]]], B=[[[0.3]]], C=[[[1]]], Q=[[[0.01]]], R=[[[0.1]]], dt=2
        ... )
        >>> lag.A.round(4).item(), lag.static_gains().round(4).item()
        (0.8187, 3.0)
        """
        continuous = cls(dt=dt, **arguments)
        return with_values(continuous, sampled_dynamics(continuous))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Model is immutable: use model.replace({name}=...)")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a Model is immutable")

    def __eq__(self, other: object) -> bool:
        unmarked = {model_file.MEASURED_UNIT_STEP: None, model_file.TRAINING: None}
        return isinstance(other, Model) and self.to_dict() | unmarked == other.to_dict() | unmarked

    def __hash__(self) -> int:
        return hash(tuple(self.R.flat))

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        shown = ["n_modes", "n_states", "n_inputs", "n_outputs"]
        shown += [name for name in ("n_covariates", "lags", "delay") if getattr(self, name)]
        return f"Model({', '.join(f'{name}={getattr(self, name)}' for name in shown)})"

    def replace(self, **changes: Any) -> "Model":
        """Return a copy with some arguments changed.

        Parameters
        ----------
        **changes
            Arguments of `Model`. Pass ``p1=None`` for a new `Pi`'s stationary law. The modes'
            names are dropped if the number of modes changes. What a fitted model remembers of its
            training data is dropped too, unless only names or `dt` change.

        Returns
        -------
        Model
        """
        fields = {name: getattr(self, name) for name in (*AXES, *_SETTINGS, *_NAMES)}
        # Leave out weights that are all zero, so that their shapes cannot clash with new sizes.
        for name in ALL_AXES.keys() - AXES.keys():
            if getattr(self, name).any() or (name == "covariate_weights" and self.n_covariates):
                fields[name] = getattr(self, name)
        fields["lags"] = self.lags or None
        if self.mode_names and real_array("R", changes.get("R", self.R)).shape[:1] == self.p1.shape:
            fields["mode_names"] = self.mode_names
        only_relabels = changes.keys() <= {*_NAMES, "mode_names", "dt"}
        return with_training(Model(**(fields | changes)), self._training if only_relabels else None)

    def permute(self, order: ArrayLike) -> "Model":
        """Return the same model with its modes in another order. Each mode keeps its name.

        Parameters
        ----------
        order : array_like of int, (K,)
            The new model's mode k is this model's mode ``order[k]``.

        Returns
        -------
        Model
        """
        index = np.asarray(order)
        if index.dtype.kind not in "iu" or sorted(index.flat) != list(range(self.n_modes)):
            raise InputError(f"order must list each mode from 0 to {self.n_modes - 1} once")
        moved = {
            name: getattr(self, name)[np.ix_(*[index] * axes.count("n_modes"))]
            for name, axes in ALL_AXES.items()
            if "n_modes" in axes
        }
        names = self.mode_names and [self.mode_names[mode] for mode in index]
        return with_training(self.replace(**moved, mode_names=names), self._training)

    def poles(self) -> np.ndarray:
        """Return each mode's poles, largest magnitude first: (K, nz), or (K, lags * ny) with lags.

        The poles at the origin that only hold delayed inputs are left out.
        """
        poles = np.linalg.eigvals(feedback_matrices(self)).astype(complex)
        return np.take_along_axis(poles, np.argsort(-abs(poles), kind="stable"), axis=1)

    def static_gains(self) -> Array:
        """Return each mode's gain at frequency 0, (K, ny, nu); infinite with a pole at 1."""
        A, B, C, D = response(self, with_delay=False)
        gains = np.full(D.shape, np.inf)
        for mode in range(self.n_modes):
            try:
                with lu_within_stack(A.shape[1]):
                    settled = np.linalg.solve(np.eye(A.shape[1]) - A[mode], B[mode])
            except np.linalg.LinAlgError:
                continue
            gains[mode] = C[mode] @ settled + D[mode]
        return gains

    def dwell_times(self) -> Array:
        """Return each mode's mean dwell time in steps, (K,), with any drivers at their centres."""
        with np.errstate(divide="ignore"):
            return 1 / np.maximum(1 - np.diag(self.Pi), 0)

    def simulate(
        self,
        u: ArrayLike | None = None,
        *,
        n_steps: int | None = None,
        covariates: ArrayLike | None = None,
        seed: Seed = 0,
    ) -> Simulation:
        """Draw modes, states and outputs.

        Lagged and delayed values from before the first step are zero. They drive no switch.

        Parameters
        ----------
        u : array_like, (T, nu) or (T,), optional
            Required if the model has inputs.
        n_steps : int, optional
            T, for a model with no inputs or covariates.
        covariates : array_like, (T, n) or (T,), optional
            Required if the model has any.
        seed : int or numpy.random.Generator

        Returns
        -------
        Simulation
        """
        return simulate(suited_to_inputs(self, u), u, n_steps, covariates, seed)

    def transition_matrix(
        self,
        *,
        covariates: Values | None = None,
        u: Values | None = None,
        y: Values | None = None,
        state: ArrayLike | None = None,
    ) -> Array:
        """Return the switching probabilities at these drivers, with the others at their centres.

        Parameters
        ----------
        covariates, u, y : array_like or mapping, optional
            The covariates and the acting input of the step that is entered, and the last output
            before it. Each is one value for each channel, rows of such values, or a mapping or a
            table with some of the channels' names.
        state : array_like, optional
            The state of the step that is left, whose centre is 0. With lags, the lagged values in
            the order of the columns of `D`.

        Returns
        -------
        ndarray, (K, K) or (rows, K, K)
            Entry [i, j] is the probability of going from mode i to mode j.

        Examples
        --------
        >>> import jmls, math
        >>> Pi, weights = [[0.5, 0.5], [0.2, 0.8]], [[[0], [1]], [[0], [0]]]
        >>> model = jmls.Model(R=[[[1]], [[9]]], Pi=Pi, covariate_weights=weights)
        >>> model.transition_matrix(covariates=[math.log(3)]).round(2).tolist()
        [[0.25, 0.75], [0.2, 0.8]]
        """
        return transition_matrix(self, covariates, u, y, state)

    @overload
    def to_control(self, *, switching: Literal[False] = False) -> "list[control.StateSpace]": ...

    @overload
    def to_control(self, *, switching: Literal[True]) -> "control.NonlinearIOSystem": ...

    def to_control(self, *, switching: bool = False) -> Any:
        """Discrete-time systems of python-control, with the channels' names.

        Parameters
        ----------
        switching : bool
            If False, each mode's response to the input. If True, one system with the offsets and
            without noise, which in each step takes the mode that is likeliest after the last one.
            Its inputs are the model's and then the covariates, and from the zero state it starts as
            `simulate` does. `compare` instead averages paths with drawn modes and noise.

        Returns
        -------
        list of control.StateSpace, or control.NonlinearIOSystem

        Notes
        -----
        Without a `delay`, the input acts within its own step, through `D` and `input_weights`.
        `control.interconnect` then finds an algebraic loop under a controller with a direct term.
        Fit with ``fixed={"D": 0}``, or with ``delay=1`` if the model has lags or its inputs drive
        the switches. Or put one step of delay into the loop: ``control.tf(1, [1, 0], model.dt)``.
        """
        from jmls.model.control_systems import mode_systems, switching_system

        return switching_system(self) if flag("switching", switching) else mode_systems(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of a model file, as plain lists and numbers."""
        return model_file.encode(self)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Model":
        """Return the model whose `to_dict` gave this content.

        Parameters
        ----------
        content : mapping

        Returns
        -------
        Model
        """
        model = cls(**model_file.decode(content))
        if (training := content.get(model_file.TRAINING)) is None:
            return model
        n_channels = model.n_plain_inputs + model.n_covariates
        return with_training(model, Training.from_dict(training, n_channels))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as versioned JSON. Every number is read back exactly.

        Parameters
        ----------
        path : str or path
        """
        model_file.write(path, self.to_dict())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """Read a file written by `save`.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        Model
        """
        try:
            return cls.from_dict(model_file.read(path))
        except InputError as error:
            raise InputError(f"cannot load the model file {os.fspath(path)}: {error}") from None


def suited_to_inputs(model: Model, u: Any) -> Model:
    """Return `model`, or the same model without lags and delay if `u` holds all its regressors."""
    return model.replace(lags=0, delay=0) if holds_regressors(model, u) else model


def training_of(model: Model) -> Training | None:
    """Return a fitted model's summary of its training data, or None for any other model."""
    return model._training


def with_training(model: Model, training: Training | None) -> Model:
    """Return a copy of `model` with this summary of its training data, or `model` for None."""
    return model if training is None else with_values(model, {"_training": training})


def with_values(model: Model, values: Mapping[str, Any]) -> Model:
    """Return a copy of `model` with new values of the same shapes, which are not checked.

    It is for values that are valid by construction, such as an M-step's. The checks would take as
    long as a sweep over a thousand rows.
    """
    changed = object.__new__(type(model))
    vars(changed).update(vars(model), _training=None)
    for name, value in values.items():
        if isinstance(value, np.ndarray):
            value = np.ascontiguousarray(value)
            value.setflags(write=False)
        vars(changed)[name] = value
    return changed
