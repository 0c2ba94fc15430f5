"""A stream gives the numbers of the same file, one row at a time."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jmls.io.measurements import Roles
from jmls.io.stream import RowStream
from jmls.io.table import ReadOptions, TableWarning

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "t,u,y\n0,1.5,-2.25\n1,-1250.5,\n2,3,0.001\n"
ROLES = Roles(("y",), ("u",))


def rows(text, roles=ROLES, **options):
    return list(RowStream(text.splitlines(keepends=True), roles, ReadOptions(**options)))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "\ufeff" + CLEAN.replace("\n", "\r\n").replace("t,u,y", '"T", U ,"Y"'),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("-", "−").replace("5\t\n", "5\tN/A\n"),
        "# rig 4\n\n" + CLEAN.replace("\n1,", "\n\n# valve opened\nt,u,y\n1,"),
        "# t u y\n0  1.5 -2.25\n1 -1250.5 nan\n 2 3 1e-3",
    ],
)
def test_gives_the_clean_numbers(text):
    values = [[*row.u, *row.y] for row in rows(text)]
    assert_array_equal(values, [[1.5, -2.25], [-1250.5, np.nan], [3, 0.001]])


def test_reads_no_line_before_it_is_needed():
    lines = iter(["when,run,a,b,x\n", "12:00,A,1,2,3\n", "later"])
    roles = Roles(("B,a",), time="when", sequence="run", covariates=("x",))
    stream = RowStream(lines, roles, ReadOptions())
    row = next(iter(stream))
    assert (stream.output_names, row.stamp, row.sequence) == (("B", "a"), "12:00", "A")
    assert (row.y.tolist(), row.u.tolist(), row.covariates.tolist()) == ([2, 1], [], [3])
    assert next(lines) == "later"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ended before its header"),
        ("u,z\n", "no column 'y'. Its columns are: 'u', 'z'"),
        ("u,y\n1,2\n,3\n", "row 3, column 'u': the input is missing"),
        ("u,y\n1,oops\n", "row 2, column 'y': 'oops' is not a number"),
        ("u,y\n1,5,2\n", "row 2 has 3 cells"),
        ('u,y\n1,"2\n', "row 2: a quote is not closed"),
        ("u\ty\n1\t1,234\n", "ambiguous.*--decimal"),
    ],
)
def test_refusal_names_the_row(text, message):
    with pytest.raises(ValueError, match=message):
        rows(text)


def test_empty_rows_and_fill_values():
    lone = Roles(("flow rate",))
    with pytest.raises(ValueError, match="--empty-rows"):
        rows("flow rate\n1\n\n", lone)
    marked = rows("flow rate\n\n-999\n1,5\n", lone, empty_rows="missing", missing=("-999",))
    assert_array_equal([row.y[0] for row in marked], [np.nan, np.nan, 1.5])
    with pytest.warns(TableWarning, match="row 2, column 'y': -999") as shown:
        rows("u,y\n1,-999\n2,-999\n")
    assert len(shown) == 1
