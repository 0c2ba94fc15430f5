"""The files that pass between jobs: named arrays with a format version."""

import os
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from jmls.model.model import AXES, Model
from jmls.support.files import write_atomically

FORMAT_VERSION = 1

FilePath = str | os.PathLike[str]
Arrays = dict[str, np.ndarray]


def write_arrays(path: FilePath, arrays: Mapping[str, Any]) -> None:
    """Write an .npz file."""
    with write_atomically(path) as temporary:
        np.savez(temporary, allow_pickle=False, format_version=FORMAT_VERSION, **arrays)


def read_arrays(path: FilePath, prefix: str = "") -> Arrays:
    """The arrays of a file whose names start with `prefix`."""
    with np.load(path) as file:
        if file.get("format_version", 0) != FORMAT_VERSION:
            raise ValueError(
                f"{os.fspath(path)} is not in format {FORMAT_VERSION}, which this jmls reads; "
                "delete it to have it computed again"
            )
        names = (name for name in file if name.startswith(prefix) and name != "format_version")
        return {name: file[name] for name in names}


def pack_models(role: str, models: Sequence[Model]) -> Arrays:
    """The models' matrices, stacked and named as in `truth.A`."""
    return {f"{role}.{name}": np.array([getattr(m, name) for m in models]) for name in AXES}


def unpack_matrices(role: str, arrays: Arrays, index: Any) -> SimpleNamespace:
    """The matrices at `index` of a stack, as attributes."""
    return SimpleNamespace(**{name: arrays[f"{role}.{name}"][index] for name in AXES})


def unpack_model(role: str, arrays: Arrays, index: int) -> Model:
    """One model of a stack."""
    return Model(**vars(unpack_matrices(role, arrays, index)))
