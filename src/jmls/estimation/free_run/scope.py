"""What a fit by the free run cannot take."""

from jmls.data.sequences import UNKNOWN_MODE
from jmls.estimation.free_run.packing import Packing
from jmls.estimation.free_run.windows import Record
from jmls.estimation.problem.problem import Problem
from jmls.support.errors import InputError

_MOST_COEFFICIENTS = 1200
_FOCUS = 'focus="simulation"'
_INSTEAD = 'use focus="prediction"'


def require_free_run(problem: Problem, without: tuple[str, ...]) -> None:
    """Raise an InputError that gives the reason, unless the problem has a free run to fit."""
    data, constraints = problem.rows, problem.constraints
    if not (problem.layout.n_inputs or problem.layout.n_covariates):
        raise InputError(
            f"{_FOCUS} fits the response to the inputs, but there are no inputs or covariates: "
            f"give u, or {_INSTEAD}"
        )
    if (data.modes != UNKNOWN_MODE).any():
        raise InputError(
            f"{_FOCUS} cannot use known modes, since a free run draws its own: leave out modes, "
            f"or {_INSTEAD}"
        )
    if constraints.heavy_tails:
        raise InputError(
            f"{_FOCUS} minimises the squared error, which no law of the noise protects from "
            f'outliers: mark them as missing and leave out noise="student-t", or {_INSTEAD}'
        )
    if constraints.priors:
        raise InputError(
            f"dwell_time and shrinkage are priors for the likelihood, and {_FOCUS} has penalties "
            f"of its own: leave them out, or {_INSTEAD}"
        )
    if without:
        raise InputError(f"without names parts of the search by likelihood, not of {_FOCUS}")


def require_size(packing: Packing, record: Record) -> None:
    """Raise an InputError if there is nothing to run over, or too much or nothing to estimate."""
    if not len(record.spans) or not record.rows.weights.any(axis=0).all():
        raise InputError(f"{_FOCUS} needs measurements of each output after a sequence's first row")
    if packing.size > _MOST_COEFFICIENTS:
        raise InputError(
            f"{_FOCUS} takes at most {_MOST_COEFFICIENTS:,} free coefficients, and this model has "
            f"{packing.size:,}: use fewer modes, states or lags, or share some matrices"
        )
    if packing.size == 0:
        raise InputError(f"fixed leaves nothing that the free run depends on: {_INSTEAD}")
