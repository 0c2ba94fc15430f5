"""A time column has one format, which all of its rows settle."""

import datetime
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jmls.io.measurements import Roles, read_measurements
from jmls.io.table import ReadOptions, TableWarning
from jmls.io.writing import write_table

pytestmark = pytest.mark.filterwarnings("error")

HOUR, DAY = 3600, 86400


@pytest.fixture
def read(tmp_path):
    def read(cells, name="when", time="when", **options):
        path = tmp_path / "log.tsv"
        lines = (f"{cell}\t{y}\n" for y, cell in enumerate(cells))
        path.write_text(f"{name}\ty\n" + "".join(lines), encoding="utf-8")
        return read_measurements([path], Roles(("y",), time=time), ReadOptions(**options))

    return read


def stamps(format, step, count=40, start="2023-12-31 23:59:40"):
    return pd.date_range(start, periods=count, freq=f"{step}s").strftime(format).tolist()


DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%y-%m-%d", "%d %m %Y", "%Y_%m_%d"]
DATES += ["%d-%b-%y", "%Y%m%d"]
CLOCKS = [" %H:%M:%S", "_%H-%M-%S", " %H.%M.%S", "T%H%M%S", " %I:%M:%S %p", " %H:%M:%S CET"]


@pytest.mark.parametrize("date", DATES)
def test_dates_with_any_clock(read, date):
    assert read(stamps(date, DAY)).dt == DAY
    for clock in CLOCKS:
        assert read(stamps(date + clock, 1, start="2023-01-31 23:59:40")).dt == 1, clock


@pytest.mark.parametrize(
    "format",
    [
        *("%H:%M:%S", "%H-%M-%S", "%H.%M.%S", "%M:%S.%f", "%Y%m%d%H%M%S", "%y%m%d_%H%M%S"),
        *("%a %b %d %H:%M:%S EST %Y", "%b %d %H:%M:%S", "%d/%b/%Y:%H:%M:%S -0700", "%Y:%m:%d %X"),
        *("%B %d, %Y %I:%M:%S %p", "%A, %d %B %Y %X", "%Y年%m月%d日 %X"),
        *("%H:%M:%S %d/%m/%Y", "%Y-%j %H:%M:%S", "%Y-%m-%d %Hh%Mm%Ss", "%Y-%m-%d %H:%M:%S,%f"),
    ],
)
def test_seconds_across_new_year(read, format):
    assert read(stamps(format, 1)).dt == 1


@pytest.mark.parametrize(
    ("cells", "step"),
    [
        ("08:15:59:500|08:15:59:750|08:16:00:000", 0.25),
        ("08:15:59:950|08:16:00:0|08:16:00:50|08:16:00:100", 0.05),
        ("02.05.2021 08:15:59:900|02.05.2021 08:16:00:000", 0.1),
        ("59:58|59:59|00:00|00:01", 1),
        ("59:58|59:59|1:00:00", 1),
        ("23:30|00:00|00:30", 1800),
        ("0 days 23:00:00|1 days 00:00:00|1 days 01:00:00", HOUR),
        ("99:00:00|100:00:00|101:00:00", HOUR),
        ("-00:00:01|00:00:00|00:00:01", 1),
        ("1999 Q3|1999 Q4|2000 Q1", 92 * DAY),
        ("Q3/1999|Q4/1999|Q1/2000", 92 * DAY),
        ("3Q99|4Q99|1Q00", 92 * DAY),
        ("1999M11|1999M12|2000M01", 30.5 * DAY),
        ("199911|199912|200001", 30.5 * DAY),
        ("200001|200002|200003", 1),
        ("November 1999|December 1999|January 2000", 30.5 * DAY),
        ("Nov-99|Dec-99|Jan-00", 30.5 * DAY),
        ("Nov|Dec|Jan", 30.5 * DAY),
        ("2020-W52|2020-W53|2021-W01", 7 * DAY),
        ("31. Mai 2021|1. Juni 2021", DAY),
        ("30 juin 2021|1 juil. 2021", DAY),
        ("Sept 30th, 2021|Oct 1st, 2021", DAY),
        ("28 Feb|29 Feb|1 Mar", DAY),
        ("21-03-05|21-03-06|21-03-07", DAY),
        ("1/12/23|01/13/2023|01/14/2023", DAY),
        ("2021-03-28 01:00 CET|2021-03-28 03:00 CEST|2021-03-28 04:00 CEST", HOUR),
        ("11/07/2021 01:30 AM EDT|11/07/2021 01:00 AM EST|11/07/2021 01:30 AM EST", 1800),
        ("2021-03-28 01:00 Europe/Oslo|2021-03-28 03:00 Europe/Oslo", HOUR),
        ("Mar 28 2021 01:00:00 GMT+0100 (CET)|Mar 28 2021 03:00:00 GMT+0200 (CEST)", HOUR),
        ("11 PM|12 AM|1 AM", HOUR),
        ("9h30|9h45|10h00", 900),
        ("Sun, 28 Mar 2021 23|Mon, 29 Mar 2021 00", HOUR),
        ("Sun Mar 28 2021|Mon Mar 29 2021", DAY),
        ("dim. 28/03/2021|lun. 29/03/2021", DAY),
        ("28MAR21:23:00:00|29MAR21:00:00:00", HOUR),
        ("2020-W53-7|2021-W01-1", DAY),
        ("2021-03-28 11 AM|2021-03-28 12 PM|2021-03-28 1 PM", HOUR),
        ("2021-03-28T00:00:00.000000100|2021-03-28T00:00:00.000000350", 2.5e-7),
    ],
)
def test_steps(read, cells, step):
    assert read(cells.split("|")).dt == pytest.approx(step)


@pytest.mark.parametrize(
    ("cells", "steps"),
    [
        (stamps("%d %m %Y", DAY, 12, "2021-03-01"), {1, 30}),
        (stamps("%d/%m/%y %H:%M", DAY, 5, "2021-03-01"), {1, 30}),
        (["41:10", "41:11", "41:12"], {0}),
    ],
)
def test_each_format_that_a_refusal_offers_settles_it(read, cells, steps):
    with pytest.raises(
        ValueError, match=r"row 3, column 'when'.*ambiguous.*--time-format"
    ) as error:
        read(cells)
    formats = re.findall(r"'(%[^']*)'", str(error.value))
    found = [read(cells, time_format=format).dt for format in formats]
    assert len(set(found)) == 2
    assert {int(step // DAY) for step in found} == steps


def test_hours_and_minutes_are_assumed_aloud(read):
    cells = ["00:00", "00:01", "00:02"]
    with pytest.warns(TableWarning, match="minutes and seconds.*--time-format"):
        assert read(cells).dt == 60
    assert read(cells, time_format="%M:%S").dt == 1
    assert read(["99:59", "100:00"], time_format="%M:%S").dt == 1
    assert read(["20210101", "20210103"], time_format="number").dt == 2


@pytest.mark.parametrize(
    ("cells", "format", "message"),
    [
        ("13/01/2021|01/14/2021|15/01/2021", None, "row 3, .* not a time in the format '%d/%m/%Y'"),
        ("#DIV/0!|1.10|1.11", None, "row 2, .* not a number"),
        ("1 xyz 2021|2 xyz 2021", None, "row 2, .* not a time. .*--time-format"),
        ("2021-01-13|2021-01-14", "%d/%m/%Y", "row 2, .* not a time in the format '%d/%m/%Y'"),
        ("2021-01-13|2021-01-14", "%Q", "is not a format"),
    ],
)
def test_a_cell_out_of_format_is_named(read, cells, format, message):
    with pytest.raises(ValueError, match=message):
        read(cells.split("|"), time_format=format)


def test_the_step_is_described(read):
    assert read(stamps("%d.%m.%Y", DAY)).describe_step() == (
        "Time step: 86400 s (1 day), from the column 'when', read as %d.%m.%Y."
    )
    assert read([0, 0.5]).describe_step() == "Time step: 0.5, from the column 'when'."
    assert read([0, 0.5], time=None).describe_step() is None


@pytest.mark.parametrize(
    ("name", "cells"),
    [("when", stamps("%d/%m/%Y", DAY, 9)), ("when", stamps("%X", 1)), ("Time (s)", range(9))],
)
def test_newest_first_is_noticed_and_can_be_reversed(read, name, cells):
    cells = list(cells)[::-1]
    message = f"row 3, column '{re.escape(name)}': time runs backwards. Give --reverse"
    with pytest.warns(TableWarning, match=message):
        read(cells, name, time=None)
    with pytest.raises(ValueError, match=message):
        read(cells, name, time=name)
    for time in (name, None):
        y = read(cells, name, time=time, reverse=True).recordings[0].y
        assert_array_equal(y[:, 0], range(len(cells))[::-1])
    with pytest.warns(TableWarning, match="Leave out --reverse"):
        read(cells[::-1], name, time=None, reverse=True)


def test_a_falling_signal_is_no_time_but_a_restart_is_noticed(read):
    for name in ("level", "remaining time"):
        assert len(read(range(9, 0, -1), name, time=None).recordings) == 1
    with pytest.warns(TableWarning, match="row 7, column 't': time starts again"):
        read([*range(5), *range(5)], "t", time=None)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    ("pattern", "step"), [("1612345678{:09}", 100), ("1612345678.{:09}", 1e-7)]
)
def test_long_stamps_keep_every_digit(read, tmp_path, suffix, pattern, step):
    cells = [pattern.format(7 + 100 * count) for count in range(4)]
    data = read(cells)
    path = tmp_path / f"out{suffix}"
    write_table(path, {"t": data.recordings[0].stamps, "y": data.recordings[0].y[:, 0]})
    again = read_measurements([path], Roles(("y",), time="t"), ReadOptions())
    assert (again.recordings[0].stamps.tolist(), again.dt) == (cells, step)


@pytest.mark.parametrize("kind", ["date", "time", "duration"])
def test_a_workbook_keeps_times_finer_than_a_millisecond(tmp_path, kind):
    book, start = openpyxl.Workbook(), datetime.datetime(2024, 5, 1, 23, 59, 59, 990_000)
    book.active.append(["t", "y"])
    for count in range(9):
        now = start + datetime.timedelta(microseconds=2500 * count)
        cell = {"date": now, "time": now.time(), "duration": now - datetime.datetime(2024, 5, 1)}
        book.active.append([cell[kind], count])
    book.save(tmp_path / "log.xlsx")
    data = read_measurements([tmp_path / "log.xlsx"], Roles(("y",), time="t"), ReadOptions())
    assert data.dt == 0.0025


def test_every_example_in_the_manual_is_read(read):
    manual = (Path(__file__).parents[2] / "docs" / "tables.md").read_text(encoding="utf-8")
    examples = re.findall(r"`(.+?)`", manual.split("| Kind | Examples |")[1].split("\n\n")[0])
    assert len(examples) > 20
    for example in examples:
        assert read([example]).in_seconds, example
