# Each stored result says which settings and code made it: a block within itself, and any other
# output in the record that is its rule's last output. That, not `.snakemake/` or a file's date,
# decides whether it is current.

from jmls.studies.plan.recipes import (
    as_text,
    code_of,
    data_recipe,
    fit_recipe,
    runs_recipe,
    score_recipe,
    stored_recipe,
)


def outdated_outputs(rule_name, wildcards):
    """The outputs of a job, if some exist that another recipe made."""
    proxy = getattr(rules, rule_name)
    paths = [str(pattern).format(**wildcards) for pattern in proxy.output]
    stored = any(map(os.path.exists, paths))
    return (
        paths if stored and stored_recipe(Path(paths[-1])) != proxy.params.recipe(wildcards) else []
    )


def if_outdated(rule_name):
    """An input function that adds no input, but has the job run if its outputs are outdated."""

    def check(wildcards):
        workflow.dag.forcefiles.update(outdated_outputs(rule_name, wildcards))
        return []

    return check


def data_for(rule_name):
    """A block's data. A copy may have made them newer than current fits, which then ignore that.

    Snakemake looks for no other reason to run a job behind one that runs, so wherever one of the
    two is outdated, the input must be an ordinary one.
    """

    def data(wildcards):
        own = dict(wildcards, scenario=arm_of(wildcards).scenario_key)
        outdated = outdated_outputs(rule_name, wildcards)
        source = "read_data" if arm_of(wildcards).is_measured else "simulate"
        outdated += outdated_outputs(source, Wildcards(fromdict=own))
        path = data_file(wildcards.study, arm_of(wildcards), wildcards.block)
        return path if outdated else ancient(path)

    return data


def recipe(script, *sources):
    """The recipe of what a script makes from the outputs of other recipes."""
    return lambda w: as_text({"code": code_of(script), "from": digest([s(w) for s in sources])})


def tables_recipe(study):
    return as_text(runs_recipe(study) | {"code": code_of("tables.py")})


def tables_of(role=None):
    """The recipe of a study's tables: those of the wildcard, or those with a role in the paper."""
    return lambda w: tables_recipe(study_in(role, w) if role else study_of(w))


def made_by(rule_name):
    return lambda wildcards: getattr(rules, rule_name).params.recipe(wildcards)


def kernels_for(rule_name, wildcards, study_name, arm):
    """The compiled kernels, unless the job is current: compiling for others must not rerun it."""
    is_stored = os.path.exists(str(getattr(rules, rule_name).output[-1]).format(**wildcards))
    if arm.is_own or arm.is_measured or (is_stored and not outdated_outputs(rule_name, wildcards)):
        return []
    return [ancient(kernel_files(study_name)[shape_of(arm)])]


def timed_kernels(wildcards):
    role = "comparison_study"
    return kernels_for(
        "timing", wildcards, paper_of(wildcards)[role], rb_psaem_arm(role, wildcards)
    )


def fit_inputs(wildcards):
    arm = arm_of(wildcards)
    rule_name = arm.method.replace("-", "_") if arm.method in METHODS_WITH_RULES else "own_method"
    if_outdated(rule_name)(wildcards)
    kernels = kernels_for(rule_name, wildcards, wildcards.study, arm)
    return {"data": data_for(rule_name)(wildcards), "kernels": kernels}
