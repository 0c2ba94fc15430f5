"""A run's input and start from the user's functions, with checks of what those return."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jmls.model.model import Model
from jmls.studies.plan.own_code import call_with_seed
from jmls.studies.plan.scenario import FunctionSetting, OwnFunction
from jmls.support.checks import Array
from jmls.support.errors import InputError


def own_input(
    setting: FunctionSetting, rng: np.random.Generator, run: int, n_steps: int, n_inputs: int
) -> Array:
    """Return the input (T, nu) that a function draws for a run. One input may be a vector."""
    function = OwnFunction.of(setting)
    if not n_inputs:
        raise InputError(f"{function.name} has no effect, as the system has no input")
    drawn = call_with_seed(function, _seed_from(rng), run, n_steps=n_steps, n_inputs=n_inputs)
    wanted = (
        f"{function.name} must return numbers of shape (n_steps, n_inputs) = {n_steps, n_inputs}"
    )
    try:
        u = np.asarray(drawn)
    except ValueError:
        raise InputError(f"{wanted}, but its rows differ in length") from None
    if u.dtype.kind not in "biuf":
        found = f"values of type {u.dtype}" if u.ndim else f"a {type(drawn).__name__}"
        raise InputError(f"{wanted}, not {found}")
    if u.shape != (n_steps, n_inputs) and (u.shape, n_inputs) != ((n_steps,), 1):
        raise InputError(f"{wanted}, not {u.shape}")
    if np.ma.is_masked(drawn) or not np.isfinite(u).all():
        raise InputError(f"{function.name} returned a missing or infinite value for seed {run}")
    return u.astype(float).reshape(n_steps, n_inputs)


def own_start(
    setting: FunctionSetting,
    rng: np.random.Generator,
    run: int,
    truth: Model | None,
    data: Mapping[str, Any],
    sizes: Mapping[str, int],
) -> Model:
    """Return the start that a function gives for a run. It must have the `sizes`.

    `data` has the keywords `y` and `u`, and any `covariates`.
    """
    function = OwnFunction.of(setting)
    signals = {name: data.get(name) for name in ("y", "u", "covariates")}
    start = call_with_seed(function, _seed_from(rng), run, truth=truth, **signals)
    if not isinstance(start, Model):
        raise InputError(f"{function.name} must return a Model, not a {type(start).__name__}")
    for size, wanted in sizes.items():
        if (found := getattr(start, size)) != wanted:
            raise InputError(
                f"{function.name} returned a start with {size.replace('plain_', '')} = {found} for "
                f"seed {run}, but the study fits {wanted}"
            )
    return start


def _seed_from(rng: np.random.Generator) -> int:
    """Return a new seed. Reusing the run's seed would repeat the system's random numbers."""
    return int(rng.integers(2**32))
