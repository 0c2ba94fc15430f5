import shlex

import pytest
from click.testing import CliRunner
from motor import MOTOR, run

from jmls.cli import main
from jmls.io.writing import write_table


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs a command line in a folder that holds the motor as `motor.json` and `log.csv`."""
    monkeypatch.chdir(tmp_path)
    MOTOR.save("motor.json")
    data = run()
    write_table(tmp_path / "log.csv", {"u": data.u[:, 0], "y": data.y[:, 0], "mode": data.modes})

    def command(line, status=0):
        outcome = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        return outcome

    return command
