"""Excel workbooks and MATLAB files."""

import datetime
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from jmls.io.measurements import Roles, read_measurements
from jmls.io.table import ReadOptions

U = np.array([1.5, -2.0, 3.0, 4.0])
Y = np.array([[0.1, 1], [np.nan, 2], [0.3, 3], [0.4, 4]])
SHEET = [["u", "y"], [1, 2], [3, 4]]


def read(path, outputs="y", inputs="u", time=None, sequence=None, **options):
    roles = Roles((outputs,), (inputs,) if inputs else (), time, sequence)
    return read_measurements([path], roles, ReadOptions(**options))


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "log.xlsx")
    return folder / "log.xlsx"


def test_workbook_with_a_cover_sheet_a_title_dates_and_numbers_as_text(tmp_path):
    noon = [datetime.datetime(2024, 3, 1, 12, minute) for minute in range(3)]
    rows = [["Rig 4"], [], [None, "When", " U", "Y "]]
    rows += [[None, noon[0], 1.5, "−2,5"], [], [None, noon[1], 2, "#N/A"], [None, noon[2], 3, 4.25]]
    data = read(workbook(tmp_path, cover=[["Notes"]], log=rows), time="when")
    assert_array_equal(data.recordings[0].u[:, 0], [1.5, 2, 3])
    assert_array_equal(data.recordings[0].y[:, 0], [-2.5, np.nan, 4.25])
    assert data.dt == 60


def test_two_fitting_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path, first=SHEET, second=[["u", "y"], [5, 6]])
    with pytest.raises(ValueError, match=r"'first', 'second'. Choose one with --sheet"):
        read(path)
    with pytest.raises(ValueError, match="no sheet 'third'"):
        read(path, sheet="third")
    assert read(path, sheet="Second").recordings[0].y == 6


def test_a_formula_gives_its_stored_value_and_never_a_silent_gap(tmp_path):
    path = workbook(tmp_path, log=[*SHEET, [5, "=A4*2"]])
    with pytest.raises(ValueError, match=r"row 4, column 'y'.*formula with no stored value"):
        read(path)
    computed = tmp_path / "computed.xlsx"
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(computed, "w") as target:
        for name in source.namelist():
            content = source.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            target.writestr(name, content.replace(b"<v></v>", b"<v>10</v>"))
    assert_array_equal(read(computed).recordings[0].y[:, 0], [2, 4, 10])


def test_a_date_among_numbers_is_reported(tmp_path):
    with pytest.raises(ValueError, match="row 4, column 'y': '2024-05-01"):
        read(workbook(tmp_path, log=[*SHEET, [5, datetime.date(2024, 5, 1)]]))


def test_content_decides_the_format_and_damage_is_named(tmp_path):
    misnamed = workbook(tmp_path, log=SHEET).rename(tmp_path / "log.csv")
    assert_array_equal(read(misnamed).recordings[0].y[:, 0], [2, 4])
    scipy.io.savemat(tmp_path / "log.mat", {"u": U, "y": Y})
    for path in (misnamed, tmp_path / "log.mat"):
        path.write_bytes(path.read_bytes()[:-40])
        with pytest.raises(ValueError, match="is damaged"):
            read(path)


@pytest.mark.parametrize(
    ("variables", "settings"),
    [
        ({"u": U, "y": Y}, {}),
        ({"U": U[:, None], "Y": Y.T, "note": "text", "rate": 10}, {"do_compression": True}),
        ({"u": U, "y": Y}, {"format": "4"}),
        ({"run": {"u": U, "signals": {"y": Y}}}, {}),
    ],
)
def test_matlab_vectors_matrices_and_structs(tmp_path, variables, settings):
    scipy.io.savemat(tmp_path / "log.mat", variables, **settings)
    data = read(tmp_path / "log.mat")
    assert data.output_names == ("y_1", "y_2")
    assert_array_equal(data.recordings[0].y, Y)
    assert_array_equal(data.recordings[0].u[:, 0], U)
    assert_array_equal(read(tmp_path / "log.mat", "y_2").recordings[0].y, Y[:, 1:])


def test_matlab_cells_of_text_name_sequences(tmp_path):
    labels = np.array(["a", "a", "bb", "bb"], dtype=object)
    scipy.io.savemat(tmp_path / "log.mat", {"u": U, "y": Y, "run": labels})
    assert [r.label for r in read(tmp_path / "log.mat", sequence="run").recordings] == ["a", "bb"]


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"u": U, "y": U[:3]}, "'y' has 3 rows, but 'u' has 4"),
        ({"u": U, "y": U * 1j}, "'y' is complex"),
        ({"u": U, "y": np.zeros((4, 2, 2))}, "must be a vector or a matrix"),
        ({"u": U, "a": {"y": U}, "b": {"y": U}}, "'y' can be a.y or b.y"),
        ({"u": Y[:, 0], "y": U}, "row 2, column 'u': the input is missing"),
        ({"u": U, "z": U}, "no variable 'y'. Its variables are: 'u', 'z'"),
        ({"u": U, "y": np.array([U, U[:2]], dtype=object)}, "holds several arrays"),
    ],
)
def test_matlab_refusals(tmp_path, variables, message):
    scipy.io.savemat(tmp_path / "log.mat", variables)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "log.mat")


def test_damage_that_crashes_the_matlab_decoder_is_reported(tmp_path):
    path = tmp_path / "log.mat"
    scipy.io.savemat(path, {"u": U, "y": U})
    doubles_tag = np.array([9, U.nbytes], "u4").tobytes()
    path.write_bytes(path.read_bytes().replace(doubles_tag, b"\x0e" + doubles_tag[1:]))
    with pytest.raises(ValueError, match=r"log.mat is damaged"):
        read(path)


def test_matlab_version_7_3(tmp_path):
    path = tmp_path / "log.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("run").attrs["MATLAB_class"] = np.bytes_("struct")
        arrays = {"u": (U[None], "double"), "run/y": (Y.T, "double"), "T": ([[1, 2]], "table")}
        for name, (array, kind) in arrays.items():
            file.create_dataset(name, data=array).attrs["MATLAB_class"] = np.bytes_(kind)
        # Neither a petabyte nor a struct or cell that holds itself matters, if no option names it.
        file.create_dataset("video", (2**24, 2**23), "f8", chunks=(8, 8))
        file["run/parent"] = file["run"]
        loop = file.create_dataset("loop", (1, 1), h5py.ref_dtype)
        loop[0, 0] = loop.ref
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_array_equal(read(path).recordings[0].y, Y)
    with pytest.raises(ValueError, match=r"'T' is a MATLAB object.*table2struct"):
        read(path, "T")
    assert_array_equal(read(path, "y_2").recordings[0].y, Y[:, 1:])
    for name, message in (("video", "of memory"), ("loop", "holds several arrays")):
        with pytest.raises(ValueError, match=message):
            read(path, name)


@pytest.mark.parametrize("name", ["testdouble_7.4_GLNX86.mat", "testhdf5_7.4_GLNX86.mat"])
def test_files_that_matlab_itself_wrote(name):
    path = Path(scipy.io.matlab.__file__).parent / "tests" / "data" / name
    if not path.exists():
        pytest.skip("this scipy comes without its test data")
    y = read(path, "testdouble", "").recordings[0].y
    np.testing.assert_allclose(y[:, 0], np.pi / 4 * np.arange(9))
