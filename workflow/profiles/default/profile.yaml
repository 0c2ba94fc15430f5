# What `jmls reproduce` and `make` tell Snakemake.
scheduler: greedy
# Each result says itself which settings and code made it, so Snakemake's own notes are not asked.
rerun-triggers: [mtime]
rerun-incomplete: true
# The workflow takes a lock of its own, which a killed run does not leave behind.
nolock: true
