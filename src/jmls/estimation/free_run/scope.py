"""What a fit by the free run cannot take."""

from jmls.estimation.free_run.packing import Packing
from jmls.estimation.free_run.windows import Record
from jmls.support.errors import InputError

_MOST_COEFFICIENTS = 1200
_FOCUS = 'focus="simulation"'
_INSTEAD = 'use focus="prediction"'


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
