rule simulate:
    """Draw a system, its data and a start for each seed of a block."""
    input:
        recipe_file("simulate"),
    output:
        "results/{study}/data/{scenario}/{block}.npz",
    log:
        "logs/{study}/simulate/{scenario}/{block}.log",
    priority: urgency(2)
    localrule: IS_LIGHT
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(lambda w: demand.data_mb(arm_on(w), n_seeds(w))),
        runtime=minutes(lambda w: 3e-6 * n_seeds(w) * sized(arm_on(w))["n_steps"]),
    params:
        scenario=lambda w: arm_on(w).scenario,
        # Snakemake compares no parameter that takes `output`, so other seeds draw nothing again.
        sample_seed=lambda w, output: arm_on(w).sample_seed,
        recipe=lambda w: as_text(data_recipe(arm_on(w))),
    script:
        "../scripts/simulate.py"


rule read_data:
    """Read a study's table files, and split their rows into those to fit and those to score."""
    input:
        recipe_file("read_data"),
    output:
        "results/{study}/measured/{scenario}/{block}.npz",
    log:
        "logs/{study}/read_data/{scenario}/{block}.log",
    priority: urgency(2)
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(lambda w: demand.data_mb(arm_on(w), 10)),
        runtime=minutes(),
    params:
        scenario=lambda w: arm_on(w).scenario,
        recipe=lambda w: as_text(data_recipe(arm_on(w))),
    script:
        "../scripts/read_data.py"
