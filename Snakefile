from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/analyse.smk"
include: "workflow/rules/study.smk"
include: "workflow/rules/paper.smk"


rule all:
    default_target: True
    input:
        default_targets,


rule paper:
    input:
        paper_targets("paper"),


# The studies of `auto` take hours, so they run only by name.
rule studies:
    input:
        [study_targets(s.name) for s in CONFIG.studies.values() if "auto" not in s.methods],


# Each study is a target by its name.
for study_name in CONFIG.studies:
    if not workflow.is_rule(study_name):

        rule:
            name:
                study_name
            input:
                study_targets(study_name),
