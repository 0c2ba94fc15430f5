"""Checks for values in the data that would silently spoil a fit or a query."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from jmls.data.screening import HUGE, Suspect, find_suspects
from jmls.data.sequences import Data
from jmls.support.checks import Array
from jmls.support.errors import InputError
from jmls.support.process_settings import lu_within_stack

_LEAST_MARK = 99
_DEPENDENT = 1e-10  # the largest residual variance of a dependent column of variance 1
_MOST_SUSPECTS = 8


def value_faults(data: Data, *, allows_spikes: bool) -> list[str]:
    """Return a fit's warnings of fill values and spikes. A huge fill value raises InputError."""
    known = np.hstack([data.u, data.covariates])
    if data.is_screened and not _has_huge_value(data.y, known):
        return []
    suspects = find_suspects(data.y, known)
    for suspect in suspects:
        if abs(suspect.fill_value or 0) >= HUGE:
            raise InputError(_describe(suspect, data))
    if allows_spikes:
        suspects = [s for s in suspects if not s.is_output_spike]
    return [] if data.is_screened else [_describe(s, data) for s in suspects[:_MOST_SUSPECTS]]


def fill_value_faults(data: Data) -> list[str]:
    """Return warnings of fill values for a query, ignoring spikes.

    This is cheap unless some column's minimum or maximum looks like a fill value.
    """
    known = np.hstack([data.u, data.covariates])
    ends = np.r_[_ends(data.y), _ends(known)]
    with np.errstate(over="ignore", invalid="ignore"):
        is_round = abs(ends.round(2) - ends) <= 1e-7 * abs(ends)
    if not (is_round & (abs(ends) >= _LEAST_MARK)).any():
        return []
    suspects = [s for s in find_suspects(data.y, known) if s.fill_value is not None]
    return [_describe(suspect, data) for suspect in suspects[:_MOST_SUSPECTS]]


def _ends(columns: Array) -> Array:
    """Return the minimum of each column and then the maximum of each, ignoring NaN."""
    return np.r_[np.fmin.reduce(columns), np.fmax.reduce(columns)]


def _has_huge_value(*arrays: Array) -> bool:
    return any((abs(_ends(columns)) >= HUGE).any() for columns in arrays)


def _describe(suspect: Suspect, data: Data) -> str:
    labels = np.empty(len(data), dtype=object)
    labels[suspect.rows] = [data.row_label(row) for row in suspect.rows.tolist()]
    return suspect.describe(data.channel_label(suspect.column), labels)


def require_no_output_among_covariates(data: Data) -> None:
    """Raise InputError if a covariate is a linear function of the outputs in the same row.

    Such a covariate would let each value predict itself.
    """
    ny, first = data.y.shape[1], data.y.shape[1] + data.u.shape[1]
    # Also test each output alone, since few rows may have all of the outputs.
    subsets = [np.arange(ny), *(np.c_[:ny] if np.isnan(data.y).any() else ())]
    for outputs, place in product(subsets, range(data.covariates.shape[1])):
        columns = np.column_stack([data.y[:, outputs], data.covariates[:, place]])
        for column, sources in _dependences(columns, centred=True):
            if column == len(outputs) and len(sources):
                raise InputError(
                    f"{data.channel_label(first + place)} repeats "
                    f"{_labels(data, outputs[sources])} in the same row, so each value would "
                    "predict itself. For switches that follow the earlier outputs, leave that "
                    'covariate out and give switch_on="outputs" (--switch-on outputs)'
                )


def dependence_faults(data: Data, channels: np.ndarray, *, centred: bool) -> Iterator[str]:
    """Yield a message for each of `channels` that is constant or a combination of earlier ones.

    `channels` index the outputs, inputs and covariates in that order. Constant outputs are not
    reported. `centred` says that the model also has a constant term.
    """
    ny, columns = data.y.shape[1], np.hstack([data.y, data.u, data.covariates])[:, channels]
    for place, sources in islice(_dependences(columns, centred=centred), _MOST_SUSPECTS):
        label, is_output = data.channel_label(channels[place]), channels[place] < ny
        if len(sources):
            harm = (
                "so it has no noise of its own, and the variance floor would set the likelihood"
                if is_output
                else "so their effects cannot be told apart"
            )
            others = _labels(data, channels[sources])
            yield f"{label} is an exact combination of {others}, {harm}: leave one out"
        elif not is_output:
            yield f"{label} is constant throughout, so the data show no effect: leave it out"


def dependent_columns(columns: Array, *, centred: bool) -> np.ndarray:
    """Flag the columns that are constant or take part in an exact linear relation."""
    is_dependent = np.zeros(columns.shape[1], bool)
    for place, sources in _dependences(columns, centred=centred):
        is_dependent[[place, *sources]] = True
    return is_dependent


def _labels(data: Data, channels: np.ndarray) -> str:
    return ", ".join(map(data.channel_label, channels[:_MOST_SUSPECTS].tolist()))


def _dependences(columns: Array, *, centred: bool) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the index of each linearly dependent column, and the earlier columns that it needs.

    A constant column is yielded with no others. Without `centred`, it counts only if it is zero.
    """
    columns = columns[~np.isnan(columns).any(axis=1)]
    if len(columns) <= 2 * columns.shape[1] + 2:
        return
    is_constant = np.ptp(columns, axis=0) <= 1e-14 * abs(columns[0])
    basis = np.empty(0, dtype=int)
    yield from (
        (place, basis)
        for place in np.flatnonzero(is_constant & (centred | (columns[0] == 0))).tolist()
    )
    varying = np.flatnonzero(~is_constant)
    scaled = columns[:, varying] / abs(columns[:, varying]).max(axis=0)
    scaled -= scaled.mean(axis=0) * centred
    scaled /= np.linalg.norm(scaled, axis=0)
    gram = scaled.T @ scaled
    if not len(gram) or np.linalg.eigvalsh(gram)[0] > _DEPENDENT:
        return
    for place in range(len(gram)):
        with lu_within_stack(len(basis)):
            weights = np.linalg.solve(gram[np.ix_(basis, basis)], gram[basis, place])
        if 1 - weights @ gram[basis, place] > _DEPENDENT:
            basis = np.append(basis, place)
        else:
            yield varying[place], varying[basis[abs(weights) > 1e-4]]
