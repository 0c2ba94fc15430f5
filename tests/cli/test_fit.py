"""`jmls fit`, from a table file to the model, the modes and the report."""

import re
import shlex
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from motor import MOTOR, run, share_recovered
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import jmls
from jmls.cli import fit_run
from jmls.evaluation import baseline, evaluated_fit

DATA = run()
FIT = "fit log.csv --inputs u --outputs y --modes 2 --states 1 --out out"
QUICK = "fit log.csv --inputs u --outputs y --modes 1 --states 0 --holdout 0 --out out"


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the page takes longer than these fits."""
    monkeypatch.setattr(fit_run, "write_fit_page", lambda path, report: path.write_text("page"))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def held_out_scores(output):
    return [float(x.replace(",", "")) for x in re.findall(r"modes?: +log-likelihood (\S+)", output)]


def test_writes_the_model_the_modes_and_a_self_contained_report(command):
    outcome = command(FIT + " --seed 0")
    assert sorted(contents("out")) == ["intervals.csv", "model.json", "modes.csv", "report.html"]
    model = jmls.Model.load("out/model.json")
    names = {"input_names": ["u"], "output_names": ["y"]}
    assert model == jmls.fit(DATA.y, DATA.u, n_modes=2, n_states=1).model.replace(**names)
    assert (jmls.h2_error(model, MOTOR) < 0.05).all()

    table = pd.read_csv("out/modes.csv")
    assert share_recovered(table[["p_mode_0", "p_mode_1"]].to_numpy(), DATA.modes) > 0.9
    assert 0.85 < ((table.y - table.y_predicted) / table.y_predicted_sd).std() < 1.15
    switching, one_mode = held_out_scores(outcome.stdout)
    assert switching > one_mode + 10

    page = Page("out/report.html")
    for part in ("coloured by mode", "Convergence", "Bode", "Residuals", f"{switching:.1f}"):
        assert part in page.text
    assert len(page.links) >= 5
    assert all(link.startswith("data:image/png") for link in page.links)


@pytest.mark.parametrize(
    ("split", "n_fitted"),
    [
        ("--holdout 0.2", 240),
        ("--sequence split --holdout 0.4", 180),
        ("--sequence split --holdout-sequence TEST", 200),
    ],
)
def test_the_held_out_score_comes_from_the_other_rows_alone(command, no_report, split, n_fitted):
    table = pd.read_csv("log.csv").assign(split=["train"] * 200 + ["test"] * 100)
    table.loc[n_fitted:, "y"] += 0.5
    table.to_csv("log.csv")
    outcome = command(f"fit log.csv --inputs u --outputs y --modes 2 --states 0 --out out {split}")
    fitted, held = table[:n_fitted], table[n_fitted:]
    line = np.poly1d(np.polyfit(fitted.u, fitted.y, 1))
    expected = norm.logpdf(held.y, line(held.u), np.std(fitted.y - line(fitted.u))).sum()
    assert held_out_scores(outcome.stdout)[1] == pytest.approx(expected, abs=0.06)


def test_ranges_rank_the_candidates(command):
    command("fit log.csv --inputs u --outputs y --modes 1-2 --states 0,1 --out out")
    orders = pd.read_csv("out/orders.csv")
    assert len(orders) == 4
    assert orders.bic.is_monotonic_increasing
    assert orders.loc[0, ["n_modes", "n_states", "held_out_rank"]].tolist() == [2, 1, 1]
    model = jmls.Model.load("out/model.json")
    assert (model.n_modes, model.n_states) == (2, 1)
    assert "Choice of order" in Page("out/report.html").text
    command(QUICK + " --overwrite")
    assert "orders.csv" not in contents("out")


def test_ranges_without_held_out_rows(command):
    command(QUICK + " --modes 1,2")
    orders = pd.read_csv("out/orders.csv")
    assert orders.bic_rank.tolist() == [1, 2]
    assert "held_out_rank" not in orders


def test_every_format_gives_the_clean_file_s_model(command, no_report):
    table = pd.read_csv("log.csv").round(6)
    table.to_csv("log.csv", index=False)
    command(QUICK)
    untidy = table.rename(columns={"u": " U", "y": "Y "}).assign(note="Prüfung")
    text = untidy.to_csv(sep=";", decimal=",", index=False)
    Path("german.csv").write_text("Prüfstand 4\n\n" + text, encoding="cp1252")
    untidy.to_csv("wide.tsv", sep="\t", encoding="utf-16")
    untidy.to_excel("book.xlsx", startrow=2)
    scipy.io.savemat("run.mat", {"u": table.u.to_numpy(), "y": table.y.to_numpy()})
    for name in ("german.csv", "wide.tsv", "book.xlsx", "run.mat"):
        assert not command(QUICK.replace("log.csv", name) + " --out other --overwrite").stderr
        assert contents("other") == contents("out")


def test_constraints_and_known_modes_reach_the_fit(command, no_report):
    table = pd.read_csv("log.csv")
    table["load"] = table["mode"].map({0: "idle", 1: "loaded"}).where(table.index % 10 == 0)
    table.to_csv("log.csv")
    options = "--known-modes load --fixed D=0 --fixed A=[[[0.9]],[[nan]]] --shared Q,R --no-offsets"
    assert "Mode 1 is 'loaded'" in command(f"{FIT} {options}").stdout
    model = jmls.Model.load("out/model.json")
    assert model.mode_names == ("idle", "loaded")
    for name in ("modes", "intervals"):
        written = pd.read_csv(f"out/{name}.csv")
        assert set(written.mode_name[written["mode"] == 1]) == {"loaded"}
    assert model.A[0] == 0.9
    assert model.A[1] == pytest.approx(0.5, abs=0.05)
    assert (model.Q[0], model.R[0]) == (model.Q[1], model.R[1])
    assert not np.any([model.D[:, 0], model.output_offset])
    assert_array_equal(pd.read_csv("out/modes.csv")["mode"][::10], DATA.modes[::10])


def test_lags_are_regressors_within_each_file(command, no_report):
    table = pd.read_csv("log.csv")
    parts = table[:100], table[100:]
    for part, name in zip(parts, ("a.csv", "b.csv"), strict=True):
        part.to_csv(name)
    command("fit a.csv b.csv --inputs u --outputs y --modes 1 --lags 1 --out out")
    rows = pd.concat([part.join(part.shift().add_suffix("1")).dropna() for part in parts])
    expected = np.linalg.lstsq(rows[["u", "y1", "u1"]].assign(one=1), rows.y)[0]
    model = jmls.Model.load("out/model.json")
    assert model.input_names == ("u", "y[t-1]", "u[t-1]")
    assert_allclose([*model.D.flat, model.output_offset.item()], expected, atol=1e-4)
    modes = pd.read_csv("out/modes.csv")
    assert modes.sequence[modes.y_predicted.isna()].tolist() == ["a.csv", "b.csv"]


def test_names_stay_text_and_uneven_times_warn(command):
    name, time = r"=<script>$\oops{$ 温度", "<b>t</b> $_$"
    times = np.arange(300) / 4 + (np.arange(300) > 100)
    y = np.where(np.arange(300) // 10 == 3, np.nan, DATA.y[:, 0])
    pd.DataFrame({time: times, name: y}).to_csv("<i>.csv", index=False)
    options = shlex.join(["<i>.csv", "--outputs", name, "--time", time])
    assert "uneven time steps" in command(f"fit {options} --modes 2 --lags 1 --out out").stderr
    page = Page("out/report.html")
    assert not {"script", "b", "i"} & set(page.tags)
    assert name in page.text
    assert "uneven time steps" in page.text
    assert "'" + name in pd.read_csv("out/modes.csv")
    assert jmls.Model.load("out/model.json").dt == 0.25


def test_nothing_is_overwritten_unasked(command, no_report):
    Path("out").mkdir()
    Path("out/report.html").write_text("mine")
    Path("out/notes.txt").write_text("mine too")
    before = contents("out")
    assert "--overwrite" in command(QUICK, 1).stderr
    command(QUICK + " --outputs absent --overwrite", 1)
    assert contents("out") == before
    command(QUICK + " --overwrite")
    assert contents("out")["report.html"] != b"mine"
    assert contents("out")["notes.txt"] == b"mine too"
    own_table = "fit out/modes.csv --outputs y --modes 1 --states 0 --out out --overwrite"
    assert "one of the files to read" in command(own_table, 1).stderr


def test_a_fit_is_kept_when_too_few_rows_are_left_to_score_it(command):
    Path("log.csv").write_text("u,y\n1,2\n2,1\n3,5\n4,4\n")
    assert "no held-out score" in command(QUICK + " --holdout 0.5").stderr
    assert "No held-out score" in Page("out/report.html").text


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("1,2\n2,high\n", "", "row 3, column 'y': 'high' is not a number"),
        ("1,2\n,3\n", "", "row 3, column 'u': the input is missing"),
        ("1,2\n", "", "1 observation"),
        ("1,7\n2,7\n3,7\n", "", "'y'.* is constant"),
        (None, "--outputs yy", "no column 'yy'.*Did you mean 'y'"),
        (None, "--outputs u", "'u' is named twice"),
        (None, "--modes 10000000", r"need about [\d,.]+ GB of memory, but the limit here is"),
        (None, "--states 1000000", r"need about [\d,.]+ GB of memory, but the limit here is"),
        (None, "--fixed E=0", "fixed.*'E'"),
        (None, "--shared S", "shared.*'S'"),
        (None, "--holdout-sequence test", "no sequence 'test'"),
        (None, "--out log.csv/out", "cannot write in"),
    ],
)
def test_bad_data_or_requests_are_explained_and_leave_nothing(command, rows, options, message):
    if rows:
        Path("log.csv").write_text("u,y\n" + rows)
    assert re.search(message, command(f"{FIT} {options}", 1).stderr)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    "option",
    [
        "--modes 0",
        "--modes 3-1",
        "--states one",
        "--lags 2",
        "--holdout 1",
        "--effort nan",
        "--fixed D",
    ],
)
def test_a_bad_option_is_named(command, option):
    assert option.split()[0] in command(f"{FIT} {option}", 2).stderr


def test_a_worker_changes_nothing_in_what_is_written(command, workers):
    command(f"{FIT} --effort 0.25 --jobs 1")
    alone = contents("out")
    assert not workers
    command(f"{FIT} --effort 0.25 --jobs 2 --overwrite")
    assert len(workers) == 1
    helped = contents("out")
    assert helped.pop("report.html").count(b"<img") == alone.pop("report.html").count(b"<img")
    assert helped == alone


def test_the_best_of_several_orders_is_not_fitted_twice(command, no_report, monkeypatch):
    fits, solve = [], evaluated_fit.solve

    def counted(problem, *rest, **keywords):
        fits.append((problem.n_modes, len(problem.data)))
        return solve(problem, *rest, **keywords)

    for module in (evaluated_fit, baseline):
        monkeypatch.setattr(module, "solve", counted)
    outcome = command(FIT.replace("--modes 2", "--modes 1-2 --effort 0.25"))
    assert fits == [(1, 300), (1, 225), (2, 300), (2, 225)]
    assert len(held_out_scores(outcome.output)) == 2
