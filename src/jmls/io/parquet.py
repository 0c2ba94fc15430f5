"""Parquet files. A child process decodes them, since some damage makes the decoder abort."""

from collections.abc import Callable
from functools import partial
from typing import Any, BinaryIO

from jmls.io.child import decode_in_child
from jmls.io.packed import require_unpacked_size
from jmls.io.table import Request, Table, reporting_damage
from jmls.io.variables import Unreadable, read_variables


def read_parquet(file: BinaryIO, request: Request, source: str) -> Table:
    """Return the requested columns. Fields of a struct are named as in a MATLAB file."""
    return decode_in_child(decode, file, request, source, "Parquet")


def decode(content: bytes, request: Request, source: str) -> Table:
    """Return the requested columns of a Parquet file's bytes, decoded in the calling process."""
    import polars as pl  # not pyarrow, which pandas would then import at every start

    def parquet_errors() -> Any:
        return reporting_damage(source, "is not a Parquet file", pl.exceptions.PanicException)

    with parquet_errors():
        frame = pl.scan_parquet(content)
        schema, n_rows = frame.collect_schema(), frame.select(pl.len()).collect().item()
    unpacked: list[int] = []

    def count(n_bytes: int) -> None:
        unpacked.append(n_bytes)
        require_unpacked_size(sum(unpacked), source)

    def load(column: Any, dtype: Any) -> Any:
        if dtype.is_nested() or dtype in (pl.Binary, pl.Object):
            return Unreadable(f"has the type {dtype}, but must hold one value in each row")
        count(8 * n_rows)
        with parquet_errors():
            series = frame.select(column).collect().to_series()
            if dtype.is_integer() and not series.has_nulls():
                return series.to_numpy()  # exact, for times in nanoseconds
            if dtype.is_numeric() or dtype == pl.Boolean:
                return series.cast(pl.Float64).to_numpy()
            if dtype == pl.Duration:
                return series.to_list()
            texts = series.dt.to_string() if dtype.is_temporal() else series.cast(pl.String)
        count(int(texts.str.len_bytes().cast(pl.Int64).sum()))
        with parquet_errors():
            return texts.to_list()

    variables: dict[str, Callable[[], Any]] = {}
    for place, (name, dtype) in enumerate(schema.items()):
        if isinstance(dtype, pl.Struct):
            for field in dtype.fields:
                inner = pl.nth(place).struct.field(field.name)
                variables[f"{name}.{field.name}"] = partial(load, inner, field.dtype)
        variables[name] = partial(load, pl.nth(place), dtype)
    return read_variables(variables, request, source, "column")
