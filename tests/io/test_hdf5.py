"""Plain HDF5 files."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jmls.io.measurements import Roles, read_measurements
from jmls.io.table import ReadOptions
from jmls.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

Y = np.array([[1.5, 4], [2.5, 6], [2, 5]])


def read(path, output, **roles):
    return read_measurements([path], Roles((output,), **roles), ReadOptions())


@pytest.fixture(params=[0, 1024], ids=["plain", "after a user block"])
def path(tmp_path, request):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["y"] = Y
    with h5py.File(tmp_path / "log.h5", "w", userblock_size=request.param) as file:
        file.create_dataset("run/y", data=Y, compression="gzip")
        file["run/square"] = Y[:2]
        file["run/parent"] = file["run"]
        file["when"] = ["12:00:00", "12:00:02", "12:00:04"]
        file["table"] = np.rec.fromarrays([Y[:, 0], [b"a", b"a", b"b"]], names="level,trial")
        file["packed"] = np.array([1, -1, 3], "i2")
        file["packed"].attrs.update(scale_factor=[0.5], add_offset=[10.0], _FillValue=[-1])
        file["link"] = h5py.ExternalLink(tmp_path / "other.h5", "y")
        file["empty"] = h5py.Empty("f8")
        file.create_dataset("outside", (3,), "f8", external=[(tmp_path / "other.h5", 0, 24)])
        file.create_dataset("ragged", (3,), h5py.vlen_dtype("f8"))
        file.create_dataset("video", (2**24, 2**23), "f8", chunks=(8, 8))
    return tmp_path / "log.h5"


def test_datasets_are_read_by_their_paths_or_their_names(path):
    for name in ("y", "run/y", "/run/y", "run.y"):
        data = read(path, name, time="when")
        assert_array_equal(data.recordings[0].y, Y)
        assert data.dt == 2
    assert_array_equal(read(path, "square").recordings[0].y, Y[:2])


def test_fields_of_records_are_columns(path):
    recordings = read(path, "level", sequence="table.trial").recordings
    assert {r.label: r.y[:, 0].tolist() for r in recordings} == {"a": [1.5, 2.5], "b": [2]}


def test_packed_values_are_unpacked(path):
    assert_array_equal(read(path, "packed").recordings[0].y[:, 0], [10.5, np.nan, 11.5])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("link", "has no dataset 'link'. Its datasets are: .*'run.y'"),
        ("outside", "stored in another file"),
        ("empty", "is empty"),
        ("ragged", "several lengths"),
        ("video", "of memory"),
    ],
)
def test_datasets_that_are_refused(path, name, message):
    with pytest.raises(InputError, match=message):
        read(path, name)


def test_related_formats_are_named(tmp_path):
    with h5py.File(tmp_path / "store.h5", "w") as file:
        file.create_group("frame").attrs["pandas_type"] = "frame"
    with pytest.raises(InputError, match=r"store of pandas.*read_hdf"):
        read(tmp_path / "store.h5", "y")
    (tmp_path / "old.nc").write_bytes(b"CDF\x01" + bytes(28))
    with pytest.raises(InputError, match="classic netCDF"):
        read(tmp_path / "old.nc", "y")
