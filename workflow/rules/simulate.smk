rule simulate:
    """Draw a system, its data and a start for each seed of a block."""
    input:
        if_outdated("simulate"),
    output:
        "results/{study}/data/{scenario}/{block}.npz",
    log:
        "logs/{study}/simulate/{scenario}/{block}.log",
    priority: urgency(2)
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(lambda w: demand.data_mb(scenario_of(w), n_seeds(w))),
        runtime=minutes(lambda w: 3e-6 * n_seeds(w) * scenario_of(w)["n_steps"]),
    params:
        scenario=scenario_of,
        recipe=lambda w: as_text(data_recipe(scenario_of(w))),
    script:
        "../scripts/simulate.py"
