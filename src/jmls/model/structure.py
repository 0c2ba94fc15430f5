"""`jmls.Structure`: a model as a function of a few named parameters."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jmls.model.model import Model
from jmls.support.checks import number_within, one_of
from jmls.support.errors import InputError

Bounds = tuple[float | None, float | None]


class Structure:
    """A model that a function makes from named parameters, for `fit` to estimate those.

    Parameters
    ----------
    function : callable
        It gets each parameter as a keyword with a float, and returns a whole `Model`, with the law
        of its first state. It must be smooth in the parameters, and keep the model's sizes. Where
        it raises an error, the search takes the values to be impossible.
    start : mapping of str to float
        A first guess of each parameter. It may be a few times off, but it also tells the search
        the parameter's size, so avoid 0 for one that is far smaller or larger than 1.
    bounds : mapping of str to (float or None, float or None), optional
        The lowest and the highest value of some parameters, with None for no bound.

    Attributes
    ----------
    function : callable
    start : dict of float
    bounds : dict of (float, float)
        Of every parameter, with an infinity for no bound.

    Examples
    --------
    >>> import jmls
    >>> def levels(step, stay):
    ...     Pi = [[stay, 1 - stay], [1 - stay, stay]]
    ...     return jmls.Model(R=[[[1]], [[1]]], output_offset=[[-step], [step]], Pi=Pi)
    >>> y = levels(step=4, stay=0.9).simulate(n_steps=2000).y
    >>> structure = jmls.Structure(levels, {"step": 1, "stay": 0.7}, bounds={"stay": (0, 1)})
    >>> found = jmls.fit(y, structure=structure).parameters
    >>> round(found["step"]), round(found["stay"], 1)
    (4, 0.9)
    """

    def __init__(
        self,
        function: Callable[..., Model],
        start: Mapping[str, float],
        bounds: Mapping[str, Bounds] | None = None,
    ) -> None:
        if not callable(function):
            raise InputError(f"function must be a function that returns a Model, not {function!r}")
        self.function = function
        self.start = _checked_start(start)
        self.bounds = _checked_bounds({} if bounds is None else bounds, self.start)

    def __repr__(self) -> str:
        return f"Structure({_name_of(self)}, from {listed(self.start)})"


def model_at(structure: Structure, parameters: Mapping[str, float]) -> Model:
    """Return the structure's model at these parameters.

    Any failure is raised as an InputError that lists their values.
    """
    try:
        model = structure.function(**parameters)
    except Exception as error:
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{described(structure, parameters)} fails: {cause}") from error
    if not isinstance(model, Model):
        raise InputError(
            f"{described(structure, parameters)} must return a jmls.Model, "
            f"not {type(model).__name__}"
        )
    return model


def described(structure: Structure, parameters: Mapping[str, float]) -> str:
    """Return a phrase that names the structure's function and these values, for a message."""
    return f"the structure's function {_name_of(structure)}, at {listed(parameters)},"


def listed(parameters: Mapping[str, float]) -> str:
    """Return the parameters as text, in the form of keyword arguments."""
    return ", ".join(f"{name}={value:.8g}" for name, value in parameters.items())


def _name_of(structure: Structure) -> str:
    return str(getattr(structure.function, "__name__", type(structure.function).__name__))


def _checked_start(start: Any) -> dict[str, float]:
    is_named = hasattr(start, "items") and all(isinstance(name, str) for name, _ in start.items())
    if not (is_named and len(start)):
        raise InputError(
            f"start must give each parameter's name a number, such as {{'gain': 2.0}}, "
            f"not {start!r}"
        )
    return {
        name: number_within(f"start[{name!r}]", _unboxed(value), -math.inf, math.inf, ends=False)
        for name, value in start.items()
    }


def _checked_bounds(bounds: Any, start: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    if not isinstance(bounds, Mapping):
        raise InputError(
            f"bounds must map names to pairs, such as {{'gain': (0, None)}}, not {bounds!r}"
        )
    checked = dict.fromkeys(start, (-math.inf, math.inf))
    for name, pair in bounds.items():
        label = f"bounds[{one_of('each key of bounds', name, start)!r}]"
        if not np.iterable(pair) or isinstance(pair, str) or len(ends := list(pair)) != 2:
            raise InputError(f"{label} must be a pair (lowest, highest), not {pair!r}")
        low, high = (
            default if end is None else number_within(label, _unboxed(end), -math.inf, math.inf)
            for end, default in zip(ends, checked[name], strict=True)
        )
        if not low < high:
            raise InputError(
                f"{label} is {pair!r}, but its first value must be the lower one. To hold a "
                "parameter, leave it out of start and give it a default in the function"
            )
        if not low <= start[name] <= high:
            raise InputError(f"start[{name!r}] is {start[name]:g}, outside its bounds {pair!r}")
        checked[name] = low, high
    return checked


def _unboxed(value: Any) -> Any:
    """Return a zero-dimensional array as a number, and any other value unchanged."""
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value
