import os
from functools import cache
from pathlib import Path

import yaml
from filelock import FileLock, Timeout
from snakemake.exceptions import WorkflowError

from jmls.studies.plan import demand
from jmls.studies.plan.blocks import NAME_PATTERN, block_seeds, plan_blocks, stored_blocks
from jmls.studies.plan.config import resolve
from jmls.studies.plan.schema import ConfigError
from jmls.studies.plan.sources import source_hash, sources_of, unused_by

HOME = Path(workflow.basedir)
ENVIRONMENT = str(HOME / "environment.yml")
PAPER_ROOTS = {"paper": "results", "quick_paper": "results/quick/paper"}
PRINT_FORMATS = (".png", ".pdf")

# Snakemake limits the threads of BLAS and OpenMP, but not numba's.
os.environ.update(NUMBA_NUM_THREADS="1")


def read_yaml(path):
    return yaml.load((HOME / path).read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


# `config` holds only the user's changes. A `configfile:` would merge them key by key, so that
# a shipped setting for one method would silently outrank the user's setting for all methods.
try:
    CONFIG = resolve(
        read_yaml("config/config.yaml"),
        config,
        read_yaml("workflow/schemas/config.schema.yaml"),
    )
except ConfigError as error:
    raise WorkflowError(f"Bad config. {error}") from None


wildcard_constraints:
    study=r"[\w-]+",
    method=r"[a-z-]+",
    arm=r"[0-9a-f]+",
    scenario=r"[0-9a-f]+",
    code=r"[0-9a-f]+",
    block=NAME_PATTERN,
    shape=r"\d+-\d+-\d+",
    root="|".join(PAPER_ROOTS.values()),


# Unlike Snakemake's own lock, this one dies with its process, so a killed run resumes unaided.
RUN_LOCK = FileLock(".snakemake/jmls.lock", thread_local=False)


onstart:
    try:
        RUN_LOCK.acquire(blocking=False)
    except Timeout:
        raise WorkflowError("Another run of the workflow is active in this folder.") from None


def study_targets(name):
    paper = paper_targets("quick_paper") if name == "quick" else []
    return [f"results/{name}/report.html", f"results/{name}/errors.csv", *paper]


def paper_targets(key):
    root, settings = PAPER_ROOTS[key], CONFIG.papers[key]
    studies = [settings["comparison_study"], settings["dynamics_study"]]
    return [
        f"{root}/report.html",
        *expand(f"{root}/figures/figure{{n}}{{end}}", n=["1", "2a", "2b"], end=PRINT_FORMATS),
        *expand("results/{name}/{file}", name=studies, file=["report.html", "errors.csv"]),
    ]


def default_targets(wildcards):
    """The studies that the user's config adds or changes, or else the paper."""
    in_paper = {CONFIG.papers["paper"][role] for role in ("comparison_study", "dynamics_study")}
    names = set(CONFIG.requested)
    paper = paper_targets("paper") if not names or names & in_paper or "paper" in config else []
    return paper + [target for name in sorted(names) for target in study_targets(name)]


@cache
def code_of(script, method=None):
    """A hash of the library's code that a script runs; for a fit, with that method."""
    skip = unused_by(method) if method else ()
    return source_hash(sources_of(HOME / "workflow" / "scripts" / script, skip))


def study_of(wildcards):
    if wildcards.study not in CONFIG.studies:
        raise WorkflowError(
            f"There is no study {wildcards.study!r}. The studies are {', '.join(CONFIG.studies)}."
        )
    return CONFIG.studies[wildcards.study]


def settings_of(wildcards):
    return study_of(wildcards).settings


def arm_of(wildcards):
    return next(arm for arm in study_of(wildcards).arms if arm.key == wildcards.arm)


def scenario_of(wildcards):
    arms = study_of(wildcards).arms
    return next(arm.scenario for arm in arms if arm.scenario_key == wildcards.scenario)


def n_seeds(wildcards):
    return len(block_seeds(wildcards.block))


@cache
def blocks_of(name):
    study, stored = CONFIG.studies[name], {}
    for arm in study.arms:
        folders = (Path("results", name, kind, arm.method, arm.key) for kind in ("fits", "scores"))
        stored[arm.key] = stored_blocks(*folders)
    return plan_blocks(study, stored, CONFIG.job_seconds)


def score_files(study):
    return [
        f"results/{study.name}/scores/{arm.method}/{arm.key}/{block}.npz"
        for arm in study.arms
        for block in blocks_of(study.name)[arm.key]
    ]


def data_file(wildcards):
    scenario = arm_of(wildcards).scenario_key
    return f"results/{wildcards.study}/data/{scenario}/{wildcards.block}.npz"


def kernel_file(arm):
    states, outputs, inputs = (
        arm.scenario[f"n_{size}"] for size in ("states", "outputs", "inputs")
    )
    if arm.scenario["autoregressive"]:
        inputs += outputs
    # The hash is in the name and not in `params`: Snakemake does not look for changes behind a
    # job that is to be rerun, nor follow an `ancient` input from it, so fits would stay stale.
    code = code_of("fit.py", arm.method)
    return f"results/.kernels/{arm.method}/{states}-{outputs}-{inputs}_{code}"


def memory(megabytes=lambda wildcards: 0):
    return lambda wildcards, attempt: demand.memory_request(megabytes(wildcards), attempt)


def minutes(seconds=lambda wildcards: 0):
    return lambda wildcards, attempt: demand.time_request(seconds(wildcards), attempt)


def paper_of(wildcards):
    key = next(key for key, root in PAPER_ROOTS.items() if root == wildcards.root)
    try:
        return CONFIG.paper(key)
    except ConfigError as error:
        raise WorkflowError(f"Bad config. {error}") from None


def comparison_of(wildcards):
    return CONFIG.studies[paper_of(wildcards)["comparison_study"]]


def dynamics_of(wildcards):
    return CONFIG.studies[paper_of(wildcards)["dynamics_study"]]


def rb_psaem_arm(study):
    return study.cells[0].arms["rb-psaem"]


def summary_files(study):
    names = ("config.yaml", "versions.json", "fits.csv", "summary.csv", "paired.csv", "curves.csv")
    return [f"results/{study.name}/{name}" for name in names]


def bode_run_files(wildcards):
    study, seed = dynamics_of(wildcards), paper_of(wildcards)["bode_seed"]
    arm = rb_psaem_arm(study)
    block = next(block for block in blocks_of(study.name)[arm.key] if seed in block_seeds(block))
    return {
        "fits": f"results/{study.name}/fits/{arm.method}/{arm.key}/{block}.npz",
        "data": f"results/{study.name}/data/{arm.scenario_key}/{block}.npz",
    }
