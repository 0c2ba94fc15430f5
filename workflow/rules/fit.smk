rule compile:
    """Fill the kernel cache once for a shape and some methods, before any of their fits starts."""
    output:
        touch("results/.kernels/{study}/{shape}_{code}"),
    log:
        "logs/compile/{study}/{shape}_{code}.log",
    priority: urgency(9)
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(lambda w: 500),
        runtime=minutes(lambda w: 120),
    params:
        methods=lambda w, output: methods_to_compile(w),
    script:
        "../scripts/compile.py"


rule rb_psaem:
    """Fit each seed of a block."""
    input:
        unpack(fit_inputs),
    output:
        "results/{study}/fits/rb-psaem/{arm}/{block}.npz",
    log:
        "logs/{study}/rb-psaem/{arm}/{block}.log",
    # The figures' fits go before any figure is drawn, so that the last one does not run alone.
    priority: urgency(1, lead=20)
    group:
        "fits"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(lambda w: demand.fit_mb(arm_of(w), n_seeds(w))),
        runtime=minutes(lambda w: n_seeds(w) * demand.fit_seconds(arm_of(w))),
    params:
        method=lambda w: arm_of(w).method,
        settings=lambda w: arm_of(w).settings,
        cpu_seconds=lambda w: arm_of(w).cpu_seconds,
        recipe=lambda w: as_text(fit_recipe(arm_of(w))),
        # Snakemake compares no parameter that takes `output`, so more seeds refit nothing.
        study_seeds=lambda w, output: study_of(w).seeds[: n_seeds(w) + 1],
    script:
        "../scripts/fit.py"


use rule rb_psaem as psaem with:
    output:
        "results/{study}/fits/psaem/{arm}/{block}.npz",
    log:
        "logs/{study}/psaem/{arm}/{block}.log",


use rule rb_psaem as psem with:
    output:
        "results/{study}/fits/psem/{arm}/{block}.npz",
    log:
        "logs/{study}/psem/{arm}/{block}.log",


use rule rb_psaem as limit with:
    output:
        "results/{study}/fits/limit/{arm}/{block}.npz",
    log:
        "logs/{study}/limit/{arm}/{block}.log",


use rule rb_psaem as auto with:
    output:
        "results/{study}/fits/auto/{arm}/{block}.npz",
    log:
        "logs/{study}/auto/{arm}/{block}.log",


use rule rb_psaem as from_truth with:
    output:
        "results/{study}/fits/from-truth/{arm}/{block}.npz",
    log:
        "logs/{study}/from-truth/{arm}/{block}.log",


use rule rb_psaem as em with:
    output:
        "results/{study}/fits/em/{arm}/{block}.npz",
    log:
        "logs/{study}/em/{arm}/{block}.log",


use rule rb_psaem as refine with:
    output:
        "results/{study}/fits/refine/{arm}/{block}.npz",
    log:
        "logs/{study}/refine/{arm}/{block}.log",


# These come first, so that a function that does not work stops the run at once.
use rule rb_psaem as own_method with:
    output:
        "results/{study}/fits/{own}/{arm}/{block}.npz",
    log:
        "logs/{study}/{own}/{arm}/{block}.log",
    wildcard_constraints:
        own=f"(?!(?:{'|'.join(METHODS_WITH_RULES)})/){OWN_METHOD_PATTERN}",
    priority: 30
