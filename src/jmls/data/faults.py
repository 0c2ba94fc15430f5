"""The check of the data's values: what would spoil a fit or a query without a word."""

from collections.abc import Iterator

import numpy as np

from jmls.data.screening import Suspect, find_suspects
from jmls.data.sequences import Data
from jmls.support.checks import Array
from jmls.support.errors import InputError

_HUGE = 1e19  # beside such a value, the others are lost to rounding
_LEAST_MARK = 99
_DEPENDENT = 1e-10  # the variance that is left of a combination of columns of variance 1
_MOST_SUSPECTS = 8


def value_faults(data: Data, *, allows_spikes: bool) -> list[str]:
    """Fill values and spikes, for a fit. A huge fill value is an InputError."""
    known = np.hstack([data.u, data.covariates])
    if data.is_screened and not _has_huge_value(data.y, known):
        return []
    suspects = find_suspects(data.y, known)
    for suspect in suspects:
        if abs(suspect.fill_value or 0) >= _HUGE:
            raise InputError(_describe(suspect, data))
    if allows_spikes:
        suspects = [s for s in suspects if s.is_input or s.fill_value is not None]
    return [] if data.is_screened else [_describe(s, data) for s in suspects[:_MOST_SUSPECTS]]


def fill_value_faults(data: Data) -> list[str]:
    """Fill values alone, for a query. Where no column ends in a likely mark, this costs little."""
    known = np.hstack([data.u, data.covariates])
    ends = np.r_[_ends(data.y), _ends(known)]
    with np.errstate(over="ignore", invalid="ignore"):
        is_round = abs(ends.round(2) - ends) <= 1e-7 * abs(ends)
    if not (is_round & (abs(ends) >= _LEAST_MARK)).any():
        return []
    suspects = [s for s in find_suspects(data.y, known) if s.fill_value is not None]
    return [_describe(suspect, data) for suspect in suspects[:_MOST_SUSPECTS]]


def _ends(columns: Array) -> Array:
    return np.r_[np.fmin.reduce(columns), np.fmax.reduce(columns)]


def _has_huge_value(*arrays: Array) -> bool:
    return any((abs(_ends(columns)) >= _HUGE).any() for columns in arrays)


def _describe(suspect: Suspect, data: Data) -> str:
    labels = np.empty(len(data), dtype=object)
    labels[suspect.rows] = [data.row_label(row) for row in suspect.rows.tolist()]
    if suspect.is_input:
        remedy = "If that is no measurement, fill the input in, or split the data there"
    elif suspect.fill_value is None:
        remedy = 'Mark them as missing with NaN, or fit with noise="student-t"'
    else:
        remedy = "If it marks a missing value, put NaN there (--missing on the command line)"
    return f"{suspect.describe(data.channel_label(suspect.column), labels)} {remedy}"


def dependence_faults(data: Data, *, offsets: bool) -> Iterator[str]:
    """Outputs or inputs that other columns determine exactly."""
    n_outputs = data.y.shape[1]
    columns = np.hstack([data.y, data.u])
    columns = columns[~np.isnan(columns).any(axis=1)]
    if len(columns) <= 2 * columns.shape[1] + 2:
        return
    inputs = np.arange(n_outputs, columns.shape[1])
    is_constant = np.ptp(columns, axis=0) <= 1e-14 * abs(columns[0])
    for column in inputs[is_constant[inputs] & (offsets | (columns[0, inputs] == 0))].tolist():
        yield (
            f"{data.channel_label(column)} is constant throughout, so the data do not show its "
            "effect: leave it out"
        )
    varying = np.flatnonzero(~is_constant)
    scaled = columns[:, varying] / abs(columns[:, varying]).max(axis=0)
    scaled -= scaled.mean(axis=0) * offsets
    scaled /= np.linalg.norm(scaled, axis=0)
    gram, basis = scaled.T @ scaled, np.empty(0, dtype=int)
    if not len(gram) or np.linalg.eigvalsh(gram)[0] > _DEPENDENT:
        return
    n_told = 0
    for place in np.argsort(varying < n_outputs, kind="stable"):  # the inputs first
        weights = np.linalg.solve(gram[np.ix_(basis, basis)], gram[basis, place])
        if 1 - weights @ gram[basis, place] > _DEPENDENT:
            basis = np.append(basis, place)
        elif (n_told := n_told + 1) <= _MOST_SUSPECTS:
            yield _dependence(data, varying[place], varying[basis[abs(weights) > 1e-4]])


def _dependence(data: Data, column: int, sources: np.ndarray) -> str:
    names = ", ".join(map(data.channel_label, sources[:_MOST_SUSPECTS].tolist()))
    harm = (
        "so it has no noise of its own, and the variance floor would set the likelihood"
        if column < data.y.shape[1]
        else "so their effects cannot be told apart"
    )
    return f"{data.channel_label(column)} is an exact combination of {names}, {harm}: leave one out"
