"""Reading MATLAB files of every version."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, BinaryIO

import numpy as np

from jmls.io.child import decode_in_child
from jmls.io.hdf5 import STORED_ELSEWHERE, is_hdf5
from jmls.io.table import Request, Table, reporting_damage, text_of
from jmls.io.variables import Unreadable, Variables, read_variables
from jmls.support import memory

_OBJECT_ADVICE = (
    "Only MATLAB can read a table, timetable, timeseries, iddata, string or datetime. Save plain "
    'arrays instead, as in  s = table2struct(T, "ToScalar", true); save("data.mat", "-struct", "s")'
)
_OBJECT = Unreadable(f"is a MATLAB object. {_OBJECT_ADVICE}")
_SEVERAL = Unreadable("holds several arrays. Save each experiment in a file of its own.")
_SPARSE = Unreadable("is sparse. Save full() of it instead.")
_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")
_MOST_LEVELS = 20  # of structs within structs
_CHANNEL = re.compile(r"(?P<struct>.+?)(\((?P<place>\d+)\))?\.(Data|data|[Vv]alues)")
_LABEL_FIELDS = ("Name", "name", "label", "Label", "blockName")


def read_matlab(file: BinaryIO, request: Request, source: str) -> Table:
    """Return the requested variables. From a version 7.3 file, no others are loaded."""
    if is_hdf5(file):
        return _read_hdf5(file, request, source)
    return decode_in_child(_decode_up_to_version_7, file, request, source, "MATLAB")


def _decode_up_to_version_7(content: bytes, request: Request, source: str) -> Table:
    """Return the variables asked for. scipy's decoder crashes on some damaged files."""
    import scipy.io

    with _reading(source), warnings.catch_warnings(action="ignore"):
        stored = scipy.io.loadmat(io.BytesIO(content), simplify_cells=True)
        values = dict(_flatten("", {k: v for k, v in stored.items() if not k.startswith("__")}))
    advice = _OBJECT_ADVICE if any(value is _OBJECT for value in values.values()) else ""
    variables = {name: partial(values.get, name) for name in values}
    return read_variables(_with_labels(variables), request, source, advice=advice)


def _with_labels(variables: Variables) -> Variables:
    """Return the variables, with each channel of a struct array also listed under its label.

    Simulink and dSPACE export their channels in such arrays.
    """
    labelled, labels_in = dict(variables), cache(lambda name: variables.get(name, list)())
    for match in filter(None, map(_CHANNEL.fullmatch, variables)):
        place = int(match["place"] or 1) - 1
        columns = (labels_in(f"{match['struct']}.{field}") for field in _LABEL_FIELDS)
        labels = (
            column[place] for column in columns if isinstance(column, list) and column[place:]
        )
        if label := next(filter(None, map(text_of, labels)), None):
            labelled.setdefault(label, variables[match[0]])
    return labelled


def _reading(source: str) -> Any:
    return reporting_damage(source, "is not a MATLAB file")


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the dotted name and the value of each array in nested structs."""
    import scipy.io.matlab
    import scipy.sparse

    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        for field in value[0]:  # a column if each element has one value, or else an array each
            if (column := _cells([item.get(field) for item in value])) is not _SEVERAL:
                yield f"{name}.{field}", column
            for place, item in enumerate(value if column is _SEVERAL else (), start=1):
                yield from _flatten(f"{name}({place}).{field}", item.get(field))
    elif isinstance(value, dict):
        for field, item in value.items():
            yield from _flatten(f"{name}.{field}" if name else field, item)
    elif isinstance(value, scipy.io.matlab.MatlabOpaque):
        yield name, _OBJECT
    elif scipy.sparse.issparse(value):
        yield name, _SPARSE
    elif isinstance(value, list) or np.asarray(value).dtype.kind not in "biufc":
        yield name, _cells(value if isinstance(value, list) else np.ravel(value))
    else:
        yield name, np.squeeze(value)


def _cells(items: Any) -> list[Any] | Unreadable:
    """Return a cell array or char matrix as a column, or `_SEVERAL` if a cell holds an array."""
    if any(isinstance(item, Unreadable) or (isinstance(item, list) and item[1:]) for item in items):
        return _SEVERAL
    arrays = [np.ravel(np.asarray(item, dtype=object)) for item in items]
    if any(array.size > 1 for array in arrays):
        return _SEVERAL
    return [array[0] if array.size else None for array in arrays]


def _read_hdf5(file: BinaryIO, request: Request, source: str) -> Table:
    import h5py

    def load(node: Any) -> Any:
        with _reading(source):
            n_bytes = getattr(node, "nbytes", 0)
        memory.require(3 * n_bytes, f"reading {node.name[1:]} from {source}")
        with _reading(source):
            return _convert(node)

    with _reading(source):
        root = h5py.File(file, "r")
    with root:
        with _reading(source):
            nodes = dict(_walk("", root, set()))
            has_objects = any(_is_object(node) for node in nodes.values())
        variables: dict[str, Callable[[], Any]] = {n: partial(load, v) for n, v in nodes.items()}
        advice = _OBJECT_ADVICE if has_objects else ""
        return read_variables(_with_labels(variables), request, source, advice=advice)


def _class_of(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _is_object(node: Any) -> bool:
    kind = _class_of(node)
    return kind not in ("", "char", "cell", "struct") and not kind.startswith(_NUMERIC_CLASSES)


def _walk(prefix: str, group: Any, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Yield the dotted name and node of each struct field. Links to other files are skipped."""
    import h5py

    seen.add(group.id)
    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        node = group[name]
        is_field = prefix and not _class_of(node) and getattr(node, "dtype", None) == h5py.ref_dtype
        if (
            is_field
            and node.size
            and _convert(node.file[node[()].flat[0]], is_cell=True) is _SEVERAL
        ):
            for place, reference in enumerate(node[()].flat, start=1):
                yield f"{prefix[:-1]}({place}).{name}", node.file[reference]
        elif not isinstance(node, h5py.Group) or _class_of(node) not in ("", "struct"):
            yield prefix + name, node
        elif node.id not in seen and prefix.count(".") < _MOST_LEVELS:
            yield from _walk(f"{prefix}{name}.", node, seen)


def _convert(node: Any, *, is_cell: bool = False) -> Any:
    """Return an HDF5 node as an array, a list of cells or an `Unreadable`."""
    import h5py

    kind = _class_of(node)
    if isinstance(node, h5py.Group) or _is_object(node):
        return _SPARSE if "MATLAB_sparse" in node.attrs else _OBJECT
    if node.attrs.get("MATLAB_empty", 0):
        return np.empty(0)
    if node.external or node.is_virtual:
        return STORED_ELSEWHERE
    holds_cells = h5py.check_ref_dtype(node.dtype) is not None
    if is_cell and (holds_cells or node.size > (2**16 if kind == "char" else 1)):
        return _SEVERAL
    array = np.asarray(node[()]).T  # MATLAB stores the last axis first
    if array.dtype.names == ("real", "imag"):
        return array["real"] + 1j * array["imag"]
    if holds_cells:
        return _cells([_convert(node.file[reference], is_cell=True) for reference in array.flat])
    if kind == "char":
        return ["".join(map(chr, row)) for row in np.atleast_2d(array)]
    return np.squeeze(array)
