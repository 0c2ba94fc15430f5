"""Compressed files, zip archives, NumPy's files and Parquet."""

import bz2
import datetime
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from jmls.io import packed, reading
from jmls.io.measurements import Roles, read_measurements
from jmls.io.parquet import decode
from jmls.io.table import ReadOptions, TableWarning

pytestmark = pytest.mark.filterwarnings("error")

TEXT = b"u,y\n1,0.5\n2,\n3,2.5\n"
U, Y = np.array([1, 2, 3]), np.array([0.5, np.nan, 2.5])
RECORDS = np.rec.fromarrays([U, Y], names="u,y")
TIMES = np.datetime64("2024-02-29T23:59:59.5", "ns") + np.timedelta64(250, "ms") * U


@pytest.fixture
def read(tmp_path, monkeypatch):
    # Without a child process for each Parquet file. The tests of damaged files do start it.
    monkeypatch.setattr(reading, "read_parquet", lambda file, *rest: decode(file.read(), *rest))

    def read(content, outputs="y", inputs="u", time=None, **options):
        (tmp_path / "log").write_bytes(content)
        roles = Roles((outputs,), (inputs,), time)
        return read_measurements([tmp_path / "log"], roles, ReadOptions(**options))

    return read


def saved(save, *arguments, **keywords):
    file = io.BytesIO()
    save(file, *arguments, **keywords)
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def parquet(**columns):
    return saved(pl.DataFrame(columns).write_parquet)


FILES = {
    "gzip": gzip.compress(TEXT),
    "bzip2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "zip": zipped({"a/": "", "a/log.csv": TEXT, "__MACOSX/a/._log.csv": "?", "README.txt": "Hi"}),
    "gzip in zip": zipped({"log.csv.gz": gzip.compress(TEXT)}),
    "npy": saved(np.save, RECORDS),
    "npz": saved(np.savez, u=U, y=Y[None], settings={"gain": 2}),
    "npz of records": saved(np.savez_compressed, log=RECORDS),
    "parquet": parquet(u=U, y=[0.5, None, 2.5], tags=[[1], [], [2]]),
    "parquet struct": parquet(u=["1", "2", "3"], motor=[{"y": y} for y in Y]),
}


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_is_read_and_damage_is_named(read, content):
    recording = read(content).recordings[0]
    assert_array_equal(np.c_[recording.u, recording.y], np.c_[U, Y])
    with pytest.raises(ValueError, match="is damaged"):
        read(content[:-9])


def test_a_plain_array_has_numbered_columns(read):
    for array in (np.c_[U, Y], np.array([U, Y])):
        assert_array_equal(
            read(saved(np.save, array), "column2", "column1").recordings[0].y[:, 0], Y
        )
    with pytest.raises(ValueError, match="'column1', 'column2'"):
        read(saved(np.save, np.c_[U, Y]))


def test_one_of_several_files_is_chosen(read):
    content = zipped({"runs/a.csv": TEXT, "runs/b.csv": "u,y\n7,8\n"})
    with pytest.raises(ValueError, match=r"'runs/a.csv', 'runs/b.csv'. Choose one with --sheet"):
        read(content)
    assert read(content, sheet="b.csv").recordings[0].y == 8


def test_typed_times(read):
    zoned = pl.Series(TIMES).dt.replace_time_zone("Europe/Oslo")
    for times in (TIMES, TIMES - TIMES[0]):
        assert read(saved(np.savez, u=U, y=Y, t=times), time="t").dt == 0.25
    for times in (TIMES, TIMES - TIMES[0], zoned, zoned.dt.time()):
        assert read(parquet(u=U, y=Y, t=times), time="t").dt == 0.25
    assert read(parquet(u=U, y=Y, t=TIMES.astype(int) + 1), time="t").dt == 250_000_000
    days = [datetime.date(2024, 1, day) for day in (3, 2, 1)]
    with pytest.warns(TableWarning, match="column 'date': time runs backwards"):
        read(parquet(u=U, y=Y, date=days))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was run",)


def test_no_pickle_is_run(read):
    objects = np.array([Trap()] * 3)
    for content in (saved(np.save, objects), saved(np.savez, u=U, y=objects)):
        with pytest.raises(ValueError, match="holds Python objects"):
            read(content)


@pytest.mark.parametrize("kind", ["gzip", "xz", "zip", "npz of records", "parquet"])
def test_the_unpacked_size_is_limited(read, monkeypatch, kind):
    monkeypatch.setattr(packed, "MOST_UNPACKED_BYTES", 10)
    with pytest.raises(ValueError, match="unpacks to more than"):
        read(FILES[kind])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(tarfile.TarInfo("log.csv").tobuf()), "a tar archive"),
        (gzip.compress(gzip.compress(FILES["gzip"])), "packed more than 2 times"),
        (zipped({"mimetype": "", "content.xml": ""}), "OpenDocument"),
        (zipped({}), "empty zip archive"),
        (parquet(u=U, y=[[1], [2], [3]]), "must hold one value in each row"),
    ],
    ids=range(5),
)
def test_refusals(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
