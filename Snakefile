# The workflow is workflow/Snakefile. An included rule cannot be the first, so `all` stands here too.
rule all:
    input:
        lambda w: default_targets(w),


include: "workflow/Snakefile"
