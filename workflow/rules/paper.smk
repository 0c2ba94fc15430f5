rule timing:
    """Time RB-PSAEM for growing T and N."""
    input:
        if_outdated("timing"),
        ancient(lambda w: kernel_file(rb_psaem_arm("comparison_study", w))),
    output:
        "{root}/timing.csv",
        recipe="{root}/recipes/timing.json",
    log:
        "logs/{root}/timing.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(lambda w: 1e-3 * max(paper_of(w)["timed_steps"])),
        runtime=minutes(lambda w: 1e-4 * max(paper_of(w)["timed_steps"])),
    params:
        plan=timing_plan,
        recipe=lambda w: as_text(
            timing_plan(w)
            | fit_recipe(rb_psaem_arm("comparison_study", w))
            | {"code": code_of("timing.py", "rb-psaem")}
        ),
    script:
        "../scripts/timing.py"


rule claims:
    """Measure the paper's claims on each system, and give the verdicts across systems."""
    input:
        if_outdated("claims"),
        unpack(lambda w: {role: score_files(study_in(role, w)) for role in ROLES}),
        timing="{root}/timing.csv",
    output:
        claims="{root}/claims.csv",
        systems="{root}/systems.csv",
        curves="{root}/figures/system_curves.csv",
        recipe="{root}/recipes/claims.json",
    log:
        "logs/{root}/claims.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(lambda w: demand.table_mb(study_in("comparison_repeats", w))),
        runtime=minutes(lambda w: demand.table_mb(study_in("comparison_repeats", w))),
    params:
        studies=lambda w: {
            role: (study_in(role, w).name, study_in(role, w).settings) for role in ROLES
        },
        recipe=recipe("claims.py", made_by("timing"), *map(tables_of, ROLES)),
    script:
        "../scripts/claims.py"


rule figure1:
    input:
        if_outdated("figure1"),
        lambda w: summary_files(study_in("comparison_study", w)),
    output:
        multiext("{root}/figures/figure1", *PRINT_FORMATS),
        recipe="{root}/recipes/figure1.json",
    log:
        "logs/{root}/figure1.log",
    priority: 20
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        recipe=recipe("figure1.py", tables_of("comparison_study")),
    script:
        "../scripts/figure1.py"


rule figure2a:
    input:
        if_outdated("figure2a"),
        lambda w: summary_files(study_in("dynamics_study", w)),
    output:
        multiext("{root}/figures/figure2a", *PRINT_FORMATS),
        recipe="{root}/recipes/figure2a.json",
    log:
        "logs/{root}/figure2a.log",
    priority: 20
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        recipe=recipe("figure2a.py", tables_of("dynamics_study")),
    script:
        "../scripts/figure2a.py"


rule figure2b:
    input:
        if_outdated("figure2b"),
        "{root}/figures/bode.csv",
    output:
        multiext("{root}/figures/figure2b", *PRINT_FORMATS),
        recipe="{root}/recipes/figure2b.json",
    log:
        "logs/{root}/figure2b.log",
    priority: 20
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        recipe=recipe("figure2b.py", made_by("bode_data")),
    script:
        "../scripts/figure2b.py"


rule system_figures:
    """Example 1 on all systems in one figure, and on each in a panel."""
    input:
        if_outdated("system_figures"),
        systems="{root}/systems.csv",
        curves="{root}/figures/system_curves.csv",
    output:
        multiext("{root}/figures/all_systems", *PRINT_FORMATS),
        multiext("{root}/figures/each_system", *PRINT_FORMATS),
        recipe="{root}/recipes/system_figures.json",
    log:
        "logs/{root}/system_figures.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        study=lambda w: paper_of(w)["comparison_repeats"],
        recipe=recipe("system_figures.py", made_by("claims")),
    script:
        "../scripts/system_figures.py"


rule report:
    input:
        if_outdated("report"),
        unpack(lambda w: {role: summary_files(study_in(role, w)) for role in ROLES}),
        unpack(lambda w: {name: f"{w.root}/figures/{name}.png" for name in FIGURES}),
        claims="{root}/claims.csv",
        systems="{root}/systems.csv",
        timing="{root}/timing.csv",
    output:
        page="{root}/report.html",
        text="{root}/report.txt",
        recipe="{root}/recipes/report.json",
    log:
        "logs/{root}/report.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        roles=ROLES,
        recipe=recipe(
            "report.py", *map(made_by, ("figure1", "figure2a", "figure2b", "system_figures"))
        ),
    script:
        "../scripts/report.py"
