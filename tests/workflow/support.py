"""Running the workflow as a user does."""

import os
import pty
import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import yaml

import jmls
from jmls.studies.findings import tables
from jmls.studies.findings.outcomes import Outcomes
from jmls.studies.findings.runs import stored_runs
from jmls.studies.jobs.datasets import write_measurements, write_problems
from jmls.studies.jobs.fits import write_fits
from jmls.studies.jobs.preflight import check_inputs
from jmls.studies.jobs.provenance import write_config as write_config_of
from jmls.studies.jobs.scoring import write_scores
from jmls.studies.plan.blocks import block_name
from jmls.studies.plan.config import resolve
from jmls.studies.plan.measured import read_split

ROOT = Path(__file__).parents[2]
SHIPPED = yaml.safe_load((ROOT / "config/config.yaml").read_bytes())
SCHEMA = yaml.safe_load((ROOT / "workflow/schemas/config.schema.yaml").read_bytes())
REPRODUCE = [sys.executable, "-m", "jmls", "reproduce"]


def study_from(**entry):
    study = resolve(SHIPPED, {"studies": {"mine": entry}}, SCHEMA).studies["mine"]
    check_inputs(study)
    return study


def run_in_process(study, folder):
    """The study's blocks and tables, as the workflow's jobs make them."""
    block, scores = f"{block_name(study.seeds)}.npz", []
    for arm in study.arms:
        data = folder / arm.data_folder / block
        fits, scored = (folder / kind / arm.method / arm.key / block for kind in ("fits", "scores"))
        if arm.is_measured:
            write_measurements(data, arm.scenario, study.seeds, read_split(arm.scenario["data"]))
        else:
            write_problems(data, arm.scenario, study.seeds)
        write_fits(fits, data, arm.method, arm.settings, cpu_seconds=arm.cpu_seconds)
        further = arm.metrics, arm.scenario, arm.compared_pasts, arm.metric_curves
        write_scores(scored, fits, data, "", *further, arm.has_h2_error)
        scores.append(scored)
    tables.write_tables(folder, study, stored_runs(study, scores))
    write_config_of(folder / "config.yaml", study)
    return jmls.load_study(folder)


def write_tables(study, runs, folder):
    """The tables and the config, given each arm's runs in one piece."""
    tables.write_tables(folder, study, {key: [own] for key, own in runs.items()})
    write_config_of(folder / "config.yaml", study)


def table_of(name, study, runs):
    parts = tables.TABLES[name](Outcomes(study, {key: [own] for key, own in runs.items()}))
    return pd.concat([part for part in parts if len(part)], ignore_index=True)


def write_config(folder, job_seconds=20, **entry):
    """The arguments that select a config with the study `mine`."""
    config = {"job_seconds": job_seconds, "studies": {"mine": entry}}
    (folder / "mine.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    return ["--configfile", "mine.yaml"]


def reproduce(folder, *arguments, succeeds=True, library=None):
    """What `jmls reproduce` printed, with the package taken from `library` if that is given."""
    environment = os.environ | ({"PYTHONPATH": str(library)} if library else {})
    run = subprocess.run(
        [*REPRODUCE, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    output = run.stderr + run.stdout
    assert (run.returncode == 0) == succeeds, output
    return output


def reproduce_on_a_terminal(folder, *arguments):
    """All that `jmls reproduce` sent to a terminal."""
    screen, terminal = pty.openpty()
    process = subprocess.Popen(
        [*REPRODUCE, *arguments],
        cwd=folder,
        env=os.environ | {"TERM": "xterm"},
        stdout=terminal,
        stderr=terminal,
    )
    os.close(terminal)
    sent = b""
    with suppress(OSError), open(screen, "rb", buffering=0) as reader:  # Linux ends with an error
        while part := reader.read(4096):
            sent += part
    assert process.wait() == 0, sent.decode()
    return sent.decode()


def start(folder, *arguments):
    """`jmls reproduce` in the background, leading a process group of its own."""
    with (folder / "background.log").open("w") as log:
        command = [*REPRODUCE, *arguments]
        return subprocess.Popen(command, cwd=folder, stdout=log, stderr=log, start_new_session=True)


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, "the workflow ended too soon"
        time.sleep(0.05)


def jobs(output):
    """The count of planned jobs by rule."""
    table = output.partition("Job stats:")[2].partition("\ntotal")[0]
    return {rule: int(count) for rule, count in re.findall(r"^(\S+) +(\d+)$", table, re.M)}


def errors(folder, study="mine"):
    return pd.read_csv(folder / "results" / study / "errors.csv")


def stamps(folder, pattern):
    return {path: path.stat().st_mtime_ns for path in folder.glob(pattern)}
