"""Tables as instruments, trackers, simulators and R lay them out."""

import pytest

from jmls.io.measurements import Roles, read_measurements
from jmls.io.table import ReadOptions, TableWarning

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(text, outputs, missing=(), heavy_tails=False, **roles):
        path = tmp_path / "log.csv"
        path.write_text(text)
        options = ReadOptions(missing=missing)
        return read_measurements(
            [path], Roles((outputs,), **roles), options, heavy_tails=heavy_tails
        )

    return read


def values(data):
    return [recording.y.tolist() for recording in data.recordings]


NUMBERS = "0,1,2,3,4\n1,5,6,7,8\n"


@pytest.mark.parametrize(
    ("header", "names", "time"),
    [
        ("scorer,n,n,n,n\nbodyparts,paw,paw,ear,ear\ncoords,x,y,x,y\n", "paw_y,ear_x", "coords"),
        (
            "scorer,n,n,n,n\nindividuals,a,a,b,b\nbodyparts,ear,ear,ear,ear\ncoords,x,y,x,y\n",
            "a_ear_y,b ear x",
            "scorer",
        ),
        (",paw,,ear,\nframe,x,y,x,y\n", "paw_y,ear_x", "frame"),
        (",paw,paw,ear,ear\n,x,y,x,y\nframe,,,,\n", "paw_y,ear_x", "frame"),
        ("Trial 4\n\n,paw,,ear,\nframe,x,y,x,y\n,mm,mm,mm,mm\n", "paw_y,ear_x", "frame"),
        ("t,x,y,x,y\n", "column3,column4", "t"),
    ],
)
def test_columns_of_one_name_are_told_apart(read, header, names, time):
    data = read(header + NUMBERS, names, time=time)
    assert (values(data), data.dt) == ([[[2, 3], [6, 7]]], 1)


@pytest.mark.parametrize("name", ["x", "paw", "tail"])
def test_a_refusal_offers_the_joined_names(read, name):
    with pytest.raises(ValueError, match="'paw_x'"):
        read("scorer,n,n,n,n\nbodyparts,paw,paw,ear,ear\ncoords,x,y,x,y\n" + NUMBERS, name)


def test_a_refusal_offers_the_places(read):
    with pytest.raises(ValueError, match="Choose one as 'column2' or 'column4'"):
        read("t,x,y,x,y\n" + NUMBERS, "x")
    with pytest.raises(ValueError, match="'column1' and 't' are the same column"):
        read("t,x,y,x,y\n" + NUMBERS, "column1", inputs=("t",))


def test_units_beside_the_settings_of_an_oscilloscope(read):
    with pytest.warns(TableWarning, match="row 2 is skipped as a row of units") as shown:
        data = read("X,CH1,Start,Increment,\nSequence,VOLT,-6e-4,1e-6,\n0,0.5,\n1,0.7,\n", "CH1")
    assert (values(data), len(shown)) == ([[[0.5], [0.7]]], 1)


def test_settings_beside_the_data_are_no_header(read):
    settings = ["Record Length,9", "Sample Interval,0.5", ",", "Source,CH2", "Units,V", "Scale,2"]
    settings += [",", ",", "Firmware,FV:v1"]
    text = "".join(f"{setting},,{row / 2},{row},\n" for row, setting in enumerate(settings))
    with pytest.raises(ValueError, match="columns of numbers are column4, column5"):
        read(text, "CH2")
    data = read(text, "column5", time="column4")
    assert (values(data), data.dt) == ([[[row] for row in range(9)]], 0.5)


@pytest.mark.parametrize("delimiter", ["\t", ",", " "])
@pytest.mark.parametrize(
    "title", ["Step Information: C={}n, L=2m  (Run: 1/2)", "Trial {}", "load of {} kg"]
)
def test_lines_of_text_divide_runs(read, delimiter, title):
    first, second = title.format(1), title.format(2)
    rows = "time|v\n{}\n0|1\n1|2\n2|3\n{}\n0|4\n1|5\n".replace("|", delimiter).format(first, second)
    with pytest.warns(TableWarning, match="row 6: .* starts a new run"):
        data = read(rows, "v", time="time")
    assert (values(data), data.dt) == ([[[1], [2], [3]], [[4], [5]]], 1)


def test_labview_leaves_out_an_empty_comment(read):
    head = "LabVIEW Measurement\t\n***End_of_Header***\t\n\nSamples\t2\t\nX_Value\tv\tComment\n"
    assert values(read(head + "0\t1\tstart\n1\t2\n", "v")) == [[[1], [2]]]
    segment = head.partition("\n\n")[2].replace("X_Value", "***End_of_Header***\nX_Value")
    with pytest.warns(TableWarning, match="the header stands again"):
        assert values(read(f"{head}0\t1\n{segment}1\t2\n", "v")) == [[[1], [2]]]


def test_a_comment_between_spaces_is_no_row(read):
    assert values(read("# t v\n0 1\n# run 2\n# 5\n1 2\n", "v")) == [[[1], [2]]]


@pytest.mark.parametrize("delimiter", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("labels", [("7", "12"), ("3", "3.1"), ("Fiat 128", "Volvo")])
def test_row_names_of_r(read, delimiter, labels):
    text = '"u"|"y"\n"{}"|0.5|1\n"{}"|1.5|2\n'.format(*labels).replace("|", delimiter)
    assert values(read(text, "y")) == [[[1], [2]]]


def test_row_names_without_quotes_are_assumed_aloud(read):
    with pytest.warns(TableWarning, match="taken as the row's name"):
        assert values(read("u y\n7 0.5 1\n12 1.5 2\n", "y")) == [[[1], [2]]]
    with pytest.raises(ValueError, match="decimal comma"):
        read("u,y\n7,5,1\n12,25,2\n", "y")


def test_a_huge_cell_matters_only_where_it_is_used(read):
    text = f"y,note\n1,a\n2,{'x' * 200_000}\n3,b\n"
    assert values(read(text, "y")) == [[[1], [2], [3]]]
    with pytest.raises(ValueError, match=r"row 3, column 'note'.* 200,000 characters"):
        read(text.replace(",a", ",1").replace(",b", ",1"), "note")


@pytest.mark.parametrize(
    ("cell", "given"),
    [("-7999", "-7999"), ("+9.90000000E+37", "9.9e37"), ("9.96921e36", "9.97e36")],
)
def test_a_fill_value_draws_a_warning_until_it_is_declared(read, cell, given):
    text = f"t,y\n0,1.5\n1,{cell}\n2,2.5\n"
    with pytest.warns(TableWarning, match="row 3, column 'y'.*--missing="):
        read(text, "y")
    assert str(values(read(text, "y", missing=(given,)))) == "[[[1.5], [nan], [2.5]]]"


def test_spikes_are_named_by_their_rows_unless_they_are_expected(read):
    text = "y\n" + "".join(f"{500 if row == 20 else row % 3}\n" for row in range(40))
    with pytest.warns(TableWarning, match="row 22, column 'y': spikes"):
        read(text, "y")
    assert read(text, "y", heavy_tails=True).recordings[0].y[20] == 500


def test_covariates_may_have_no_gaps(read):
    data = read("y,x\n1,2\n3,4\n", "y", covariates=("X",))
    assert (data.covariate_names, data.recordings[0].covariates.tolist()) == (("X",), [[2], [4]])
    with pytest.raises(ValueError, match="row 3, column 'x': the covariate is missing"):
        read("y,x\n1,2\n3,\n", "y", covariates=("x",))
