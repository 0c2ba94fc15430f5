rule tables:
    """Gather a study's scores into tables, and save its config, user code and versions."""
    input:
        recipe_file("tables"),
        scores=lambda w: score_files(study_of(w)),
    output:
        errors="results/{study}/errors.csv",
        metric_curves="results/{study}/metric_curves.csv",
        fits="results/{study}/fits.csv",
        summary="results/{study}/summary.csv",
        paired="results/{study}/paired.csv",
        curves="results/{study}/curves.csv",
        coverage="results/{study}/coverage.csv",
        # It may be the config of this very run, so it must not be deleted before the job.
        config=update("results/{study}/config.yaml"),
        versions="results/{study}/versions.json",
        recipe="results/{study}/recipes/tables.json",
    log:
        "logs/{study}/tables.log",
    priority: urgency(3)
    localrule: IS_LIGHT
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(lambda w: demand.GATHER_MB),
        runtime=minutes(lambda w: demand.gather_seconds(study_of(w))),
    params:
        settings=lambda w: study_of(w).settings,
        recipe=tables_of(),
    script:
        "../scripts/tables.py"


rule convergence_figure:
    input:
        recipe_file("convergence_figure"),
        lambda w: summary_files(study_of(w)),
    output:
        *figure("results/{study}/figures/convergence"),
        recipe="results/{study}/recipes/convergence_figure.json",
    log:
        "logs/{study}/convergence_figure.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        recipe=recipe("study_figure.py", tables_of()),
    script:
        "../scripts/study_figure.py"


use rule convergence_figure as outcome_figure with:
    input:
        recipe_file("outcome_figure"),
        lambda w: summary_files(study_of(w)),
    output:
        *figure("results/{study}/figures/outcome"),
        recipe="results/{study}/recipes/outcome_figure.json",
    log:
        "logs/{study}/outcome_figure.log",
    localrule: True


use rule convergence_figure as metric_figure with:
    input:
        recipe_file("metric_figure"),
        lambda w: summary_files(study_of(w)),
    output:
        *figure("results/{study}/figures/{metric}", caption="metric"),
        recipe="results/{study}/recipes/metrics/{metric}.json",
    log:
        "logs/{study}/metric_figure/{metric}.log",
    localrule: True


use rule convergence_figure as metric_convergence_figure with:
    input:
        recipe_file("metric_convergence_figure"),
        lambda w: summary_files(study_of(w)),
    output:
        *figure("results/{study}/figures/{metric}-convergence", caption="metric_convergence"),
        recipe="results/{study}/recipes/metrics/{metric}-convergence.json",
    log:
        "logs/{study}/metric_convergence_figure/{metric}.log",
    localrule: True


use rule convergence_figure as sweep_figure with:
    input:
        recipe_file("sweep_figure"),
        lambda w: summary_files(study_of(w)),
    output:
        *figure("results/{study}/figures/{metric}-sweep-{setting}", caption="sweep"),
        recipe="results/{study}/recipes/metrics/{metric}-sweep-{setting}.json",
    log:
        "logs/{study}/sweep_figure/{metric}-{setting}.log",
    localrule: True


rule study_report:
    input:
        recipe_file("study_report"),
        tables=lambda w: summary_files(study_of(w)),
        figures=study_figures,
    output:
        page="results/{study}/report.html",
        text="results/{study}/report.txt",
        latex="results/{study}/summary.tex",
        recipe="results/{study}/recipes/study_report.json",
    log:
        "logs/{study}/report.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        recipe=recipe("study_report.py", made_by("convergence_figure")),
    script:
        "../scripts/study_report.py"
