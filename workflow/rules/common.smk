# The resolved config, and the helpers that the rules of every study use.

import atexit
import os
import re
import sys
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import yaml

from jmls.studies.jobs.code_copy import restore_code
from jmls.studies.jobs.preflight import check_inputs
from jmls.studies.plan import demand, many_particles
from jmls.studies.plan.blocks import NAME_PATTERN, block_seeds, current_blocks, plan_blocks
from jmls.studies.plan.conditions import ROBUSTNESS, SHIPPED_CONDITION
from jmls.studies.plan.config import CLAIM_ROLES, PARTICLE_ROLES, ROLES, resolve
from jmls.studies.plan.costs import cost_lines, remaining_cost
from jmls.studies.plan.places import PACKAGE
from jmls.studies.plan.profiles import profile_job_seconds
from jmls.studies.plan.sizes import sized
from jmls.studies.plan.scenario import Scenario
from jmls.studies.plan.schema import ConfigError
from jmls.studies.plan.study import (
    AUTO,
    EM,
    FROM_TRUTH,
    LIMIT,
    METHODS,
    OWN_METHOD_PATTERN,
    PAPER_METHODS,
    REFINE,
    digest,
)
from jmls.studies.plan.yaml_text import require_as_typed
from jmls.support.errors import InputError

ENVIRONMENT = "../envs/jmls.yaml"
PRINT_FORMATS = (".png", ".pdf")
PAPER_CATEGORY = "The paper, in {root}"
# These have a rule of their own. The rule `own_method` takes any other.
METHODS_WITH_RULES = (*PAPER_METHODS, LIMIT, AUTO, FROM_TRUTH, EM, REFINE)
FAMILIES = ("peers", "plants")
MIXING_STUDIES = ("mixing-equal-time", "mixing-equal-iterations")
FIGURE_ROLES = ("comparison_study", "dynamics_study")
FIGURES = ("figure1", "figure2a", "figure2b", "all_systems", "each_system", "budget", "methods")


class Wildcards(dict):
    """A stand-in for Snakemake's wildcards, to ask about a job other than the current one."""

    __getattr__ = dict.__getitem__


def read_yaml(path):
    return yaml.load(Path(path).read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


SHIPPED = read_yaml(workflow.source_path("../../config/config.yaml"))


def refuse(message):
    """Log the message and exit.

    Snakemake would wrap an exception from an input function in a traceback.
    """
    logger.error(message)
    sys.exit(1)


@contextmanager
def refusals():
    try:
        yield
    except ConfigError as error:
        refuse(f"Bad config. {error}")


# `config` holds only the user's changes. A `configfile:` would merge them key by key, so that
# a shipped setting for one method would silently outrank the user's setting for all methods.
with refusals():
    for config_file in workflow.overwrite_configfiles:
        require_as_typed(Path(config_file))
        if restored := restore_code(Path(config_file).parent):
            logger.warning(f"Restored from the study's copy of its code: {', '.join(restored)}")
    CONFIG = resolve(
        SHIPPED,
        config | profile_job_seconds(sys.argv[1:], workflow.config_settings.config),
        read_yaml(workflow.source_path("../schemas/config.schema.yaml")),
        [Path(file).parent for file in workflow.overwrite_configfiles],
    )
PAPER_ROOTS = {"paper": "results", "quick_paper": "results/quick/paper"}
PAPER_ROOTS |= {key: f"results/{key}" for key in CONFIG.conditions}
CONDITIONS = {SHIPPED_CONDITION: "results"} | {
    condition.description: PAPER_ROOTS[key] for key, condition in CONFIG.conditions.items()
}
OTHER_BUDGETS = [
    PAPER_ROOTS[key]
    for key, condition in CONFIG.conditions.items()
    if not (condition.settings or condition.first_system)
]
# Whether the host that submits jobs to a cluster can simulate and gather by itself.
IS_LIGHT = not any(demand.is_large(CONFIG.studies[name]) for name in CONFIG.requested)
# The conditions' studies lie in a folder that is no study itself.
STUDY_FOLDER = rf"(?:{ROBUSTNESS}/[\w-]+/|(?!{ROBUSTNESS}/))" if CONFIG.conditions else ""


wildcard_constraints:
    study=rf"{STUDY_FOLDER}[\w-]+(?:{re.escape(many_particles.SUFFIX)})?",
    method=OWN_METHOD_PATTERN,
    arm=r"[0-9a-f]+",
    scenario=r"[0-9a-f]+",
    metric=r"(?!(?:convergence|outcome)\.)\w+",
    setting=r"\w+",
    code=r"[0-9a-f]+",
    block=NAME_PATTERN,
    shape=r"\d+-\d+-\d+",
    root="|".join(PAPER_ROOTS.values()),


def urgency(step, lead=10):
    """Return a priority function that puts the jobs behind the paper's three figures first."""
    first = {CONFIG.papers[key][role] for key in ("paper", "quick_paper") for role in FIGURE_ROLES}
    return lambda wildcards: step + (lead if wildcards.study in first else 0)


@cache
def study_named(name):
    """Return a study after checking its files. A study that does not run may lack its files."""
    if name not in CONFIG.studies | CONFIG.derived:
        refuse(f"There is no study {name!r}. The studies are {', '.join(CONFIG.studies)}.")
    with refusals():
        # A job on a cluster reads this file again, but need not check all cells again.
        if not workflow.remote_exec:
            for note in check_inputs(CONFIG.study(name)):
                logger.warning(f"Warning: {note}")
    return CONFIG.study(name)


def study_of(wildcards):
    return study_named(wildcards.study)


def arm_of(wildcards):
    return next(arm for arm in study_of(wildcards).arms if arm.key == wildcards.arm)


def arm_on(wildcards):
    """Return one of the arms that are fitted to the data of the wildcard `scenario`."""
    return next(arm for arm in study_of(wildcards).arms if arm.scenario_key == wildcards.scenario)


def n_seeds(wildcards):
    return len(block_seeds(wildcards.block))


def results():
    """Return the folder `results`, with any prefix that an importing Snakefile gives it."""
    return Path(rules.tables.output.fits).parents[1]


def figure(path, category="{study}", caption=None):
    """Return a figure's PNG and PDF files. The PNG goes into Snakemake's own report."""
    name = Path(path).name
    shown = report(
        f"{path}.png",
        caption=f"../report/{caption or name}.rst",
        category=category,
        labels={"figure": name},
    )
    return [shown, f"{path}.pdf"]


@cache
def planned_costs():
    """Return the costs by study. A dry run prints them at exit, below its list of jobs."""
    costs = {}
    atexit.register(lambda: sys.stdout.writelines(f"{line}\n" for line in cost_lines(costs)))
    return costs


@cache
def blocks_of(name):
    study, stored = study_named(name), {}
    for arm in study.arms:
        fits, scores = (results() / name / k / arm.method / arm.key for k in ("fits", "scores"))
        stored[arm.key] = current_blocks(fits, as_text(fit_recipe(arm)))
        stored[arm.key] |= current_blocks(scores, as_text(score_recipe(arm)))
    plan = plan_blocks(study, stored, CONFIG.job_seconds)
    if workflow.dryrun:
        new = {key: [block for block in plan[key] if block not in stored[key]] for key in plan}
        planned_costs()[name] = remaining_cost(study, new, results() / name)
    return plan


def score_files(study, method=None):
    """Return the files of the scores of all methods, or of one."""
    return [
        f"results/{study.name}/scores/{arm.method}/{arm.key}/{block}.npz"
        for arm in study.arms
        if method in (None, arm.method)
        for block in blocks_of(study.name)[arm.key]
    ]


def data_file(name, arm, block):
    return f"results/{name}/{arm.data_folder}/{block}.npz"


def fit_file(name, arm, block):
    return f"results/{name}/fits/{arm.method}/{arm.key}/{block}.npz"


def shape_of(arm):
    return "{n_states}-{n_outputs}-{n_inputs}".format(**sized(arm))


def compiled_together(name):
    """Return the studies that share this study's compile job for each shape.

    The studies of a paper's figures form one group, and its other studies another.
    """
    kinds = FIGURE_ROLES, [role for role in ROLES if role not in FIGURE_ROLES]
    groups = (
        [paper[role] for role in roles] for roles in kinds for paper in CONFIG.papers.values()
    )
    return next((names for names in groups if name in names), [name])


def kernel_file(name, arm):
    """Return the marker file of the compiled kernels for an arm's shape.

    Its name changes only with the code that all methods share, and so only when their fits are
    outdated too.
    """
    code = code_of("fit.py", "any method")
    group = compiled_together(name.removesuffix(many_particles.SUFFIX))
    return f"results/.kernels/{group[0]}/{shape_of(arm)}_{code}"


def methods_to_compile(wildcards):
    """Return the methods for one compile job. One process takes all, as they share steps."""
    arms = [arm for name in compiled_together(wildcards.study) for arm in study_named(name).arms]
    used = {arm.stock_method for arm in arms if shape_of(arm) == wildcards.shape}
    place = list(dict.fromkeys(map(shape_of, arms))).index(wildcards.shape)
    # Alternate jobs take the methods in reverse, so that neither waits for a kernel that both need.
    return [method for method in METHODS if method in used][:: -1 if place % 2 else 1]


def memory(megabytes=lambda wildcards: 0):
    return lambda wildcards, attempt: demand.memory_request(megabytes(wildcards), attempt)


def minutes(seconds=lambda wildcards: 0):
    return lambda wildcards, attempt: demand.time_request(seconds(wildcards), attempt)


def summary_files(study):
    tables = (f"{name}.csv" for name in ("fits", "summary", "paired", "curves", "coverage"))
    return [f"results/{study.name}/{name}" for name in ("config.yaml", "versions.json", *tables)]


def study_figures(wildcards):
    """Return the PNG files of the figures on a study's page."""
    study = study_of(wildcards)
    names = [name for names in study.figures.values() for name in names]
    return [f"results/{study.name}/figures/{name}.png" for name in names]
