rule timing:
    """Time RB-PSAEM for growing T and N."""
    input:
        recipe_file("timing"),
        timed_kernels,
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
        recipe_file("claims"),
        unpack(claim_scores),
        timing="{root}/timing.csv",
    output:
        claims="{root}/claims.csv",
        systems="{root}/systems.csv",
        particles="{root}/particles.csv",
        curves="{root}/figures/system_curves.csv",
        budgets="{root}/budgets.csv",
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
        studies=claim_studies,
        recipe=recipe(
            "claims.py",
            made_by("timing"),
            *map(tables_of, CLAIM_ROLES),
            lambda w: [tables_recipe(many_particles_in(role, w)) for role in PARTICLE_ROLES],
        ),
    script:
        "../scripts/claims.py"


rule figure1:
    input:
        recipe_file("figure1"),
        lambda w: summary_files(study_in("comparison_study", w)),
        lambda w: f"results/{paper_of(w)['comparison_study']}/errors.csv",
    output:
        *figure("{root}/figures/figure1", PAPER_CATEGORY),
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
        recipe_file("figure2a"),
        lambda w: summary_files(study_in("dynamics_study", w)),
    output:
        *figure("{root}/figures/figure2a", PAPER_CATEGORY),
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
        recipe_file("figure2b"),
        bode="{root}/figures/bode.csv",
    output:
        *figure("{root}/figures/figure2b", PAPER_CATEGORY),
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
    """Draw Example 1 on all systems in one figure, on each in a panel, and against the budget."""
    input:
        recipe_file("system_figures"),
        systems="{root}/systems.csv",
        curves="{root}/figures/system_curves.csv",
        budgets="{root}/budgets.csv",
    output:
        *figure("{root}/figures/all_systems", PAPER_CATEGORY),
        *figure("{root}/figures/each_system", PAPER_CATEGORY),
        *figure("{root}/figures/budget", PAPER_CATEGORY),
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


rule method_tables:
    """Tabulate each method's error and likelihood against CPU time, and at the end."""
    input:
        recipe_file("method_tables"),
        unpack(method_blocks),
        scores=lambda w: score_files(study_in("methods_study", w)),
    output:
        outcomes="{root}/methods.csv",
        curves="{root}/figures/method_curves.csv",
        recipe="{root}/recipes/method_tables.json",
    log:
        "logs/{root}/method_tables.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(lambda w: demand.table_mb(study_in("methods_study", w))),
        runtime=minutes(lambda w: 60 + 10 * demand.table_mb(study_in("methods_study", w))),
    params:
        study=lambda w: (paper_of(w)["methods_study"], study_in("methods_study", w).settings),
        recipe=recipe("method_tables.py", tables_of("methods_study")),
    script:
        "../scripts/method_tables.py"


rule method_figure:
    input:
        recipe_file("method_figure"),
        tables=lambda w: summary_files(study_in("methods_study", w)),
        outcomes="{root}/methods.csv",
        curves="{root}/figures/method_curves.csv",
    output:
        *figure("{root}/figures/methods", PAPER_CATEGORY),
        recipe="{root}/recipes/method_figure.json",
    log:
        "logs/{root}/method_figure.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        recipe=recipe("method_figure.py", made_by("method_tables")),
    script:
        "../scripts/method_figure.py"


rule report:
    input:
        recipe_file("report"),
        unpack(lambda w: {role: summary_files(study_in(role, w)) for role in ROLES}),
        unpack(lambda w: {name: f"{w.root}/figures/{name}.png" for name in FIGURES}),
        claims="{root}/claims.csv",
        systems="{root}/systems.csv",
        timing="{root}/timing.csv",
        outcomes="{root}/methods.csv",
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
            "report.py",
            *map(made_by, ("figure1", "figure2a", "figure2b", "system_figures", "method_figure")),
        ),
    script:
        "../scripts/report.py"
