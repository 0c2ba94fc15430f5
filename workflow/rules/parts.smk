# Two experiments that use the algorithm's parts. Their code is in workflow/methods/.

from jmls.studies.plan.recipes import code_of_experiment

MEASURE_MIXING = "workflow/methods/mixing.py:measure"
GIBBS_STUDY = "example1"
RUN_GIBBS = "workflow/methods/particle_gibbs.py:beside_information"


# A user's study of either name outranks these targets.
if "mixing" not in CONFIG.studies:

    rule mixing:
        input:
            lambda w: [f"results/{name}/report.html" for name in MIXING_STUDIES],
            lambda w: ends_with("results/mixing/mixing.html"),


if "gibbs" not in CONFIG.studies:

    rule gibbs:
        input:
            lambda w: ends_with("results/gibbs/gibbs.html"),


rule mixing_chains:
    """Run each sampler on the true models and the data of one case."""
    input:
        recipe_file("mixing_chains"),
        tables=lambda w: summary_files(study_named(MIXING_STUDIES[0])),
    output:
        "results/mixing/chains/{place}.csv",
        recipe="results/mixing/recipes/mixing_chains/{place}.json",
    log:
        "logs/mixing/chains/{place}.log",
    wildcard_constraints:
        place=r"\d+",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(lambda w: 500),
        runtime=minutes(lambda w: 120 + 10 * len(study_named(MIXING_STUDIES[0]).seeds)),
    params:
        function=MEASURE_MIXING,
        arguments=lambda w: {"case": mixing_cases()[int(w.place)]},
        recipe=recipe(
            "experiment.py",
            tables_named(MIXING_STUDIES[0]),
            lambda w: [w.place, code_of_experiment(MEASURE_MIXING)],
        ),
    script:
        "../scripts/experiment.py"


rule mixing_report:
    input:
        recipe_file("mixing_report"),
        chains=lambda w: under_each_case(lambda own: f"results/mixing/chains/{own.place}.csv"),
        equal_time=lambda w: summary_files(study_named(MIXING_STUDIES[0])),
        equal_iterations=lambda w: summary_files(study_named(MIXING_STUDIES[1])),
    output:
        *figure("results/mixing/mixing", "Mixing"),
        table="results/mixing/mixing.csv",
        page="results/mixing/mixing.html",
        text="results/mixing/mixing.txt",
        recipe="results/mixing/recipes/mixing_report.json",
    log:
        "logs/mixing/mixing_report.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        recipe=recipe(
            "mixing_report.py",
            lambda w: under_each_case(made_by("mixing_chains")),
            tables_named(MIXING_STUDIES[1]),
        ),
    script:
        "../scripts/mixing_report.py"


rule gibbs_intervals:
    """Sample the posterior for the data of Figure 1."""
    input:
        recipe_file("gibbs_intervals"),
        tables=lambda w: summary_files(study_named(GIBBS_STUDY)),
    output:
        "results/gibbs/gibbs.csv",
        recipe="results/gibbs/recipes/gibbs_intervals.json",
    log:
        "logs/gibbs/gibbs_intervals.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(lambda w: 500),
        runtime=minutes(lambda w: 300),
    params:
        function=RUN_GIBBS,
        arguments={},
        recipe=recipe(
            "experiment.py", tables_named(GIBBS_STUDY), lambda w: code_of_experiment(RUN_GIBBS)
        ),
    script:
        "../scripts/experiment.py"


rule gibbs_report:
    input:
        recipe_file("gibbs_report"),
        table="results/gibbs/gibbs.csv",
    output:
        page="results/gibbs/gibbs.html",
        text="results/gibbs/gibbs.txt",
        recipe="results/gibbs/recipes/gibbs_report.json",
    log:
        "logs/gibbs/gibbs_report.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        recipe=recipe("gibbs_report.py", made_by("gibbs_intervals")),
    script:
        "../scripts/gibbs_report.py"
