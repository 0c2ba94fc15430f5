rule tables:
    """Gather a study's scores into its tables, beside its resolved config and the versions."""
    input:
        lambda w: score_files(study_of(w)),
    output:
        errors="results/{study}/errors.csv",
        fits="results/{study}/fits.csv",
        summary="results/{study}/summary.csv",
        paired="results/{study}/paired.csv",
        curves="results/{study}/curves.csv",
        config="results/{study}/config.yaml",
        versions="results/{study}/versions.json",
    log:
        "logs/{study}/tables.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(lambda w: demand.table_mb(study_of(w))),
        runtime=minutes(lambda w: demand.table_mb(study_of(w))),
    params:
        settings=settings_of,
        code=lambda w: code_of("tables.py"),
    script:
        "../scripts/tables.py"


rule convergence_figure:
    input:
        lambda w: summary_files(study_of(w)),
    output:
        multiext("results/{study}/figures/convergence", *PRINT_FORMATS),
    log:
        "logs/{study}/convergence_figure.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        draw="convergence_figure",
        code=lambda w: code_of("study_figure.py"),
    script:
        "../scripts/study_figure.py"


use rule convergence_figure as outcome_figure with:
    output:
        multiext("results/{study}/figures/outcome", *PRINT_FORMATS),
    log:
        "logs/{study}/outcome_figure.log",
    localrule: True
    params:
        draw="outcome_figure",
        code=lambda w: code_of("study_figure.py"),


rule study_report:
    input:
        tables=lambda w: summary_files(study_of(w)),
        convergence="results/{study}/figures/convergence.png",
        outcome="results/{study}/figures/outcome.png",
    output:
        "results/{study}/report.html",
    log:
        "logs/{study}/report.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        code=lambda w: code_of("study_report.py"),
    script:
        "../scripts/study_report.py"
