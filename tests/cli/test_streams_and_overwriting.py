"""Several machines on one stream, its limits, and what a failed fit leaves behind."""

import csv
import io
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import jmls
from jmls.cli import fit_run, follow, main
from jmls.io import stream

FIT = "fit log.csv --inputs u --outputs y --lags 1 --holdout 0 --jobs 1 --out fit --overwrite"


@pytest.fixture
def answer(command):
    jmls.Model(R=[[[1.0]]]).save("level.json")
    line = ["apply", "level.json", "-", "--sequence", "run"]
    return lambda text: CliRunner().invoke(main, line, input=text, catch_exceptions=False)


def test_labels_that_look_alike_are_one_sequence(answer, command):
    text = "run,y\nnorth\u00a0pump,1\nnorth pump,2\nnorth  pump\u200b,3\n"
    Path("labels.csv").write_text(text, "utf-8")
    command("apply level.json labels.csv --sequence run --out modes.csv")
    for table in (pd.read_csv("modes.csv"), pd.read_csv(io.StringIO(answer(text).stdout))):
        assert table.step.tolist() == [0, 1, 2]


def test_beyond_the_limit_the_sequence_that_waited_longest_is_forgotten(answer, monkeypatch):
    monkeypatch.setattr(follow, "_MOST_SEQUENCES", 2)
    outcome = answer("run,y\n" + "".join(f"{label},1\n" for label in "abacab"))
    assert pd.read_csv(io.StringIO(outcome.stdout)).step.tolist() == [0, 0, 1, 0, 2, 0]
    assert outcome.stderr.count("more than 2 sequences") == 1


def test_a_line_with_no_end_is_refused(answer, monkeypatch):
    for module in (follow, stream):
        monkeypatch.setattr(module, "LONGEST_LINE", 100)
    outcome = answer("run,y\na,1\n" + "1.5 " * 1000)
    assert (outcome.exit_code, len(outcome.stdout.splitlines())) == (1, 2)
    assert "row 3 is longer than 100 characters" in outcome.stderr


@pytest.mark.parametrize("delimiter", ",;")
def test_no_streamed_label_starts_a_formula(answer, delimiter):
    lines = answer('run,y\n"a;=1+1",0.5\n=2+2,0.5\n').stdout.splitlines()
    assert not any(
        cell.startswith("=") for row in csv.reader(lines, delimiter=delimiter) for cell in row
    )


def test_earlier_files_stay_until_all_the_new_ones_are_there(command, monkeypatch):
    def full_disk(*arguments):
        raise OSError(28, "No space left on device")

    command(f"{FIT} --modes 1-2")
    before = {path.name: path.read_bytes() for path in Path("fit").iterdir()}
    with monkeypatch.context() as patch:
        patch.setattr(fit_run, "write_fit_page", full_disk)
        said = command(f"{FIT} --modes 3", status=1).stderr
    assert {path.name: path.read_bytes() for path in Path("fit").iterdir()} == before
    rescued = Path(re.search(r"What was finished is in (.*)\.", said)[1])
    assert jmls.Model.load(rescued / "model.json").n_modes == 3
    shutil.rmtree(rescued)
    command(f"{FIT} --modes 1")
    assert {path.name for path in Path("fit").iterdir()} == before.keys() - {"orders.csv"}
