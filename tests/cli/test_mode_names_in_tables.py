"""The commands write a saved model's names of modes beside their numbers."""

import io

import pandas as pd
import pytest
from click.testing import CliRunner
from motor import MOTOR

from jmls.cli import main

NAMES = {0: "running free", 1: "=loaded"}
WRITTEN = {0: "running free", 1: "'=loaded"}  # a spreadsheet must not run it


@pytest.mark.parametrize(
    "line",
    [
        "apply {}.json log.csv",
        "simulate {}.json log.csv",
        "forecast {}.json log.csv --future log.csv --steps 5",
    ],
)
def test_a_table_gains_the_names_and_keeps_all_else(command, line):
    MOTOR.replace(mode_names=NAMES.values()).save("named.json")
    for name in ("motor", "named"):
        command(f"{line.format(name)} --out {name}.csv")
    plain, named = pd.read_csv("motor.csv"), pd.read_csv("named.csv")
    pd.testing.assert_frame_equal(named.iloc[:, :-1], plain)
    modes = plain["mode"] if "mode" in plain else (plain.p_mode_1 > 0.5).astype(int)
    assert named.mode_name.tolist() == modes.map(WRITTEN).tolist()


def test_the_answers_to_standard_input_have_the_names(command):
    MOTOR.replace(mode_names=NAMES.values()).save("named.json")
    rows = pd.read_csv("log.csv").to_csv(index=False)
    answers = CliRunner().invoke(main, ["apply", "named.json", "-"], input=rows).stdout
    table = pd.read_csv(io.StringIO(answers))
    assert table.mode_name.tolist() == table["mode"].map(WRITTEN).tolist()
    assert (table["mode"].nunique(), table.columns[-1]) == (2, "log_density")
