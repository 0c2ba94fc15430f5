"""`jmls reproduce`: run the packaged workflow in the current folder."""

import json
import os
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib.util import find_spec
from itertools import chain, islice
from pathlib import Path
from typing import Any

import click

from jmls.studies.plan.places import workflow_home
from jmls.support.cores import available_cores
from jmls.support.garbage import collect_seldom

_SETS_CORES = ("-c", "--cores", "-j", "--jobs", "--profile")
_CONFIG_SUFFIXES = (".yaml", ".yml", ".json")
_MOST_LEVELS, _MOST_VALUES = 50, 2_000_000
_TOO_DEEP = f"is nested more than {_MOST_LEVELS} levels deep, which is the limit"


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
@click.option("--full-log", is_flag=True, help="Show Snakemake's own output.")
def reproduce(arguments: tuple[str, ...], full_log: bool) -> None:
    """Reproduce the paper, or run studies, in the current folder.

    ARGUMENTS go to Snakemake. Results go to ./results and logs to ./logs.

    \b
    jmls reproduce                          the paper: results/report.html
    jmls reproduce robustness               its verdicts under other conditions
    jmls reproduce mixing                   how well its smoother mixes
    jmls reproduce quick                    one study, by its name
    jmls reproduce studies                  every study of the paper's methods
    jmls reproduce published                jmls on other authors' experiments
    jmls reproduce peers                    jmls beside other packages
    jmls reproduce --configfile mine.yaml   the studies in that file
    jmls reproduce --cores 2                on two cores instead of all
    jmls reproduce --profile slurm          on a Slurm cluster
    jmls reproduce --dry-run                only say what would run
    """
    collect_seldom()
    _find_a_cache()
    from jmls.cli.workflow_run import run_workflow

    sys.exit(0 if run_workflow(snakemake_arguments(list(arguments)), full_log) else 1)


def _find_a_cache() -> None:
    """Give Snakemake a cache in the working folder if the user's cannot be written to."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    with suppress(OSError):
        cache.mkdir(parents=True, exist_ok=True)
    if not (os.path.isdir(cache) and os.access(cache, os.W_OK)):
        os.environ["XDG_CACHE_HOME"] = str(Path(".snakemake", "cache").absolute())


def snakemake_arguments(arguments: list[str]) -> list[str]:
    """Return Snakemake's arguments: our defaults, then the user's, which may override them."""
    profiles = workflow_home() / "workflow" / "profiles"
    defaults = ["--snakefile", str(workflow_home() / "workflow" / "Snakefile")]
    defaults += ["--workflow-profile", str(profiles / "default")]
    told = any(argument.startswith(_SETS_CORES) for argument in arguments)
    if not told and "SNAKEMAKE_PROFILE" not in os.environ:
        defaults += ["--cores", str(available_cores())]
    targets: list[str] = []
    rest: list[str] = []
    option = ""
    for argument in _split_profile(arguments):
        if argument.startswith("-"):
            option = argument
        elif option == "--profile" and rest[-1] == option and _is_shipped_slurm(argument):
            if find_spec("snakemake_executor_plugin_slurm") is None:
                raise click.UsageError("the slurm profile needs jmls installed with [slurm]")
            argument = str(profiles / "slurm")
        elif option.startswith("--configfile") and rest[-1] != option and not _is_config(argument):
            targets.append(argument)  # Snakemake would take it for one more config file
            continue
        if option.startswith("--set-resources"):  # a plain number would stay the same on a retry
            argument = re.sub(r":(mem_mb|runtime)=\d+$", r"\g<0>*2**(attempt-1)", argument)
        if option.startswith("--configfile"):
            _check_config(Path(argument.partition("=")[2] if argument == option else argument))
        rest.append(argument)
    return [*defaults, *targets, *rest]


def _split_profile(arguments: list[str]) -> list[str]:
    """Return the arguments with `--profile=NAME` split into two."""
    parts = (a.split("=", 1) if a.startswith("--profile=") else [a] for a in arguments)
    return [part for pair in parts for part in pair]


def _is_config(argument: str) -> bool:
    return argument.endswith(_CONFIG_SUFFIXES)


def _check_config(config: Path) -> None:
    """Raise a click error if a config file is not UTF-8, is not valid YAML or is too large.

    Snakemake's own errors name no file for a wrong encoding, and no line for a syntax error.
    """
    import yaml

    try:
        if config.is_file():  # a pipe can be read only once
            text = config.read_text(encoding="utf-8")
            try:
                content = json.loads(text)
            except ValueError:
                content = yaml.compose(text, yaml.SafeLoader)
            _require_modest(config, content)
    except RecursionError:
        raise click.ClickException(f"{config} {_TOO_DEEP}") from None
    except UnicodeDecodeError:
        raise click.UsageError(f"{config} is not UTF-8 text: save it as UTF-8") from None
    except yaml.MarkedYAMLError as error:
        parts = ((error.context, error.context_mark), (error.problem, error.problem_mark))
        cause = ": ".join(
            words + (f" at line {mark.line + 1}, column {mark.column + 1}" if mark else "")
            for words, mark in parts
            if words
        )
        raise click.ClickException(f"{config} is not valid YAML: {cause}") from None
    except yaml.YAMLError as error:
        raise click.ClickException(f"{config} is not valid YAML: {error}") from None
    except OSError:
        pass  # Snakemake reports that itself


def _require_modest(config: Path, content: Any) -> None:
    """Raise a click error if the config holds too many values or is nested too deeply.

    With YAML's aliases, a short file can hold billions of values, or contain itself.
    """
    level, count = [content], 0
    for _ in range(_MOST_LEVELS):
        level = list(islice(chain.from_iterable(map(_children, level)), _MOST_VALUES + 1))
        if (count := count + len(level)) > _MOST_VALUES:
            raise click.ClickException(
                f"{config} holds more than {_MOST_VALUES:,} values, the limit"
            )
    if level:
        raise click.ClickException(f"{config} {_TOO_DEEP}")


def _children(node: Any) -> Iterable[Any]:
    """Return the children of a JSON value or a YAML node, whose mappings are lists of pairs."""
    inner = getattr(node, "value", node)
    if isinstance(inner, dict):
        return inner.values()
    return (x[1] if isinstance(x, tuple) else x for x in inner) if isinstance(inner, list) else ()


def _is_shipped_slurm(profile: str) -> bool:
    """Return whether `profile` means the packaged Slurm profile and not one of the user's."""
    named = Path(profile).as_posix() in ("slurm", "workflow/profiles/slurm")
    return named and not any(Path(profile).glob("*.yaml"))
