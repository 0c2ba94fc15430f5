"""MATLAB files of every version. A vector is a column, and a matrix `y` is `y_1`, `y_2`, ..."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jmls.io.names import Header
from jmls.io.table import Column, Request, Table
from jmls.support import memory

_OBJECT_ADVICE = (
    "Only MATLAB can read a table, timetable, timeseries, iddata, string or datetime. Save plain "
    'arrays instead, as in  s = table2struct(T, "ToScalar", true); save("data.mat", "-struct", "s")'
)
_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")


@dataclass(frozen=True)
class _Unreadable:
    """Stands for a variable that is no array."""

    reason: str = f"is a MATLAB object. {_OBJECT_ADVICE}"


def read_matlab(path: Path, request: Request) -> Table:
    """The variables asked for. A field of a struct is `data.y`, or `y` if that is unique."""
    variables = _load(path)
    n_steps = _common_length(variables, request)
    columns: dict[str, list[Any]] = {}  # each name, and the columns or the problem behind it
    for name, value in variables.items():
        columns[name] = _split(name, value, n_steps)
    for name, parts in list(columns.items()):
        if len(parts) > 1:
            for place, part in enumerate(parts, start=1):
                columns.setdefault(f"{name}_{place}", [part])
    full_names = list(columns)
    header = _header(full_names)

    table: Table = {}
    for entry in request.entries:
        table[entry] = []
        for name in header.split(entry):
            parts = columns[_full_name(name, header, full_names, variables, path)]
            for place, cells in enumerate(parts, start=1):
                if isinstance(cells, _Unreadable):
                    raise ValueError(f"{path}: the variable {name!r} {cells.reason}")
                label = f"{name}_{place}" if len(parts) > 1 else name
                table[entry].append(Column(label, cells, np.arange(1, len(cells) + 1), str(path)))
    first, *others = (column for group in table.values() for column in group)
    for column in others:
        if len(column.cells) != len(first.cells):
            raise ValueError(
                f"{path}: {first.name!r} has {len(first.cells)} rows, "
                f"but {column.name!r} has {len(column.cells)}"
            )
    return table


def _header(full_names: list[str]) -> Header:
    """The full names, and after them the last part of each, unless a variable has that name."""
    endings = [name.rpartition(".")[2] for name in full_names]
    return Header(full_names + ["" if ending in full_names else ending for ending in endings])


def _full_name(
    name: str, header: Header, full_names: list[str], variables: dict[str, Any], path: Path
) -> str:
    matches = [full_names[place % len(full_names)] for place in header.positions(name)]
    if not matches:
        has_objects = _Unreadable() in [v for v in variables.values() if isinstance(v, _Unreadable)]
        absence = Header(full_names).describe_absence(name, "variable")
        raise ValueError(f"{path} {absence} {_OBJECT_ADVICE if has_objects else ''}".strip())
    if len(matches) > 1:
        raise ValueError(f"{path}: {name!r} can be {' or '.join(matches)}. Give the full name.")
    return matches[0]


def _common_length(variables: dict[str, Any], request: Request) -> int | None:
    """The length of the vectors asked for, which tells the time axis of a matrix."""
    names, values = list(variables), list(variables.values())
    header = _header(names)
    for name in header.search(request.entries)[0]:
        value = values[header.positions(name)[0] % len(names)]
        if isinstance(value, np.ndarray) and value.ndim == 1:
            return len(value)
    return None


def _split(name: str, value: Any, n_steps: int | None) -> list[Any]:
    """A variable's columns. Time runs along the longer side, unless a vector says otherwise."""
    if not isinstance(value, np.ndarray):
        return [value]
    if value.dtype.kind == "c":
        return [_Unreadable("is complex")]
    if value.ndim > 2 or value.size == 0:
        return [_Unreadable(f"has size {value.shape}, but must be a vector or a matrix")]
    if value.ndim < 2:
        return [value.reshape(-1)]
    time_first = len(value) == n_steps if n_steps in value.shape else len(value) >= value.shape[1]
    return list(value.T if time_first else value)


def _load(path: Path) -> dict[str, Any]:
    import h5py

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            content = _load_hdf5(path) if h5py.is_hdf5(path) else _load_classic(path)
    except Exception as error:  # the parsers raise many kinds
        if isinstance(error, MemoryError) or "of memory" in str(error):
            raise
        raise ValueError(f"{path} is damaged or is not a MATLAB file ({error})") from None
    return dict(_flatten("", content))


def _load_classic(path: Path) -> dict[str, Any]:
    import scipy.io

    with path.open("rb") as file:
        content = scipy.io.loadmat(file, simplify_cells=True)
    return {name: value for name, value in content.items() if not name.startswith("__")}


def _load_hdf5(path: Path) -> dict[str, Any]:
    import h5py

    def convert(node: Any) -> Any:
        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if isinstance(node, h5py.Group):
            if kind not in ("", "struct"):
                return _Unreadable()
            return {name: convert(node[name]) for name in node if not name.startswith("#")}
        if node.attrs.get("MATLAB_empty", 0):
            return np.empty(0)
        memory.require(3 * node.nbytes, f"reading {node.name[1:]} from {path}")
        array = np.asarray(node[()]).T  # MATLAB stores the last axis first
        if array.dtype.names == ("real", "imag"):
            return array["real"] + 1j * array["imag"]
        if h5py.check_ref_dtype(array.dtype):
            return [convert(node.file[reference]) for reference in array.flat]
        if kind == "char":
            return ["".join(map(chr, row)) for row in np.atleast_2d(array)]
        return array if not kind or kind.startswith(_NUMERIC_CLASSES) else _Unreadable()

    with h5py.File(path, "r") as file:
        return convert(file)


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Each array in nested structs, with a dotted name."""
    import scipy.io.matlab
    import scipy.sparse

    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        value = {field: [item.get(field) for item in value] for field in value[0]}
    if isinstance(value, dict):
        for field, item in value.items():
            yield from _flatten(f"{name}.{field}" if name else field, item)
    elif isinstance(value, _Unreadable | scipy.io.matlab.MatlabOpaque):
        yield name, _Unreadable()
    elif scipy.sparse.issparse(value):
        yield name, _Unreadable("is sparse. Save full() of it instead.")
    elif isinstance(value, list) or np.asarray(value).dtype.kind not in "biufc":
        yield name, _cells(value if isinstance(value, list) else np.ravel(value))
    else:
        yield name, np.squeeze(value)


def _cells(items: Any) -> list[Any] | _Unreadable:
    """A cell array or a char matrix as a column, if each of its cells holds one value."""
    arrays = [np.ravel(np.asarray(item, dtype=object)) for item in items]
    if any(array.size > 1 for array in arrays):
        return _Unreadable("holds several arrays. Save each experiment in a file of its own.")
    return [array[0] if array.size else None for array in arrays]
