"""What `jmls reproduce` passes on to Snakemake, and what it refuses first."""

import os

import click
import pytest
from workflow.support import ROOT, reproduce

from jmls.cli.reproduce import snakemake_arguments
from jmls.studies.plan.profiles import profile_job_seconds
from jmls.support.cores import available_cores


@pytest.mark.parametrize(
    ("given", "passed"),
    [
        ("", "--cores {cores}"),
        ("-c1 quick", "-c1 quick"),
        ("--config job_seconds=1", "--cores {cores} --config job_seconds=1"),
        ("--configfile a.yaml b.json mine", "--cores {cores} mine --configfile a.yaml b.json"),
        ("--profile=slurm mine", "--profile {profiles}/slurm mine"),
        ("--profile workflow/profiles/slurm", "--profile {profiles}/slurm"),
        (
            "-c1 --set-resources psem:runtime=9 psem:mem=4G",
            "-c1 --set-resources psem:runtime=9*2**(attempt-1) psem:mem=4G",
        ),
        ("--profile other", "--profile other"),
    ],
)
def test_arguments_for_snakemake(given, passed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)
    known = {"profiles": ROOT / "workflow/profiles", "cores": available_cores()}
    expected = [word.format(**known) for word in passed.split()]
    assert snakemake_arguments(given.split())[4:] == expected


@pytest.mark.parametrize("given", ["--configfile mine.yaml", "--configfile=mine.yaml"])
@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_config_in_another_encoding_is_refused_by_name(given, encoding, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.yaml").write_text("studies: {mine: {description: Schön}}", encoding)
    with pytest.raises(click.UsageError, match=r"mine\.yaml is not UTF-8"):
        snakemake_arguments(given.split())


def test_a_config_from_a_pipe_is_left_for_snakemake():
    reading, writing = os.pipe()
    os.write(writing, b"{}")
    os.close(writing)
    with open(reading, "rb") as pipe:
        snakemake_arguments(["--configfile", f"/dev/fd/{reading}"])
        assert pipe.read() == b"{}"


def test_an_error_of_syntax_is_refused_with_its_place(tmp_path):
    (tmp_path / "mine.yaml").write_text("studies:\n  mine:\n    seeds: [1, 2\n    n_steps: 50\n")
    with pytest.raises(click.ClickException, match=r"line 3, column 12: expected ',' or '\]'"):
        snakemake_arguments(["--configfile", str(tmp_path / "mine.yaml")])


def test_a_profiles_job_seconds_give_way_only_to_job_seconds(monkeypatch):
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)
    slurm = str(ROOT / "workflow/profiles/slurm")
    assert profile_job_seconds(["-n", "--profile", slurm], ["studies"]) == {"job_seconds": "120"}
    assert profile_job_seconds(["--profile", slurm], ["studies", "job_seconds"]) == {}
    assert profile_job_seconds(["-n"], ["studies"]) == {}
    monkeypatch.setenv("SNAKEMAKE_PROFILE", slurm)
    assert profile_job_seconds(["-n"], ["studies"]) == {"job_seconds": "120"}


@pytest.mark.parametrize(
    "text",
    [
        "studies: " + "[" * 600 + "]" * 600,
        "[" * 100 + "]" * 100,
        "studies: &itself [*itself]",
        "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)),
    ],
    ids=["deep", "deep JSON", "a loop", "aliases of aliases"],
)
def test_a_config_with_no_end_is_refused_at_a_stated_limit(text, tmp_path):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(click.ClickException, match=r"mine\.yaml .* the limit"):
        snakemake_arguments(["--configfile", str(tmp_path / "mine.yaml")])


def test_without_a_writable_home_the_cache_is_in_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "home").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    assert "Traceback" not in reproduce(tmp_path, "quick", "--dry-run")
    assert (tmp_path / ".snakemake/cache").is_dir()
