"""A damaged file is read or refused in our words, and what is read was in the file.

For a longer search, set JMLS_MUTATIONS to the number of files of each test.
"""

import gzip
import io
import os
import tempfile
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import polars as pl
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from jmls.io.measurements import Roles, read_measurements
from jmls.io.stream import RowStream
from jmls.io.table import ReadOptions, TableWarning

SEARCH = settings(
    max_examples=int(os.environ.get("JMLS_MUTATIONS", 100)),
    derandomize=True,
    deadline=None,
    database=None,
)
N = 14
U, Y = np.arange(N) % 3 + 100.5, np.arange(N) / 4 - 2
CLOCKS = ["{}", "2024-02-01T10:00:{:02}Z", "{:02}/03/24 1:05 PM", "7:15:00:{:03}", "20{:02} Q1"]
CLOCKS += ["2024-03-01_10-00-{:02} Europe/Oslo", "17000000000000000{:02}", "202403{:02}", "9:{:02}"]
CLOCKS += ["{} sec", "1990:{}", "1990w{}", "PT{}S"]
HEADS = ["t|u|y", "Rig 4\n\nt|u|y\ns|V|m", "a|b|b\nt|u|y", '"t"|"u"|"y"', "t|u|y|Comment\nRun 1"]
PIECES = [*"\n\r\t ,;|\"'#%-+.:/eE09\0\ufeff−²٣é", "\n\n", "NaN", "inf", "1e999", "1e308", "-999"]
PIECES += ["t", "y", "Total", "Run 2\n", "PM", "Q5", "Feb", " days ", "9" * 30, "sep=", "+01:00"]
PLACES = st.sampled_from([place / 999 for place in range(1000)])
EDITS = st.lists(
    st.tuples(PLACES, st.sampled_from([0, 0, 1, 1, 2, 9, 60]), st.sampled_from(["", *PIECES])),
    min_size=1,
    max_size=4,
)
OPTIONS = st.builds(
    ReadOptions,
    decimal=st.sampled_from([None, None, ",", "."]),
    empty_rows=st.sampled_from([None, "skip", "missing"]),
    time_format=st.sampled_from([None, None, None, "%d/%m/%y", "%M:%S", "number", "weeks"]),
    reverse=st.booleans(),
)
ROLES = st.sampled_from(
    [Roles(("y",), ("u",), "t"), Roles(("y",), ("u",)), Roles(("column3",), sequence="u")]
)


def edited(content, edits):
    for share, n_removed, piece in edits:
        at = int(share * len(content))
        content = content[:at] + piece.encode() + content[at + n_removed :]
    return content


def outcome(content, roles, options):
    """The measurements, or None after a refusal that names the file, and the warnings."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        path = Path(folder, "log.dat")
        path.write_bytes(content)
        data, refusal = None, "log.dat"
        try:
            data = read_measurements([path], roles, options)
        except ValueError as error:
            refusal = str(error)
    assert "log.dat" in refusal
    assert {warning.category for warning in shown} <= {TableWarning}
    for recording in data.recordings if data else ():
        assert len(recording.y) == len(recording.u) > 0
        assert np.isfinite(recording.u).all()
        assert not np.isinf(recording.y).any()
        assert data.dt is None or 0 < data.dt < np.inf
    return data, shown


def table(head, clock, delimiter):
    rows = (f"{clock.format(row + 1)}|{U[row]}|{Y[row]}" for row in range(N))
    return "\n".join([head, *rows, ""]).replace("|", delimiter).encode()


TABLES = st.builds(table, st.sampled_from(HEADS), st.sampled_from(CLOCKS), st.sampled_from(",;\t"))


@SEARCH
@given(TABLES, EDITS, ROLES, OPTIONS)
def test_edited_text(content, edits, roles, options):
    outcome(edited(content, edits), roles, options)


@SEARCH
@given(TABLES, PLACES, st.sampled_from(PIECES))
def test_one_insertion_below_the_header_silently_changes_one_row_at_most(content, share, piece):
    head, end, body = content.partition(b"\n" + content.splitlines()[-N])
    content = head + b"\n" + edited(end[1:] + body, [(share, 0, piece)])
    data, shown = outcome(content, Roles(("y",), ("u",)), ReadOptions())
    if data and not shown:
        rows = {(u, y) for r in data.recordings for u, y in zip(r.u[:, 0], r.y[:, 0], strict=True)}
        assert len(rows & set(zip(U, Y, strict=True))) >= N - 1


@SEARCH
@given(TABLES, EDITS, ROLES)
def test_edited_stream(content, edits, roles):
    lines = io.TextIOWrapper(io.BytesIO(edited(content, edits)), "utf-8")
    rows, refusal = [], "standard input"
    with warnings.catch_warnings(action="ignore", category=TableWarning):
        try:
            rows.extend(RowStream(lines, roles, ReadOptions()))
        except ValueError as error:
            refusal = str(error)
    assert "standard input" in refusal
    assert all(np.isfinite(row.u).all() for row in rows)


def write_workbook(file):
    book = openpyxl.Workbook()
    for row in [("t", "u", "y"), *zip(range(N), U, Y, strict=True)]:
        book.active.append(row)
    book.save(file)


def write_zip(file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("a.csv"), table(HEADS[0], "{}", ","))


def write_hdf5(file):
    with h5py.File(file, "w", userblock_size=512) as root:
        root.update(ARRAYS)


def write_matlab_7_3(file):
    write_hdf5(file)
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file")


ARRAYS = {"t": np.arange(N), "u": U, "y": Y}
WRITERS = {
    "gzip": lambda file: file.write(gzip.compress(table(HEADS[0], "{}", ","), mtime=0)),
    "zip": write_zip,
    "xlsx": write_workbook,
    "mat": lambda file: scipy.io.savemat(file, ARRAYS, do_compression=True),
    "mat 7.3": write_matlab_7_3,
    "hdf5": write_hdf5,
    "npy": lambda file: np.save(file, np.rec.fromarrays(list(ARRAYS.values()), names=[*ARRAYS])),
    "npz": lambda file: np.savez(file, **ARRAYS),
    "parquet": lambda file: pl.DataFrame(ARRAYS).write_parquet(file),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_damaged_binary_files(kind):
    file = io.BytesIO()
    WRITERS[kind](file)
    whole, roles = file.getvalue(), Roles(("y",), ("u",), "t")
    assert outcome(whole, roles, ReadOptions())[0].dt == 1

    starts_a_process = kind in ("mat", "parquet")

    @settings(SEARCH, max_examples=SEARCH.max_examples // (30 if starts_a_process else 8))
    @given(
        st.dictionaries(st.integers(0, len(whole) - 1), st.integers(0, 255), min_size=1, max_size=3)
    )
    def check(changes):
        outcome(bytes(changes.get(at, byte) for at, byte in enumerate(whole)), roles, ReadOptions())

    check()


def test_a_decoder_that_aborts_is_reported(tmp_path, monkeypatch):
    WRITERS["parquet"](tmp_path / "log.parquet")
    (tmp_path / "polars.py").write_text("import os\nos.write(2, b'no room')\nos._exit(134)\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ValueError, match=r"log.parquet is damaged or too large.*no room"):
        read_measurements([tmp_path / "log.parquet"], Roles(("y",)), ReadOptions())
