"""Time, sequence and mode columns, and the tables that are written."""

import csv

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from jmls.cli.step_table import assemble
from jmls.io.measurements import Roles, read_measurements
from jmls.io.table import ReadOptions, TableWarning
from jmls.io.writing import write_table

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(cells, role, n_modes=None):
        """A table with `cells` in the column `x`, which has the given role."""
        path = tmp_path / "log.tsv"
        path.write_text("x\ty\n" + "".join(f"{x}\t{y}\n" for y, x in enumerate(cells)))
        return read_measurements([path], Roles(("y",), **{role: "x"}), ReadOptions(), n_modes)

    return read


@pytest.mark.parametrize(
    ("times", "dt"),
    [
        (["0,1", "0,2", "0,3"], 0.1),
        (["0.33", "0.67", "1.00", "1.33"], 1 / 3),
        (["2018-07-31T18:22:28Z", "2018-07-31T18:22:33Z"], 5),
        (["2024-03-31 01:00+01:00", "2024-03-31 03:00+02:00"], 3600),
        (["23:59:59.5", "00:00:00.0", "00:00:00.5"], 0.5),
        (["11:59 AM", "12:00 PM", "12:01 PM"], 60),
        (["31/01/2024", "01/02/2024", "02/02/2024"], 86400),
        (["01/31/24", "02/01/24", "02/02/24"], 86400),
        (["01.02.2024", "02.02.2024", "03.02.2024"], 86400),
        (["01/02/2024 10:00", "01/02/2024 10:10"], 600),
        (["20240130", "20240131", "20240201"], 86400),
        (["5 Mar 2024", "6 Mar 2024"], 86400),
        (["2023-01", "2023-02", "2023-03"], 29.5 * 86400),
    ],
)
def test_even_times_give_the_sampling_interval(read, times, dt):
    assert read(times, "time").dt == pytest.approx(dt)


@pytest.mark.parametrize("times", [[0, 2, 4, 10, 12], [0, 2, 4, 4, 6], [0, 2, 4, 0, 2]])
def test_an_uneven_step_draws_a_warning_with_its_row(read, times):
    with pytest.warns(TableWarning, match=r"uneven time steps: 1 of 4 .* row 5, column 'x'"):
        assert read(times, "time").dt == 2


@pytest.mark.parametrize(
    ("cells", "role", "message"),
    [
        ([3, 2, 1], "time", "row 3, column 'x': time runs backwards"),
        (["2024-01-01", "soon", "2024-01-03"], "time", "row 3, column 'x': 'soon' is not a time"),
        (["01/01/2024", "01/02/2024", "01/03/2024"], "time", "day or the month"),
        (["a", "", "b"], "sequence", "row 3, column 'x': the cell is empty"),
        ([1, 2], "known_modes", "row 3, column 'x': '2' is not a mode. Modes count from 0 to 1"),
        (["a", "b", "c"], "known_modes", "names 3 modes"),
    ],
)
def test_refusals(read, cells, role, message):
    with pytest.raises(ValueError, match=message):
        read(cells, role, n_modes=2)


def test_rows_with_one_label_form_a_sequence(read):
    with pytest.warns(TableWarning, match="'b' goes on after rows of another"):
        recordings = read("baab", "sequence").recordings
    assert [(r.label, r.y[:, 0].tolist()) for r in recordings] == [("b", [0, 3]), ("a", [1, 2])]


def test_known_modes_as_numbers_or_as_words(read):
    assert_array_equal(read([1, "", -1, "0.0"], "known_modes").recordings[0].modes, [1, -1, -1, 0])
    data = read(["on", "NA", "off", -1], "known_modes")
    assert data.mode_names == ("off", "on")
    assert_array_equal(data.recordings[0].modes, [1, -1, 0, -1])


NAMES = ["=1+1", "@a", "-b", "+c", 'd,"e"', "f;=2", "温度"]
VALUES = np.array([0.1 + 0.2, np.nan, -1e-300])


def write_awkward_table(path):
    labels = np.array(["=2+2", "a", "a"], dtype=object)
    write_table(path, {"label": labels} | dict.fromkeys(NAMES, VALUES))


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_a_written_table_reads_back_under_its_names(tmp_path, suffix):
    path = tmp_path / f"table{suffix}"
    write_awkward_table(path)
    y = read_measurements([path], Roles(tuple(NAMES)), ReadOptions()).recordings[0].y
    assert_array_equal(y, np.tile(VALUES[:, None], len(NAMES)))


def test_a_workbook_keeps_an_infinity_as_text(tmp_path):
    write_table(tmp_path / "table.xlsx", {"y": np.array([np.inf, -np.inf])})
    assert list(openpyxl.load_workbook(tmp_path / "table.xlsx").active.values)[1:] == [
        ("inf",),
        ("-inf",),
    ]


def test_no_text_is_written_as_a_formula(tmp_path):
    write_awkward_table(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig") as file:
        header, first, *_ = csv.reader(file)
    assert [*header[1:5], first[0]] == ["'=1+1", "'@a", "'-b", "'+c", "'=2+2"]
    write_awkward_table(tmp_path / "table.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    cells = [(sheet[place].value, sheet[place].data_type) for place in ("B1", "A2")]
    assert cells == [("=1+1", "s"), ("=2+2", "s")]


def test_columns_of_one_name_are_all_kept():
    columns = [("mode", np.zeros(1)), ("mode", np.ones(1))]
    assert assemble(columns) == {"mode": 0, "mode_": 1}
    assert assemble(columns, reserved=["mode"]) == {"mode_": 0, "mode": 1}
