"""The files that pass between jobs: named arrays with a format version."""

import json
import os
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from jmls.model.model import Model
from jmls.support.errors import InputError
from jmls.support.files import write_atomically

FORMAT_VERSION = 2
_MATRICES = (*"ABCDQR", "Pi", "p1", "m1", "P1", "state_offset", "output_offset")
_NOT_RECORDED = "not recorded"

FilePath = str | os.PathLike[str]
Arrays = dict[str, np.ndarray]


def write_arrays(path: FilePath, arrays: Mapping[str, Any]) -> None:
    """Write an .npz file."""
    with write_atomically(path) as temporary:
        np.savez(temporary, allow_pickle=False, format_version=FORMAT_VERSION, **arrays)


def read_arrays(path: FilePath, prefix: str = "") -> Arrays:
    """Return a file's arrays whose names start with `prefix`, in the current format."""
    with np.load(path) as file:
        version = file.get("format_version", 0)
        if version not in (1, FORMAT_VERSION):
            raise InputError(
                f"{os.fspath(path)} is not in format 1 or {FORMAT_VERSION}, which this jmls reads; "
                "delete it to have it computed again"
            )
        arrays = {**file, **_added_since_format1(file)} if version == 1 else file
        names = (name for name in arrays if name.startswith(prefix) and name != "format_version")
        return {name: arrays[name] for name in names}


def _added_since_format1(arrays: Mapping[str, np.ndarray]) -> Arrays:
    """Return defaults for the arrays that a file in format 1 lacks.

    The recipe is empty, so the workflow never takes such a file for current.
    """
    if "fit.seed" not in arrays:
        return {"recipe": np.array(""), "trial_length": np.array(0), "companion": np.array(False)}
    added = {"traceback": "", "coverage": "[]"} | dict.fromkeys(
        ("processor", "versions"), _NOT_RECORDED
    )
    n_fits = len(arrays["fit.seed"])
    return {"recipe": np.array("")} | {f"fit.{k}": np.full(n_fits, v) for k, v in added.items()}


def pack_models(role: str, models: Sequence[Model]) -> Arrays:
    """Return the models' matrices as stacked arrays, with names such as `truth.A`.

    Models that hold more than their matrices, or that differ in size, are stored as JSON, as in a
    model file.
    """
    if all(map(_is_plain, models)) and len({(m.B.shape, m.D.shape) for m in models}) == 1:
        return {f"{role}.{n}": np.array([getattr(m, n) for m in models]) for n in _MATRICES}
    return {f"{role}.json": np.array([json.dumps(model.to_dict()).encode() for model in models])}


def is_stacked(role: str, arrays: Arrays) -> bool:
    """Return whether the models are stored as stacked matrices, as `unpack_matrices` needs."""
    return f"{role}.json" not in arrays


def unpack_matrices(role: str, arrays: Arrays, index: Any) -> SimpleNamespace:
    """Return the stacked matrices at `index`, as the attributes of a namespace."""
    return SimpleNamespace(**{name: arrays[f"{role}.{name}"][index] for name in _MATRICES})


def unpack_model(role: str, arrays: Arrays, index: int) -> Model:
    """Return the stored model at `index`."""
    if is_stacked(role, arrays):
        return Model(**vars(unpack_matrices(role, arrays, index)))
    return Model.from_dict(json.loads(arrays[f"{role}.json"][index]))


def named_columns(role: str, arrays: Arrays) -> Arrays:
    """Return the columns of `role.values` by `role.names`; none if the block has no such arrays."""
    if f"{role}.names" not in arrays:
        return {}
    return dict(zip(arrays[f"{role}.names"].tolist(), arrays[f"{role}.values"].T, strict=True))


def _is_plain(model: Model) -> bool:
    """Return whether the arrays in `_MATRICES` describe the model completely."""
    labelled = model.dt != 1 or model.input_names or model.output_names or model.mode_names
    extended = model.lags or model.delay or model.is_driven or model.n_covariates
    return not (labelled or extended or np.isfinite(model.degrees_of_freedom))
