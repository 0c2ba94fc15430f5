# Other authors' experiments, whose code is in workflow/published/.

PUBLISHED_STUDIES = [name for name in SHIPPED["studies"] if name.startswith("published-")]


# A user's study of that name outranks this target.
if "published" not in CONFIG.studies:

    rule published:
        input:
            lambda w: ends_with("results/published/published.html"),


rule published_report:
    input:
        recipe_file("published_report"),
        summaries=[f"results/{name}/summary.csv" for name in PUBLISHED_STUDIES],
    output:
        table="results/published/published.csv",
        page="results/published/published.html",
        text="results/published/published.txt",
        recipe="results/published/recipes/published_report.json",
    log:
        "logs/published/published_report.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        studies=PUBLISHED_STUDIES,
        recipe=recipe("published_report.py", *map(tables_named, PUBLISHED_STUDIES)),
    script:
        "../scripts/published_report.py"
