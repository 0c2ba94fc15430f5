"""The estimates as a tidy table."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jmls.analysis import flags
from jmls.analysis.quantities import OF_NO_MODE, PARAMETER, Quantity, axis_labels
from jmls.model.fields import ALL_AXES
from jmls.model.model import Model

if TYPE_CHECKING:
    import pandas as pd

_AXES = ALL_AXES | {
    "pole": ("n_modes", "n_poles"),
    "pole_imaginary": ("n_modes", "n_poles"),
    "static_gain": ("n_modes", "n_outputs", "n_plain_inputs"),
    "level": ("n_modes", "n_outputs"),
    "measurement_noise": ("n_modes", "n_outputs"),
    "process_noise": ("n_modes", "n_outputs"),
    "offset_step": ("n_modes", "n_outputs"),
    "dwell_time": ("n_modes",),
    "degrees_of_freedom": ("n_modes",),
    PARAMETER: ("n_modes", "n_parameters"),
}
COLUMNS = ("quantity", "mode", "entry", "estimate", "standard_error", "lower", "upper", "flag")


def is_listed(name: str, estimate: Quantity) -> np.ndarray:
    """Flag the entries that get a row in the table.

    Left out are a matrix's fixed or mirrored entries, and a real pole's imaginary part.
    """
    if name == "pole_imaginary":
        return estimate.value != 0
    is_shown = (estimate.flag != flags.FIXED) | (name not in (*ALL_AXES, "offset_step"))
    return np.triu(is_shown) if name in ("Q", "R") else is_shown


def as_table(
    model: Model, estimates: Mapping[str, Quantity], parameter_names: Sequence[str] = ()
) -> "pd.DataFrame":
    """Return the table of `FitResult.intervals`."""
    import pandas as pd

    rows = _rows(model, estimates, parameter_names)
    return pd.DataFrame(rows, columns=_headings(model)).astype({"mode": "Int64"})


def as_columns(
    model: Model, estimates: Mapping[str, Quantity], parameter_names: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    """Return the table of `as_table` as a dict of columns, since pandas is slow to import."""
    headings = _headings(model)
    cells = np.array(_rows(model, estimates, parameter_names), object).reshape(-1, len(headings))
    return dict(zip(headings, cells.T, strict=True))


def _headings(model: Model) -> tuple[str, ...]:
    return (*COLUMNS, "mode_name") if model.mode_names else COLUMNS


def _rows(
    model: Model, estimates: Mapping[str, Quantity], parameter_names: Sequence[str]
) -> list[tuple[Any, ...]]:
    labels = axis_labels(model) | {"n_parameters": parameter_names}
    rows = []
    for name, estimate in estimates.items():
        for mode, *place in np.argwhere(is_listed(name, estimate)):
            entry = ", ".join(
                labels[axis][i] for axis, i in zip(_AXES[name][1:], place, strict=True)
            )
            figures = (array[mode, *place] for array in vars(estimate).values())
            is_common = name in OF_NO_MODE
            row = (name, None if is_common else mode, entry, *figures)
            if model.mode_names:
                row += ("" if is_common else model.mode_names[mode],)
            rows.append(row)
    return rows
