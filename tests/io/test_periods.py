"""Times written as periods of a year or as durations give the step that they mean."""

import re

import pytest

from jmls.io.measurements import Roles, read_measurements
from jmls.io.table import ReadOptions, TableWarning
from jmls.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

HOUR, DAY = 3600, 86400
YEAR = 365.25 * DAY
ROMAN = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"]


@pytest.fixture
def read(tmp_path):
    def read(cells, **options):
        lines = (f"{cell}\t{y}\n" for y, cell in enumerate(cells))
        (tmp_path / "log.tsv").write_text("when\ty\n" + "".join(lines), encoding="utf-8")
        roles = Roles(("y",), time="when")
        return read_measurements([tmp_path / "log.tsv"], roles, ReadOptions(**options))

    return read


def periods(spelling, per_year, years=range(1998, 2002)):
    return [
        spelling.format(y=y, yy=str(y)[2:], next=str(y + 1)[2:], n=n, r=ROMAN[n % 12 - 1])
        for y in years
        for n in range(1, per_year + 1)
    ]


SPELLINGS = {
    1: "{y}-A1|{y}JJ00|FY{y}|{y}/{next}|{y}-{next}",
    2: "{y}-S{n}|{y}h{n}|{y}-B{n}|H{n} {y}|{n}H{yy}|{y}:{n}|{y}.{n}|{n}. Halbjahr {y}",
    3: "{y}-T{n}",
    4: "{y}:{n}|{y}:{n:02}|{y}:Q{n}|{y}:{r}|{r}/{y}|{y}-{n}|{y}({n})|{y}.{n}|{y}{n}|{yy}:{n}"
    "|{y}K{n}|{y}KW{n:02}|{y}-T{n}|{y} Q{n} (p)|FY{y}/{next} Q{n}|{n}. Quartal {y}|{y}年第{n}季度",
    6: "{y}-B{n}",
    12: "{y}:{n}|{y}:{n:02}|{y}m{n}|{y}MM{n:02}|{y}.{n:02}|{n:02}.{y}|{r} {y}|{y}-P{n:02}",
    13: "{y}-P{n:02}",
    52: "{y}:{n}|{y}w{n}|{y}U{n:02}|KW {n} {y}|{y}-S{n:02}|{y}-{n:02}|{y}{n:02}|Week {n}, {y}",
}


@pytest.mark.parametrize(
    ("spelling", "per_year"), [(s, n) for n, listed in SPELLINGS.items() for s in listed.split("|")]
)
def test_periods_of_a_year(read, spelling, per_year):
    cells = periods(spelling, per_year)
    data = read(cells)
    assert data.dt == pytest.approx(YEAR / per_year, rel=0.01)
    assert data.recordings[0].stamps.tolist() == cells


@pytest.mark.parametrize(
    ("cells", "step"),
    [
        ("1990:1|1990:4|1990:7|1990:10|1991:1", YEAR / 4),
        ("1990.09|1990.1|1990.11|1990.12|1991.01", YEAR / 12),
        ("2020U52|2020U53|2021U01", 7 * DAY),
        ("2022w52|2023w0|2023w1", 7 * DAY),
        ("2020-D365|2020-D366|2021-D001", DAY),
        ("2020365|2020366|2021001", DAY),
        ("1990:01:30|1990:01:31|1990:02:01", DAY),
        ("2001-02|2002-03|2003-04", YEAR),
        ("2011-11|2011-12|2012-01", YEAR / 12),
        ("1990-S1|1990-S2", YEAR / 2),
        ("1990.5|1990.75|1991", 0.25),
        ("1h30|1h45|2h00", 900),
        ("0 sec|0.05 sec|0.1 sec", 0.05),
        ("-1e-05 sec|0 sec|1e-05 sec", 1e-5),
        ("0,5 Sek.|1 Sek.", 0.5),
        ("999.5 ms|1,000.0 ms", 5e-4),
        ("0|500µs|1ms|1.5ms", 5e-4),
        ("1.5 hr|2 hr", 1800),
        ("0 days|1 day|2 days", DAY),
        ("0.25 yrs|0.5 yrs", YEAR / 4),
        ("58m|59m|1h0m", 60),
        ("1y 11m|2y", YEAR / 12),
        ("-1m30s|-1m0s|-30s", 30),
        ("23h59m59s|00h00m00s", 1),
        ("59s|60s (~1 minutes)", 1),
        ("PT30S|PT1M|P0DT0H1M30S", 30),
        ("P1M|P2M", YEAR / 12),
        ("Week 1|Week 2", 7 * DAY),
    ],
)
def test_steps(read, cells, step):
    assert read(cells.split("|")).dt == pytest.approx(step, rel=0.02)


@pytest.mark.parametrize(
    ("cells", "step"),
    [
        ("1990:3|1990:4|1991:1|1991:3|1991:4|1992:1", YEAR / 4),
        ("2020-W51|2020-W52|2021-W01|2021-W02", 7 * DAY),
        ("1990-01|1990-02|1991-01|1991-02", YEAR / 12),
        ("1600.01|1601.12|1602.01|1603.12", 1),
        ("10001|10007|10011|10017", 5.3),
    ],
)
def test_gaps_and_jitter_are_not_explained_away(read, cells, step):
    with pytest.warns(TableWarning, match="uneven"):
        assert read(cells.split("|")).dt == pytest.approx(step, rel=0.05)


KINDS = {"years": 1, "halves": 2, "thirds": 3, "quarters": 4, "bimesters": 6, "months": 12}
KINDS |= {"four-weeks": 13, "weeks": 52, "days": 365}


@pytest.mark.parametrize(("kind", "per_year"), KINDS.items())
def test_each_kind_of_period_can_be_named(read, kind, per_year):
    cells = periods("{y}-{n:02}", per_year, [1990, 1991])
    assert read(cells, time_format=kind).dt == pytest.approx(YEAR / per_year, rel=0.01)


def test_a_column_that_does_not_show_its_periods_is_refused_with_formats_that_settle_it(read):
    cells = periods("{y}:{n}", 4, [1990])
    with pytest.raises(InputError, match="how many periods a year has") as error:
        read(cells)
    formats = re.findall(r"'(\w+)' \(steps", str(error.value))
    assert sorted(round(YEAR / read(cells, time_format=f).dt) for f in formats) == [4, 12]


@pytest.mark.parametrize(
    "cells",
    [
        *("1990 M11|1990 M12|1990 M13", "1990-S1|1990-S2|1990-S3", "1990Q3|1990Q4|1991M01"),
        *("1990-11|1990-12|1990-13", "1990:3|1990:4|x", "1 s|2 s|3 V"),
    ],
)
def test_a_cell_of_another_kind_is_named(read, cells):
    with pytest.raises(InputError, match=r"row 4, .* is not a time in the format '[a-z]+'"):
        read(cells.split("|"))


@pytest.mark.parametrize("cells", ["1.1 m|1.6 m", "1 cycle|1.5 cycles", "t=0|t=0.5"])
def test_an_uncertain_unit_is_refused_and_can_be_counted_in(read, cells):
    with pytest.raises(InputError, match="Give --time-format number"):
        read(cells.split("|"))
    data = read(cells.split("|"), time_format="number")
    assert (data.dt, data.in_seconds) == (0.5, False)


def test_the_decimal_mark_of_a_duration_is_settled_like_any_other(read):
    cells = ["1,250 s", "1,500 s"]
    with pytest.raises(InputError, match="--decimal"):
        read(cells)
    assert [read(cells, decimal=mark).dt for mark in ",."] == [0.25, 250]
