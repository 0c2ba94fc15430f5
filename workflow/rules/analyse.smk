rule h2_errors:
    """Score each stored iterate of a block. On a cluster this rides in the fits' job."""
    input:
        if_outdated("h2_errors"),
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
        mem_mb=memory(lambda w: 0.1 * n_seeds(w)),
        runtime=minutes(lambda w: 0.05 * n_seeds(w)),
    params:
        recipe=lambda w: as_text(score_recipe(arm_of(w))),
    script:
        "../scripts/h2_errors.py"


rule bode_data:
    input:
        if_outdated("bode_data"),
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
