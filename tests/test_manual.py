"""The parts of the manual that come from the code: reference, feature table and tutorials."""

import doctest
import inspect
import itertools
import re
import runpy
import shlex
import shutil
import warnings
from pathlib import Path

import feature_table
import nbformat
import numpy as np
import pandas as pd
import pytest
import tutorials
from click.testing import CliRunner
from exact import random_model
from motor import run

import jmls
from jmls.cli import main
from jmls.estimation.methods import require_support
from jmls.estimation.problem.problem import read_problem
from jmls.fitting.fit import read_arguments

ROOT = Path(__file__).parents[1]
MADE_BY_USERS = (jmls.Model, jmls.Tracker, jmls.Sampler, jmls.Structure, jmls.DivergenceError)


def callables():
    for name in jmls.__all__:
        member = getattr(jmls, name)
        if inspect.isfunction(member) or member in MADE_BY_USERS:
            yield member
        if inspect.isclass(member) and member is not jmls.History:
            methods = (getattr(member, key) for key in vars(member) if not key.startswith("_"))
            yield from (
                each for each in methods if inspect.isfunction(each) or inspect.ismethod(each)
            )


def section(member, title):
    found = re.search(
        rf"^{title}\n-+\n(.*?)(\n\n\w+\n-+\n|\Z)", inspect.getdoc(member), re.M | re.S
    )
    return found[1] if found else ""


@pytest.mark.parametrize("member", list(callables()), ids=lambda member: member.__qualname__)
def test_a_docstring_lists_the_arguments_and_the_result(member):
    signature = inspect.signature(member)
    arguments = {name: each for name, each in signature.parameters.items() if name != "self"}
    entries = re.findall(r"^\**(\w[\w, ]*?)(?: :.*)?$", section(member, "Parameters"), re.M)
    assert sorted(name for entry in entries for name in entry.split(", ")) == sorted(arguments)
    if arguments and inspect.isroutine(member) and signature.return_annotation is not None:
        assert section(member, "Returns")
    for name in {"y", "u", "modes", "covariates", "seed"} & arguments.keys():
        assert "Any" not in str(arguments[name].annotation).split(".")


@pytest.mark.parametrize("name", jmls.__all__)
def test_each_public_name_is_in_the_reference_with_an_example_that_runs(name, folder):
    member = getattr(jmls, name)
    assert f":: {name}\n" in (ROOT / "docs/reference.rst").read_text("utf-8")
    assert ">>> import jmls" in section(member, "Examples")
    shutil.copytree(ROOT / "tests/studies/format2/study", "results/mine")
    runner, finder = doctest.DocTestRunner(), doctest.DocTestFinder()
    with warnings.catch_warnings():
        outcomes = [runner.run(test) for test in finder.find(member, globs={})]
    assert sum(outcome.attempted for outcome in outcomes) >= 2
    assert not any(outcome.failed for outcome in outcomes)


ASKING_FOR = {
    "a state": {"n_states": 1},
    "lags": {"lags": 1},
    "known drivers": {"switch_on": ["outputs"]},
    "a gate on a latent state": {"n_states": 1, "switch_on": ["state"]},
    "Student-t noise": {"noise": "student-t"},
    "a singular Q": {"n_states": 1, "fixed": {"Q": 0}},
    "some known modes": {"modes": np.r_[0, 1, np.full(58, -1)]},
    "no input": {"u": None},
    "a dwell time": {"dwell_time": 50},
    "shrinkage": {"shrinkage": 30},
    "the free run as focus": {"focus": "simulation"},
    "a structure of one's own": {"structure": True},
}


def with_structure(arguments):
    """The same request, where a structure's function gives what the arguments had asked for."""
    sizes = {name: arguments.pop(name, 0) for name in ("n_modes", "n_states", "lags")}
    inputs = 0 if arguments["u"] is None else 1
    nz, nu = sizes["n_states"], inputs + sizes["lags"] * (1 + inputs)

    def model(gain):
        found = random_model(0, K=2, nz=nz, ny=1, nu=nu).replace(lags=sizes["lags"])
        return found.replace(R=gain * found.R, **changes)

    changes = {"Q": np.zeros((2, nz, nz))} if arguments.pop("fixed", None) else {}
    for driver in arguments.pop("switch_on", ()):
        changes[f"{driver.removesuffix('s')}_weights"] = np.eye(2)[..., None]
    if arguments.get("noise"):
        changes["degrees_of_freedom"] = 5
    return arguments | {"structure": jmls.Structure(model, {"gain": 1})}


def test_the_table_of_features_is_current_and_says_what_a_fit_does():
    assert feature_table.table() in feature_table.PAGE.read_text("utf-8"), "run `make generated`"
    data, pairs = run(n_steps=60), itertools.combinations_with_replacement(feature_table.ROWS, 2)
    for pair, (method, refusals) in itertools.product(pairs, feature_table.FITS.items()):
        arguments = {"y": data.y, "u": data.u, "n_modes": 2, "n_states": 0, "method": method}
        arguments |= ASKING_FOR[pair[0]] | ASKING_FOR[pair[1]]
        arguments = with_structure(arguments) if "structure" in arguments else arguments
        try:
            require_support(method, read_problem(*read_arguments(**arguments)).features)
        except jmls.InputError:
            assert not feature_table.takes(refusals, *pair), (pair, method)
        else:
            assert feature_table.takes(refusals, *pair), (pair, method)


def follow(name, folder):
    """The tutorial's variables, once it has printed what it shows. Last digits may differ."""
    page = ROOT / f"docs/tutorial-{name}.md"
    nbformat.validate(tutorials.notebook_of(page))
    names, printed = tutorials.run(page, folder)
    for block in re.findall(r"```text\n(.*?)```", page.read_text("utf-8"), re.S):
        for line in set(block.splitlines()) - {"..."}:
            assert without_numbers(line) in without_numbers(printed)
    return names


def without_numbers(text):
    return re.sub(r" *-?\d[\d.e-]*", "#", text)


@pytest.mark.filterwarnings("error::jmls.FitWarning")
def test_the_tutorial_on_recessions(tmp_path):
    names = follow("recessions", tmp_path)
    spans = zip(names["peaks"], names["troughs"], strict=True)
    assert [a for a, b in spans if names["recession"][a:b].max() < 0.5] == ["2001Q1"]
    assert names["result"].log_likelihood == pytest.approx(-247.95, abs=0.01)
    table, growth = names["orders"].table, names["growth"]
    assert table[["n_modes", "n_states"]].values.tolist() == [[2, 1], [1, 1], [2, 0], [1, 0]]
    assert table["held_out_log_likelihood"].is_monotonic_decreasing
    switches = np.flatnonzero(np.diff(names["orders"].best.mode_probabilities.argmax(axis=1))) + 1
    assert growth.index[switches].year.tolist() == [1983, 2008]
    assert growth["2009Q1":].round(2).tolist() == [-1.66, -0.19, 0.69]
    assert growth["2009Q1"] < names["ahead"].lower[0, 0]


@pytest.mark.filterwarnings("error::jmls.FitWarning")
def test_the_tutorial_on_the_tank(tmp_path):
    names = follow("tank", tmp_path)
    assert names["check"].rmse == pytest.approx(0.01, rel=0.15)
    assert names["result"].model.poles().real.ravel() == pytest.approx([0.95, 0.55], abs=0.06)
    assert names["now"].mode_probabilities[1] == pytest.approx(
        float(names["level"][-1] > 1), abs=0.1
    )


def test_the_tutorial_on_extending_the_algorithm(tmp_path):
    names = follow("extending", tmp_path)
    assert names["model"].poles().real.ravel() == pytest.approx([0.9, 0.4], abs=0.04)
    assert names["paired"]["n_pairs"].tolist() == [30, 30]
    assert len(names["axes"].lines) == 3


@pytest.mark.filterwarnings("error::jmls.FitWarning")
def test_the_tutorial_on_the_room(tmp_path):
    names = follow("room", tmp_path)
    found = names["result"].parameters
    assert [found["loss"], found["draught"], found["capacity"]] == pytest.approx(
        [50, 150, 2e6], 0.05
    )
    assert names["result"].bic < names["black_box"].bic - 20


@pytest.mark.filterwarnings("error::jmls.FitWarning")
def test_the_example_of_the_target_from_python_and_from_the_command_line(folder):
    shutil.copytree(ROOT / "examples", "examples")
    page = (ROOT / "docs/structures.md").read_text("utf-8")
    script, command = map(shlex.split, re.search(r"```sh\n(.*?)\n```", page, re.S)[1].splitlines())
    result = runpy.run_path(script[1], run_name="__main__")["result"]
    assert result.parameters["turn_rate"] == pytest.approx(0.05, abs=0.002)

    outcome = CliRunner().invoke(main, command[1:], catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    rows = pd.read_csv("demo/track/intervals.csv").query("quantity == 'parameter'")
    assert dict(zip(rows.entry, rows.estimate, strict=True)) == pytest.approx(
        result.parameters, 0.01
    )
    assert "turn_rate" in outcome.stdout
    assert "turn_rate" in Path("demo/track/report.html").read_text("utf-8")
    for name, message in (("flight", "must be a jmls.Structure"), ("nothing", "nothing of that")):
        line = [word.replace(":structure", f":{name}") for word in command[1:]]
        refused = CliRunner().invoke(main, [*line, "--overwrite"])
        assert (refused.exit_code, message in refused.output) == (1, True)


@pytest.mark.filterwarnings("error::jmls.FitWarning")
def test_the_example_of_lams_model_has_brief_recessions_and_errors_for_its_levels():
    names = runpy.run_path(str(ROOT / "examples/lam.py"), run_name="__main__")
    result, growth = names["result"], 100 * np.diff(np.log(names["gdp"]))
    assert result.mode_probabilities[growth < -1.5, 0].min() > 0.5
    assert 1.5 < result.model.dwell_times()[0] < 5
    table = result.intervals()
    levels, offsets = (table[table.quantity == each] for each in ("level", "output_offset"))
    assert levels[["lower", "upper"]].values == pytest.approx(offsets[["lower", "upper"]].values)
