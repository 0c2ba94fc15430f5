rule timing:
    """Time RB-PSAEM for growing T and N."""
    input:
        ancient(lambda w: kernel_file(rb_psaem_arm(comparison_of(w)))),
    output:
        "{root}/timing.csv",
    log:
        "logs/{root}/timing.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(lambda w: 1e-3 * max(paper_of(w)["timed_steps"])),
        runtime=minutes(lambda w: 1e-4 * max(paper_of(w)["timed_steps"])),
    params:
        settings=lambda w: rb_psaem_arm(comparison_of(w)).settings,
        scenario=lambda w: rb_psaem_arm(comparison_of(w)).scenario,
        steps=lambda w: paper_of(w)["timed_steps"],
        particles=lambda w: paper_of(w)["timed_particles"],
        code=lambda w: code_of("timing.py", "rb-psaem"),
    script:
        "../scripts/timing.py"


rule claims:
    input:
        comparison=lambda w: score_files(comparison_of(w)),
        dynamics=lambda w: score_files(dynamics_of(w)),
        timing="{root}/timing.csv",
    output:
        "{root}/claims.csv",
    log:
        "logs/{root}/claims.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(lambda w: demand.table_mb(comparison_of(w))),
        runtime=minutes(lambda w: demand.table_mb(comparison_of(w))),
    params:
        comparison=lambda w: (comparison_of(w).name, comparison_of(w).settings),
        dynamics=lambda w: (dynamics_of(w).name, dynamics_of(w).settings),
        code=lambda w: code_of("claims.py"),
    script:
        "../scripts/claims.py"


rule figure1:
    input:
        lambda w: summary_files(comparison_of(w)),
    output:
        multiext("{root}/figures/figure1", *PRINT_FORMATS),
    log:
        "logs/{root}/figure1.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        code=lambda w: code_of("figure1.py"),
    script:
        "../scripts/figure1.py"


rule figure2a:
    input:
        lambda w: summary_files(dynamics_of(w)),
    output:
        multiext("{root}/figures/figure2a", *PRINT_FORMATS),
    log:
        "logs/{root}/figure2a.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        code=lambda w: code_of("figure2a.py"),
    script:
        "../scripts/figure2a.py"


rule figure2b:
    input:
        "{root}/figures/bode.csv",
    output:
        multiext("{root}/figures/figure2b", *PRINT_FORMATS),
    log:
        "logs/{root}/figure2b.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        code=lambda w: code_of("figure2b.py"),
    script:
        "../scripts/figure2b.py"


rule report:
    input:
        comparison=lambda w: summary_files(comparison_of(w)),
        dynamics=lambda w: summary_files(dynamics_of(w)),
        figure1="{root}/figures/figure1.png",
        figure2a="{root}/figures/figure2a.png",
        figure2b="{root}/figures/figure2b.png",
        claims="{root}/claims.csv",
        timing="{root}/timing.csv",
    output:
        "{root}/report.html",
    log:
        "logs/{root}/report.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        settings=paper_of,
        code=lambda w: code_of("report.py"),
    script:
        "../scripts/report.py"
