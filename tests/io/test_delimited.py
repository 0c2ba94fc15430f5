"""Text files, as people and programs save them, give the numbers of the clean file."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jmls.io.measurements import Roles, read_measurements
from jmls.io.table import ReadOptions, TableWarning

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "t,u,y\n0,1.5,-2.25\n1,-1250.5,\n2,3,0.001\n"
U, Y = [1.5, -1250.5, 3], [-2.25, np.nan, 0.001]


@pytest.fixture
def read(tmp_path):
    def read(content, outputs="y", inputs="u", **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        roles = Roles((outputs,), (inputs,) if inputs else ())
        return read_measurements([path], roles, ReadOptions(**options)).recordings[0]

    return read


def assert_clean(recording):
    assert_array_equal(recording.u[:, 0], U)
    assert_array_equal(recording.y[:, 0], Y)


SAME_CONTENT = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted decimal commas": 't,u,y\n0,"1,5","-2,25"\n1,"-1250,5",\n2,3,"0,001"\n',
    "grouped digits": CLEAN.replace("-1250.5", '"-1,250.5"'),
    "grouped the german way": "u;y\n1,5;-2,25\n-1.250,5;\n3;0,001\n",
    "grouped by spaces": "u;y\n1,5;-2,25\n-1\u202f250,5;\n3;0,001\n",
    "unicode minus": CLEAN.replace("-", "−"),
    "dash in a code page": CLEAN.replace("-", "–").encode("cp1252"),
    "minus after and brackets": CLEAN.replace("-2.25", "2.25-").replace("-1250.5", "(1250.5)"),
    "fortran exponent": CLEAN.replace("0.001", "1.0D-03"),
    "title and settings": "Rig 4, run 2\nOutput,y\nRate,100\n\n,,\n" + CLEAN + "\n,,\n",
    "blank lines and comments": CLEAN.replace("\n1,", "\n\n# valve opened, 2 turns\n  \n1,"),
    "case and spaces": CLEAN.replace("t,u,y", " T , U\xa0, Y "),
    "header as a comment": "# t u y\n0  1.5 -2.25\n1 -1250.5 nan\n 2 3 1e-3\n",
    "row names of R": '"u" "y"\n"1" 1.5 -2.25\n"2" -1250.5 NA\n"3" 3 0.001\n',
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "text columns": 'when,u,note,y\n1 May,1.5,"a, b\nc",-2.25\n2 May,-1250.5,é,\n,3,5",0.001',
    "padding of a logger": CLEAN + "\0\0\0\0",
    **{
        f"missing as {text}": CLEAN.replace("5,\n", f"5,{text}\n")
        for text in ("NA", "n/a", "#N/A", "NaN", "NULL", "None", "-", "—", "?", ".", "-1.#IND")
    },
}


@pytest.mark.parametrize("content", SAME_CONTENT.values(), ids=SAME_CONTENT)
def test_gives_the_clean_numbers_without_a_word(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("y\n", "y\ns,V,m\n"), "row 2 is skipped as a row of units"),
        (CLEAN.replace("y\n", "y\n,-,[m]\n"), "row 2 is skipped as a row of units"),
        (CLEAN.replace("y\n", "y\ns,V,1\n"), "row 2 is skipped as a row of units"),
        (CLEAN.replace("y\n", "y\n1,(1),km/h\n"), "row 2 is skipped as a row of units"),
        (CLEAN.replace("y\n", "y\nSek,0/1,1e-3\n"), "row 2 is skipped as a row of units"),
        (CLEAN.replace("y\n", "y\nms,0.1 mm,-\n"), "row 2 is skipped as a row of units"),
        (CLEAN.replace("y\n", "y\ns,m/s²,2.5\n"), "row 2 is skipped as a row of units"),
        (CLEAN + "Total,-1246,-2.249\n", "row 5 is skipped as a footer"),
        (CLEAN + "\nExported by the rig\n", "row 6 is skipped as a footer"),
        (CLEAN.replace("\n2,", "\nt,u,y\n2,"), "row 4: the header stands again"),
        (CLEAN.replace("\n2,", "\n,,\n2,"), "from row 4, are skipped"),
        (CLEAN.replace("5,\n", "5\n"), "from row 3, have fewer cells"),
    ],
)
def test_says_which_rows_it_skips_or_fills(read, content, message):
    with pytest.warns(TableWarning, match=message):
        assert_clean(read(content))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Température °C", "cp1252"), ("Давление", "cp1251"), ("温度", "cp932"), ("Höhe", "cp850")],
)
def test_the_name_asked_for_tells_the_code_page(read, name, encoding):
    assert_clean(read(CLEAN.replace("y", name).encode(encoding), outputs=name))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\n" + CLEAN.replace("0.001", "oops"), "row 6, column 'y': 'oops' is not a number"),
        (CLEAN.replace("-2.25", "oops"), "row 2, column 'y': 'oops' is not a number"),
        (CLEAN.replace("0.001", "1_000"), "row 4, column 'y': '1_000' is not a number"),
        (CLEAN.replace("0.001", "10²"), "row 4, column 'y'"),
        (CLEAN.replace("0.001", "-inf"), "row 4, column 'y': '-inf' is not finite"),
        (CLEAN.replace("-1250.5", ""), "row 3, column 'u': the input is missing"),
        ("u,y\n1,2\n#DIV/0!,\n3,4\n", "row 3, column 'u': '#DIV/0!' is not a number"),
        ("u;y\n1;0.5\n2;1.5\n3;2,5\n", "row 4, column 'y': '2,5' .* decimal point"),
        ("u,y\n1,5,2,5\n", "row 2 has 4 cells, but the header has 2. A decimal comma"),
        ('u,y,note\n1,2,"5 inch\n3,4,x\n5,6,y\n', "row 2: a quote is not closed"),
        ("when u y\n1 May 1 2\n", "row 2 has 4 cells, but the header has 3"),
        ('pins,u,y\n"1,5",1,2.250\n', "'2.250' is ambiguous"),
        ("version;u;y\n1.5;1;2,250\n", "'2,250' is ambiguous"),
        ("u,y,y\n1,2,3\n", "more than one column called 'y'"),
        ("u,y [m]\n1,2\n", r"no column 'y'. Its columns are: 'u', 'y \[m\]'. Did you mean"),
        ("a;b\n1,5;2\n", "Its columns are: 'a', 'b'"),
        ("1,2\n3,4\n", "'column1', 'column2'.*no header row"),
        ("u,y\n", "no rows of data"),
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1\0\0\0\1\0\x08\x06", "binary data"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .xls workbook"),
    ],
)
def test_refusal_names_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_three_digits_after_a_mark_need_evidence_or_an_option(read):
    with pytest.raises(ValueError, match=r"row 2, column 'y'.*ambiguous.*--decimal"):
        read("u\ty\n1\t1,234\n")
    assert read("u\ty\n1\t1,234\n", decimal=",").y == 1.234
    assert read("u\ty\n1\t1,234\n", decimal=".").y == 1234
    assert read("u\ty\n0,5\t1,234\n").y == 1.234
    assert read("u\ty\n0.5\t1,234\n").y == 1234
    assert read("u;y\n0,5;1.234\n").y == 1234
    assert read("u,y\n1,1.234\n").y == 1.234


def test_a_blank_line_in_a_lone_output_is_ambiguous(read):
    with pytest.raises(ValueError, match=r"row 3 is empty.*--empty-rows"):
        read("y\n1\n\n2\n3\n", inputs="")
    assert_array_equal(read("y\n1\n\n2\n", inputs="", empty_rows="skip").y[:, 0], [1, 2])
    assert_array_equal(read("y\n1\n\n2\n", inputs="", empty_rows="missing").y[:, 0], [1, np.nan, 2])
    assert_array_equal(read('y\n1\n""\n2\n', inputs="").y[:, 0], [1, np.nan, 2])


def test_empty_cells_in_all_outputs_keep_their_time_step(read):
    with pytest.warns(TableWarning, match="no measurement"):
        assert_array_equal(read("a,b\n1,2\n,\n3,4\n", "a,b", "").y[:, 1], [2, np.nan, 4])


def test_a_first_row_without_outputs_is_not_taken_for_units(read):
    assert_array_equal(read("run,y\nA,\nA,1\nA,2\n", inputs="").y[:, 0], [np.nan, 1, 2])


def test_a_first_row_with_a_one_and_a_fault_is_not_taken_for_units(read):
    text = "t,y\n1,ERR\n2,5\n3,6\n"
    with pytest.raises(ValueError, match=r"--missing 'ERR'. If it is a unit, delete its row"):
        read(text, inputs="")
    assert_array_equal(read(text, inputs="", missing=("ERR",)).y[:, 0], [np.nan, 5, 6])


def test_a_last_period_without_outputs_is_no_footer(read):
    assert_array_equal(read("t,y\n2024 Q1,5\n2024 Q2,\n", inputs="").y[:, 0], [5, np.nan])


def test_one_column_with_decimal_commas(read):
    assert_array_equal(read("y\n1,5\n-2,25\n3\n", inputs="").y[:, 0], [1.5, -2.25, 3])


def test_names_with_commas_exact_case_and_no_header(read):
    assert_array_equal(read('"p, bar",q\n1,2\n', "q,p, bar", "").y, [[2, 1]])
    assert read("Y,y\n1,2\n", inputs="").y == 2
    assert_clean(read(CLEAN.split("\n", 1)[1], "column3", "column2"))


def test_a_value_that_equals_a_name_is_no_header(read):
    assert_array_equal(read(",0,1\n0,1.5,2\n1,3.5,4\n2,5,6\n", "1", "").y[:, 0], [2, 4, 6])
    assert_array_equal(read("y,kind\n1,x\n2,y\n3,x\n", inputs="").y[:, 0], [1, 2, 3])
    with pytest.raises(ValueError, match=r"no column '2'. Its columns are: 'u', 'y'"):
        read("u,y\n1,2\n3,4\n", "2", "")


def test_a_word_of_a_longer_name_is_no_column(read):
    with pytest.raises(ValueError, match="no column 'flow'"):
        read("flow rate,level\n1,2\n3,4\n", "flow", "")


def test_true_and_false_are_an_input(read):
    assert_array_equal(read("u,y\nTRUE,1\nfalse,2\n").u[:, 0], [1, 0])


def test_a_sentinel_draws_a_warning_until_it_is_declared(read):
    content = "u,y\n1,2.5\n2,-999.0\n3,3.5\n4,ERR\n"
    with pytest.warns(TableWarning, match="row 3, column 'y': -999"):
        read(content, missing=("ERR",))
    assert_array_equal(read(content, missing=("-999", "ERR")).y[:, 0], [2.5, np.nan, 3.5, np.nan])


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), max_size=6),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    minus=st.sampled_from("-−"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_finite_numbers_come_back_exactly(rows, style, minus, encoding):
    rows = [(0.5, 0.25), *rows]
    delimiter, mark = style
    lines = [delimiter.join(repr(x).replace(".", mark) for x in row) for row in rows]
    text = "\n".join([f"u{delimiter}y", *lines]).replace("-", minus)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "log.txt")
        path.write_text(text, encoding=encoding)
        recording = read_measurements([path], Roles(("y",), ("u",)), ReadOptions()).recordings[0]
    assert_array_equal(np.hstack([recording.u, recording.y]), rows)
