"""Features of a model or a request that some algorithms do not support, and the reasons why."""

from collections.abc import Iterable
from enum import Flag, auto
from typing import NamedTuple

import numpy as np

from jmls.model.fields import ModelFields
from jmls.support.checks import Array
from jmls.support.errors import InputError


class Feature(Flag):
    STATE = auto()  # there is a latent state
    LAGS = auto()
    DRIVEN = auto()  # the switches depend on any driver
    STATE_GATE = auto()  # the latent state drives the switches
    HEAVY_TAILS = auto()
    SINGULAR_Q = auto()
    HIDDEN_MODES = auto()  # there is more than one possible mode path
    KNOWN_MODES = auto()
    NO_INPUT = auto()  # there is no input and no covariate
    DWELL_TIME = auto()
    SHRINKAGE = auto()
    FREE_RUN = auto()  # focus="simulation"
    STRUCTURE = auto()  # a function makes the model from named parameters

    @classmethod
    def where(cls, **present: object) -> "Feature":
        """Return the features whose lower-case names are passed with a true value."""
        return cls(sum(cls[name.upper()].value for name, value in present.items() if value))


class Refusal(NamedTuple):
    """A combination of `features` that an algorithm does not support, and the reason to give."""

    features: Feature
    reason: str


# Combinations that no method supports.
CONFLICTS = (
    Refusal(
        Feature.LAGS | Feature.STATE, "lags take the place of latent states: leave out n_states"
    ),
    Refusal(
        Feature.DWELL_TIME | Feature.DRIVEN,
        "dwell_time is for a chain that switches by itself, but with switch_on or covariates "
        "the drivers decide how long a mode lasts: leave out one of the two",
    ),
    Refusal(
        Feature.SHRINKAGE | Feature.STATE,
        "shrinkage needs n_states=0, as with lags: how far apart two modes' coefficients on a "
        'latent state are depends on its basis. To tie them, use shared, such as ("C",)',
    ),
    Refusal(
        Feature.DWELL_TIME | Feature.STRUCTURE,
        "dwell_time does not go with a structure: let its function give Pi, with bounds on how "
        "long a mode lasts",
    ),
    Refusal(
        Feature.SHRINKAGE | Feature.STRUCTURE,
        "shrinkage does not go with a structure: let its function give the modes what they share",
    ),
)
_NOT_GAUSSIAN = (
    "the state is not Gaussian along a mode path, as the Rao-Blackwellised particle filter needs "
    "it to be"
)
RAO_BLACKWELLISED_REFUSALS = (
    Refusal(
        Feature.STATE_GATE | Feature.HIDDEN_MODES,
        f"with switching that follows the state, {_NOT_GAUSSIAN}",
    ),
    Refusal(
        Feature.HEAVY_TAILS | Feature.STATE | Feature.HIDDEN_MODES,
        f"with Student-t noise, {_NOT_GAUSSIAN}",
    ),
)
BOOTSTRAP_REFUSALS = (
    Refusal(
        Feature.SINGULAR_Q,
        "Q is singular, and particles that carry the state need the density of its transition",
    ),
)


def why_not(refusals: Iterable[Refusal], features: Feature) -> str | None:
    """Return the reason of the first refusal that applies to `features`, or None."""
    return next((each.reason for each in refusals if each.features in features), None)


def require_compatible(**present: object) -> None:
    """Raise an InputError if no method supports these features together."""
    if reason := why_not(CONFLICTS, Feature.where(**present)):
        raise InputError(reason)


def is_singular(Q: Array) -> bool:
    """Return whether some mode has a direction of the state with no process noise."""
    variances = np.linalg.eigvalsh(Q)
    return bool((variances <= 1e-14 * variances[:, -1:]).any())


def features_of(model: ModelFields) -> Feature:
    """Return the features of a model, for data whose modes are unknown."""
    return Feature.where(
        state=model.n_states,
        state_gate=model.is_state_driven,
        heavy_tails=model.degrees_of_freedom < np.inf,
        singular_q=is_singular(model.Q),
        hidden_modes=model.n_modes > 1,
        no_input=not (model.n_plain_inputs or model.n_covariates),
    )
