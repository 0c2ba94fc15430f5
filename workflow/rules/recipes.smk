# Each stored result has a recipe, which says which settings and code made it. A block holds its own
# recipe; any other rule writes it to its last output. The recipe, not `.snakemake/` or a file's
# date, decides whether a result is current. Snakemake learns of it through a trigger file that is
# an input of each job.

from os.path import getmtime

from jmls.studies.plan.blocks import holds_only_failures
from jmls.studies.plan.recipes import (
    as_text,
    code_of,
    current_recipe,
    data_recipe,
    fit_recipe,
    runs_recipe,
    score_recipe,
)
from jmls.studies.running.triggers import trigger_file


def outputs_of(rule_name, wildcards):
    return [str(pattern).format(**wildcards) for pattern in getattr(rules, rule_name).output]


def outdated_outputs(rule_name, wildcards):
    """Return a job's existing outputs if they must be made again, and otherwise none."""
    paths = outputs_of(rule_name, wildcards)
    stored = list(filter(os.path.exists, paths))
    if not stored or current_recipe(Path(paths[-1])) != made_by(rule_name)(wildcards):
        return stored
    holds_fits = rule_name in ("own_method", "h2_errors")
    return stored if holds_fits and wildcards.arm in failed_arms(wildcards.study) else []


@cache
def failed_arms(name):
    """Return the keys of the arms whose function raised an exception on every seed.

    They are tried again, as the cause may be one that no recipe records, like a missing package.
    """
    scores = results() / name / "scores"
    return {
        arm.key
        for arm in study_named(name).arms
        if arm.is_own
        and all(
            holds_only_failures(scores / arm.method / arm.key / f"{block}.npz")
            for block in blocks_of(name)[arm.key]
        )
    }


def recipe_file(rule_name):
    """Return an input function for a trigger file that is newer than outdated outputs."""

    def file(wildcards):
        outdated = outdated_outputs(rule_name, wildcards)
        if outdated:
            refuse_to_pass_off(outdated[0])
        output, recipe = outputs_of(rule_name, wildcards)[-1], made_by(rule_name)(wildcards)
        path = local(trigger_file(output, recipe, outdated))
        return path if outdated else ancient(path)

    return file


def refuse_to_pass_off(outdated):
    """Stop if `--touch` or `--report` would present an outdated result as current."""
    asked = {
        "--touch cannot make it current": workflow.touch,
        "--report would show it as current": "--report" in (a.split("=")[0] for a in sys.argv),
    }
    if consequence := next(filter(asked.get, asked), None):
        refuse(
            f"{outdated} says that other settings or code made it, and {consequence}. "
            "Run the workflow to compute it again."
        )


def in_results(path):
    return results() / Path(path).relative_to("results")


def harmless(path, rule_name, wildcards):
    """Return an input, marked `ancient` where it would needlessly rerun a current job.

    That is where the input is absent, or newer than the output, as after a copy. It is not marked
    otherwise: Snakemake looks for no other reason to run a job downstream of one that runs, and
    does not follow an ancient input, so it could leave an outdated result standing.
    """
    output, own = outputs_of(rule_name, wildcards)[-1], in_results(path)
    is_older = own.exists() and os.path.exists(output) and getmtime(own) <= getmtime(output)
    return path if is_older or outdated_outputs(rule_name, wildcards) else ancient(path)


def data_for(rule_name):
    """Return an input function for a block's data."""

    def data(wildcards):
        arm = arm_of(wildcards)
        path = data_file(wildcards.study, arm, wildcards.block)
        own = Wildcards(wildcards.items(), scenario=arm.scenario_key)
        is_outdated = outdated_outputs("read_data" if arm.is_measured else "simulate", own)
        return path if is_outdated else harmless(path, rule_name, wildcards)

    return data


def recipe(script, *sources):
    """Return a function that gives the recipe of a script's outputs from those of its `sources`."""
    return lambda w: as_text({"code": code_of(script), "from": digest([s(w) for s in sources])})


def tables_recipe(study):
    return as_text(runs_recipe(study) | {"code": code_of("tables.py")})


def tables_of(role=None):
    """Return a function that gives the recipe of a study's tables.

    The study is the one with this `role` in the paper, or else that of the wildcard.
    """
    return lambda w: tables_recipe(study_in(role, w) if role else study_of(w))


def made_by(rule_name):
    """Return a function that gives the recipe of a rule's job."""
    return lambda wildcards: getattr(rules, rule_name).params.recipe(wildcards)


def kernels_for(rule_name, wildcards, study_name, arm):
    """Return the marker file of the compiled kernels as a list of inputs, if the job needs it.

    Compiling the kernels for other jobs must not rerun a job that is current.
    """
    if arm.is_own or arm.is_measured:
        return []
    path = kernel_file(study_name, arm)
    is_stored = os.path.exists(outputs_of(rule_name, wildcards)[-1])
    is_current = is_stored and not outdated_outputs(rule_name, wildcards)
    is_unneeded = is_current and not in_results(path).exists()
    return [] if is_unneeded else [harmless(path, rule_name, wildcards)]


def timed_kernels(wildcards):
    role = "comparison_study"
    return kernels_for(
        "timing", wildcards, paper_of(wildcards)[role], rb_psaem_arm(role, wildcards)
    )


def fit_inputs(wildcards):
    arm = arm_of(wildcards)
    rule_name = arm.method.replace("-", "_") if arm.method in METHODS_WITH_RULES else "own_method"
    return {
        "recipe": recipe_file(rule_name)(wildcards),
        "data": data_for(rule_name)(wildcards),
        "kernels": kernels_for(rule_name, wildcards, wildcards.study, arm),
    }
