rule simulate:
    """Draw a system, its data and a start for each seed of a block."""
    output:
        "results/{study}/data/{scenario}/{block}.npz",
    log:
        "logs/{study}/simulate/{scenario}/{block}.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(lambda w: demand.data_mb(scenario_of(w), n_seeds(w))),
        runtime=minutes(lambda w: 3e-6 * n_seeds(w) * scenario_of(w)["n_steps"]),
    params:
        scenario=scenario_of,
        code=lambda w: code_of("simulate.py"),
    script:
        "../scripts/simulate.py"
