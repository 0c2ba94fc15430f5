"""Reading HDF5 files, including netCDF-4. MATLAB's version 7.3 builds on this format."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from jmls.io.arrays import as_cells
from jmls.io.table import Request, Table, reporting_damage
from jmls.io.variables import Unreadable, read_variables
from jmls.support import memory
from jmls.support.errors import InputError

STORED_ELSEWHERE = Unreadable("is stored in another file")
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SIGNATURE_PLACES = (0, 512, 1024, 2048, 4096)  # a user block can precede the signature


def is_hdf5(file: BinaryIO) -> bool:
    """Return whether the file has the signature of HDF5."""
    start = file.read(_SIGNATURE_PLACES[-1] + len(_SIGNATURE))
    file.seek(0)
    return any(start.startswith(_SIGNATURE, place) for place in _SIGNATURE_PLACES)


def read_hdf5(file: BinaryIO, request: Request, source: str) -> Table:
    """Return the requested datasets. One in a group is `run/y`, `run.y`, or `y` if unique."""
    import h5py

    with _reading(source):
        root = h5py.File(file, "r")
    with root:
        with _reading(source):
            nodes: list[Any] = []
            root.visititems(lambda _, node: nodes.append(node))  # skips links to other files
            is_from_pandas = any("pandas_type" in node.attrs for node in nodes)
            variables = dict(_variables([n for n in nodes if isinstance(n, h5py.Dataset)], source))
        if is_from_pandas:
            raise InputError(
                f"{source} is an HDF5 store of pandas, which can hold pickles. Save its table as "
                'CSV, as in  pandas.read_hdf("data.h5").to_csv("data.csv")'
            )
        for path in (name.strip() for entry in request.entries for name in entry.split(",")):
            if (dotted := _dotted(path)) in variables:
                variables[path] = variables[dotted]
        return read_variables(variables, request, source, "dataset")


def _reading(source: str) -> Any:
    return reporting_damage(source, "is an HDF5 file that cannot be read")


def _dotted(path: str) -> str:
    return path.lstrip("/").replace("/", ".")


def _variables(datasets: list[Any], source: str) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Yield the name and the loader of each dataset, or of each field if it holds records."""
    for dataset in datasets:
        for field in dataset.dtype.names or [None]:
            name = _dotted(dataset.name) + (f".{field}" if field else "")
            yield name, partial(_load, dataset, field, source)


def _load(dataset: Any, field: str | None, source: str) -> Any:
    import h5py

    with _reading(source):
        if dataset.external or dataset.is_virtual:
            return STORED_ELSEWHERE
        if not dataset.size:
            return Unreadable("is empty")
        n_bytes, dtype = dataset.nbytes, dataset.dtype[field] if field else dataset.dtype
    memory.require(3 * n_bytes, f"reading {dataset.name} from {source}")
    with _reading(source):
        array = np.asarray(dataset[field] if field else dataset[()])
        if h5py.check_string_dtype(dtype):
            array = array.astype(bytes)
        if array.dtype.hasobject:
            return Unreadable("holds references, or arrays of several lengths")
        if array.dtype.kind in "iuf":
            array = _unpacked(array, dataset.attrs)
        return as_cells(array)


def _unpacked(array: np.ndarray, attributes: Any) -> np.ndarray:
    """Return the array with netCDF's fill values, scale factor and offset applied."""
    if not {"_FillValue", "missing_value", "scale_factor", "add_offset"} & set(attributes):
        return array
    marks = [np.ravel(attributes.get(name, [])) for name in ("_FillValue", "missing_value")]
    is_missing = np.isin(array, np.concatenate(marks).astype(float))
    values = np.where(is_missing, np.nan, array.astype(float))
    return values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
