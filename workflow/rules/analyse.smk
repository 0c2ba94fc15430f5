rule h2_errors:
    """Score each stored iterate of a block. On a cluster this rides in the fits' job."""
    input:
        fits="results/{study}/fits/{method}/{arm}/{block}.npz",
        data=data_file,
    output:
        "results/{study}/scores/{method}/{arm}/{block}.npz",
    log:
        "logs/{study}/h2_errors/{method}/{arm}/{block}.log",
    group:
        "fits"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(lambda w: 0.1 * n_seeds(w)),
        runtime=minutes(lambda w: 0.05 * n_seeds(w)),
    params:
        code=lambda w: code_of("h2_errors.py"),
    script:
        "../scripts/h2_errors.py"


rule bode_data:
    input:
        unpack(bode_run_files),
    output:
        "{root}/figures/bode.csv",
    log:
        "logs/{root}/bode_data.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        seed=lambda w: paper_of(w)["bode_seed"],
        code=lambda w: code_of("bode_data.py"),
    script:
        "../scripts/bode_data.py"
