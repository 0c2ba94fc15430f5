"""Files that hold several units, sensors or kinds of record in one table."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from jmls.io.measurements import Roles, read_measurements
from jmls.io.table import ReadOptions, TableWarning
from jmls.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
CHANNELS = {"voltage": np.arange(5.0), "Model Root/speed.1": np.arange(5.0) ** 2}


def read(path, *outputs, **roles):
    return read_measurements([path], Roles(outputs, **roles), ReadOptions())


def export(n_rows):
    """One sensor after another, the second from a little later."""
    times, rng = (
        pd.date_range("2024-03-01", periods=n_rows + 1, freq="min"),
        np.random.default_rng(0),
    )
    return pd.concat(
        pd.DataFrame(
            {"_start": times[0], "_stop": times[-1], "_time": own, "_field": field}
        ).assign(_value=rng.normal(level, 1, n_rows))
        for field, level, own in (("humidity", 40, times[:-1]), ("temperature", 21, times[1:]))
    )


@pytest.mark.parametrize("n_rows", [50, 5000])
def test_one_sensor_after_another(tmp_path, n_rows):
    export(n_rows).to_csv(tmp_path / "long.csv", index=False)
    with pytest.warns(TableWarning, match="'_time': time starts again.*--sequence"):
        read(tmp_path / "long.csv", "_value")
    assert len(read(tmp_path / "long.csv", "_value", sequence="_field").recordings) == 2


def test_units_that_take_turns_are_told_from_a_coarse_clock(tmp_path):
    table = export(50).sort_values("_time", kind="stable")
    table.to_csv(tmp_path / "panel.csv", index=False)
    with pytest.warns(TableWarning, match="each time stands in 2 rows.*--sequence"):
        read(tmp_path / "panel.csv", "_value")
    table.assign(_value=np.sin(np.arange(100) / 9)).to_csv(tmp_path / "coarse.csv", index=False)
    read(tmp_path / "coarse.csv", "_value")


def test_a_month_starts_again_by_nature(tmp_path):
    table = pd.DataFrame({"month": np.arange(60) % 12 + 1, "y": np.sin(np.arange(60))})
    table.to_csv(tmp_path / "months.csv", index=False)
    assert len(read(tmp_path / "months.csv", "y").recordings) == 1


@pytest.mark.parametrize(
    "header", ["FMT,ATT,Time,Roll,Pitch,Yaw\nFMT,BARO,Time,Press,Temp,Rate", ""]
)
def test_a_log_that_mixes_kinds_of_record(tmp_path, header):
    rows = (f"ATT,{t},0.{t},1.5,2\nBARO,{t},1013.{t}" for t in range(20))
    (tmp_path / "log.txt").write_text("\n".join([header, *rows]))
    with pytest.raises(InputError, match=r"mixes kinds of record \('ATT', 'BARO'"):
        read(tmp_path / "log.txt", "Roll")


def test_short_rows_under_a_label_are_still_one_table(tmp_path):
    (tmp_path / "log.csv").write_text("run,y,note\n" + "a,1.5\na,2.5\nb,3.5,ok\nb,1\n" * 5)
    assert len(read(tmp_path / "log.csv", "y").recordings[0].y) == 20


@pytest.mark.parametrize("n_channels", [1, 2])
@pytest.mark.parametrize(("label", "values"), [("Name", "Data"), ("label", "values")])
def test_the_channels_of_a_struct_array_are_read_by_their_labels(
    tmp_path, label, values, n_channels
):
    chosen = dict(list(CHANNELS.items())[:n_channels])
    signals = np.array([list(chosen.items())], [(label, object), (values, object)])
    scipy.io.savemat(tmp_path / "rec.mat", {"rec": {"time": np.arange(5) / 10, "Y": signals}})
    data = read(tmp_path / "rec.mat", *chosen, time="time")
    assert_array_equal(data.recordings[0].y.T, list(chosen.values()))
    assert data.dt == 0.1


def test_those_of_version_7_3_too_and_also_by_their_places(tmp_path):
    with h5py.File(tmp_path / "rec.mat", "w", userblock_size=512) as file:
        file.create_group("Y").attrs["MATLAB_class"] = np.bytes_("struct")
        fields = [
            file.create_dataset(f"Y/{name}", (2, 1), h5py.ref_dtype) for name in ("Name", "Data")
        ]
        for place, (name, values) in enumerate(CHANNELS.items()):
            parts = (np.array([[ord(c)] for c in name], "u2"), "char"), (values[None], "double")
            for field, (array, kind) in zip(fields, parts, strict=True):
                stored = file.create_dataset(f"#refs#/{kind}{place}", data=array)
                stored.attrs["MATLAB_class"], field[place, 0] = np.bytes_(kind), stored.ref
    with (tmp_path / "rec.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    data = read(tmp_path / "rec.mat", "voltage", "Y(2).Data")
    assert_array_equal(data.recordings[0].y.T, list(CHANNELS.values()))
