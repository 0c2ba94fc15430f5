"""The jump Markov linear model, equation (1) of the paper, and its checks."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jmls.model import model_file
from jmls.model.chain import stationary_law
from jmls.model.simulation import Simulation, simulate
from jmls.support.checks import Array, number_within, real_array

if TYPE_CHECKING:
    import control

AXES = {
    "A": ("n_modes", "n_states", "n_states"),
    "B": ("n_modes", "n_states", "n_inputs"),
    "C": ("n_modes", "n_outputs", "n_states"),
    "D": ("n_modes", "n_outputs", "n_inputs"),
    "Q": ("n_modes", "n_states", "n_states"),
    "R": ("n_modes", "n_outputs", "n_outputs"),
    "Pi": ("n_modes", "n_modes"),
    "p1": ("n_modes",),
    "m1": ("n_states",),
    "P1": ("n_states", "n_states"),
    "state_offset": ("n_modes", "n_states"),
    "output_offset": ("n_modes", "n_outputs"),
}
_LABELS = ("dt", "input_names", "output_names")
_TOLERANCE = 1e-8


class Model:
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
    dt : float
        The sampling interval. It sets the frequency axis of `to_control`.
    input_names, output_names : sequence of str, optional

    Examples
    --------
    >>> model = Model(A=[[[0.5]]], B=[[[1.0]]], C=[[[2.0]]], Q=[[[0.1]]], R=[[[0.1]]])
    >>> model.static_gains().item()
    4.0
    """

    A: Array
    B: Array
    C: Array
    D: Array
    Q: Array
    R: Array
    Pi: Array
    p1: Array
    m1: Array
    P1: Array
    state_offset: Array
    output_offset: Array
    dt: float
    input_names: tuple[str, ...] | None
    output_names: tuple[str, ...] | None
    n_modes: int
    n_states: int
    n_inputs: int
    n_outputs: int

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
        dt: float = 1.0,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> None:
        values = (A, B, C, D, Q, R, Pi, p1, m1, P1, state_offset, output_offset)
        arrays = {
            name: real_array(name, value)
            for name, value in zip(AXES, values, strict=True)
            if value is not None
        }
        sizes = _sizes(arrays)
        _require_essentials(arrays, sizes)
        arrays.setdefault("Pi", np.ones((1, 1)))
        arrays.setdefault("P1", np.eye(sizes["n_states"]))
        arrays["Pi"] = _probabilities("Pi", arrays["Pi"])
        arrays["p1"] = (
            stationary_law(arrays["Pi"]) if p1 is None else _probabilities("p1", arrays["p1"])
        )
        for name, axes in AXES.items():
            arrays.setdefault(name, np.zeros([sizes[axis] for axis in axes]))
        for name in ("Q", "R", "P1"):
            arrays[name] = checked_covariance(name, arrays[name], definite=name == "R")
        for array in arrays.values():
            array.setflags(write=False)
        vars(self).update(
            arrays | sizes,
            dt=number_within("dt", dt, 0, np.inf, ends=False),
            input_names=_names("input_names", input_names, sizes["n_inputs"]),
            output_names=_names("output_names", output_names, sizes["n_outputs"]),
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Model is immutable: use model.replace({name}=...)")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a Model is immutable")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(tuple(self.R.flat))

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return (
            f"Model(n_modes={self.n_modes}, n_states={self.n_states}, "
            f"n_inputs={self.n_inputs}, n_outputs={self.n_outputs})"
        )

    def _fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*AXES, *_LABELS)}

    def replace(self, **changes: Any) -> "Model":
        """A copy with some arguments changed. Pass `p1=None` for a new `Pi`'s stationary law."""
        return Model(**(self._fields() | changes))

    def permute(self, order: ArrayLike) -> "Model":
        """The same model with new labels: its mode k is this model's mode `order[k]`."""
        index = np.asarray(order)
        if index.dtype.kind not in "iu" or sorted(index.flat) != list(range(self.n_modes)):
            raise ValueError(f"order must list each mode from 0 to {self.n_modes - 1} once")
        moved = {name: getattr(self, name)[index] for name in AXES if AXES[name][0] == "n_modes"}
        return self.replace(**moved | {"Pi": moved["Pi"][:, index]})

    def poles(self) -> np.ndarray:
        """The eigenvalues of each mode's `A`, (K, nz), largest in magnitude first."""
        poles = np.linalg.eigvals(self.A).astype(complex)
        return np.take_along_axis(poles, np.argsort(-abs(poles), kind="stable"), axis=1)

    def static_gains(self) -> Array:
        """Each mode's gain at frequency 0, (K, ny, nu); infinite where it has a pole at 1."""
        gains = np.full(self.D.shape, np.inf)
        for mode in range(self.n_modes):
            try:
                settled = np.linalg.solve(np.eye(self.n_states) - self.A[mode], self.B[mode])
            except np.linalg.LinAlgError:
                continue
            gains[mode] = self.C[mode] @ settled + self.D[mode]
        return gains

    def dwell_times(self) -> Array:
        """The mean number of steps in each visit to a mode, (K,)."""
        with np.errstate(divide="ignore"):
            return 1 / np.maximum(1 - np.diag(self.Pi), 0)

    def simulate(
        self, u: ArrayLike | None = None, *, n_steps: int | None = None, seed: Any = 0
    ) -> Simulation:
        """Draw modes, states and outputs for the input `u`, or for `n_steps` without an input."""
        return simulate(self, u, n_steps, seed)

    def to_control(self) -> "list[control.StateSpace]":
        """Each mode's (A, B, C, D) as a discrete-time system of python-control."""
        import control

        if self.n_inputs == 0:
            raise ValueError("to_control needs a model with an input, and this one has none")
        return [
            control.ss(*(np.array(matrix) for matrix in matrices), dt=self.dt)
            for matrices in zip(self.A, self.B, self.C, self.D, strict=True)
        ]

    def to_dict(self) -> dict[str, Any]:
        """The content of a model file, as plain lists and numbers."""
        return model_file.encode(self._fields())

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Model":
        """The inverse of `to_dict`."""
        return cls(**model_file.decode(content, AXES, _LABELS))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as versioned JSON. Every number is read back exactly."""
        model_file.write(path, self.to_dict())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """Read a file written by `save`."""
        try:
            return cls.from_dict(model_file.read(path))
        except ValueError as error:
            raise ValueError(f"cannot load the model file {os.fspath(path)}: {error}") from None


def _sizes(arrays: dict[str, Array]) -> dict[str, int]:
    sizes: dict[str, int] = {}
    source: dict[str, str] = {}
    for name, array in arrays.items():
        axes = AXES[name]
        layout = f"({', '.join(axes)})"
        if array.ndim != len(axes):
            raise ValueError(f"{name} must have shape {layout}, but has shape {array.shape}")
        if not np.isfinite(array).all():
            where = np.argwhere(~np.isfinite(array))[0].tolist()
            raise ValueError(f"{name} must be finite, but {name}{where} is {array[*where]}")
        for axis, size in zip(axes, array.shape, strict=True):
            source.setdefault(axis, name)
            if sizes.setdefault(axis, size) != size:
                raise ValueError(
                    f"{name} must have shape {layout}, but has shape {array.shape}, "
                    f"where {source[axis]} has {axis} = {sizes[axis]}"
                )
    return {"n_states": 0, "n_inputs": 0} | sizes


def _require_essentials(arrays: dict[str, Array], sizes: dict[str, int]) -> None:
    if "R" not in arrays or arrays["R"].size == 0:
        raise ValueError("R is required, with at least one mode and one output")
    if sizes["n_modes"] > 1 and "Pi" not in arrays:
        raise ValueError(f"Pi is required for a model with {sizes['n_modes']} modes")
    absent = [name for name in "ACQ" if name not in arrays]
    if sizes["n_states"] and absent:
        raise ValueError(f"a model with a state needs A, C and Q, but lacks {', '.join(absent)}")


def _probabilities(name: str, laws: Array) -> Array:
    if (laws < 0).any():
        raise ValueError(f"{name} holds probabilities, but has the negative entry {laws.min():g}")
    sums = laws.sum(axis=-1, keepdims=True)
    worst = int(abs(sums - 1).argmax())
    error = abs(sums.flat[worst] - 1)
    if error > 1e-6:
        subject = f"row {worst} of {name}" if laws.ndim == 2 else name
        raise ValueError(f"{subject} must sum to 1, but sums to {sums.flat[worst]:.8g}")
    return laws / sums if error > 1e-12 else laws


def checked_covariance(name: str, matrices: Array, *, definite: bool) -> Array:
    """`matrices`, exactly symmetric. The test is on correlations, so units do not matter."""
    if matrices.size == 0:
        return matrices
    stack = matrices.reshape(-1, *matrices.shape[-2:])
    spread = np.sqrt(abs(np.einsum("kii->ki", stack)))
    spread = np.where(spread > 0, spread, np.maximum(spread.max(axis=1, keepdims=True), 1e-150))
    if not definite:  # a variance of rounding size may be negative
        spread = np.maximum(spread, 1e-3 * spread.max(axis=1, keepdims=True))
    correlations = stack / spread[:, :, None] / spread[:, None, :]
    asymmetric = abs(correlations - correlations.mT).max(axis=(1, 2)) > 100 * _TOLERANCE
    too_small = np.linalg.eigvalsh(correlations)[:, 0] <= (1e-15 if definite else -_TOLERANCE)
    sign = "positive definite" if definite else "positive semidefinite"
    for failed, demand in ((asymmetric, "symmetric"), (too_small, sign)):
        if failed.any():
            mode = int(failed.argmax())
            subject = f"{name}[{mode}]" if matrices.ndim == 3 else name
            raise ValueError(f"{subject} must be {demand}, but is {stack[mode].tolist()}")
    return (matrices + matrices.mT) / 2


def _names(name: str, names: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = tuple(names) if np.iterable(names) and not isinstance(names, str) else None
    if listed is None or len(listed) != count or not all(isinstance(n, str) for n in listed):
        raise ValueError(f"{name} must be a list of {count} strings, not {names!r}")
    return listed
