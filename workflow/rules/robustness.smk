# Each condition is a `root` of the rules `timing` and `claims`, with studies of its own.


rule robustness:
    input:
        robustness_targets,


rule robustness_figures:
    """Tabulate and draw the verdicts under all conditions, and draw the margin by budget."""
    input:
        recipe_file("robustness_figures"),
        claims=expand("{root}/claims.csv", root=CONDITIONS.values()),
        budgets=expand("{root}/budgets.csv", root=["results", *OTHER_BUDGETS]),
    output:
        *figure("results/robustness/figures/verdicts", "Robustness"),
        *figure("results/robustness/figures/budget", "Robustness"),
        claims="results/robustness/claims.csv",
        recipe="results/robustness/recipes/robustness_figures.json",
    log:
        "logs/robustness/figures.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        conditions=list(CONDITIONS),
        recipe=recipe(
            "robustness_figures.py",
            lambda w: [*CONDITIONS, *under_each_condition(made_by("claims"))],
        ),
    script:
        "../scripts/robustness_figures.py"


rule robustness_report:
    input:
        recipe_file("robustness_report"),
        unpack(compared_tables),
        claims="results/robustness/claims.csv",
        verdicts="results/robustness/figures/verdicts.png",
        budget="results/robustness/figures/budget.png",
    output:
        page="results/robustness/report.html",
        text="results/robustness/report.txt",
        recipe="results/robustness/recipes/robustness_report.json",
    log:
        "logs/robustness/report.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        recipe=recipe("robustness_report.py", made_by("robustness_figures")),
    script:
        "../scripts/robustness_report.py"
