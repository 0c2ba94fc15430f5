from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/recipes.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/analyse.smk"
include: "workflow/rules/study.smk"
include: "workflow/rules/paper.smk"


if CONFIG.conditions:

    include: "workflow/rules/robustness.smk"


rule all:
    default_target: True
    input:
        default_targets,


rule paper:
    input:
        lambda w: paper_targets("paper"),


# The studies of `auto` and `from-truth` take long, so they run only by name.
rule studies:
    input:
        lambda w: [
            target
            for study in CONFIG.studies.values()
            if not {AUTO, FROM_TRUTH} & set(study.methods)
            for target in study_targets(study.name)
        ],


# Each study is a target by its name, and so is each family of studies.
for target_name, members in named_targets().items():
    if not workflow.is_rule(target_name):

        rule:
            name:
                target_name
            input:
                lambda w, names=members: [t for name in names for t in study_targets(name)],
