"""What a child process prints as it starts is no part of its answer."""

import polars as pl

from jmls.io.measurements import Roles, read_measurements
from jmls.io.table import ReadOptions


def test_a_parquet_file_is_read_although_python_greets_at_its_start(tmp_path, monkeypatch):
    pl.DataFrame({"y": [0.5, 1.5, 4.0]}).write_parquet(path := tmp_path / "log.parquet")
    (tmp_path / "sitecustomize.py").write_text("print('Welcome')")
    monkeypatch.syspath_prepend(tmp_path)
    data = read_measurements([path], Roles(("y",)), ReadOptions()).as_data()
    assert data.y.ravel().tolist() == [0.5, 1.5, 4.0]
