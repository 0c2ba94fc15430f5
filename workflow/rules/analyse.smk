rule h2_errors:
    """Compute a block's H2 errors and metrics. On a cluster, this shares the fits' job."""
    input:
        recipe_file("h2_errors"),
        fits="results/{study}/fits/{method}/{arm}/{block}.npz",
        data=data_for("h2_errors"),
    output:
        "results/{study}/scores/{method}/{arm}/{block}.npz",
    log:
        "logs/{study}/h2_errors/{method}/{arm}/{block}.log",
    priority: urgency(3)
    group:
        "fits"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(lambda w: demand.score_mb(arm_of(w), n_seeds(w))),
        runtime=minutes(lambda w: n_seeds(w) * demand.score_seconds(arm_of(w))),
    params:
        metrics=lambda w: arm_of(w).metrics,
        scenario=lambda w: arm_of(w).scenario,
        with_curves=lambda w: arm_of(w).metric_curves,
        with_h2_error=lambda w: arm_of(w).has_h2_error,
        pasts=lambda w: arm_of(w).compared_pasts,
        recipe=lambda w: as_text(score_recipe(arm_of(w))),
    script:
        "../scripts/h2_errors.py"


rule bode_data:
    input:
        recipe_file("bode_data"),
        unpack(bode_run_files),
    output:
        "{root}/figures/bode.csv",
        recipe="{root}/recipes/bode_data.json",
    log:
        "logs/{root}/bode_data.log",
    priority: 20
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        seeds=bode_seeds,
        recipe=recipe("bode_data.py", bode_seeds, tables_of("dynamics_study")),
    script:
        "../scripts/bode_data.py"
