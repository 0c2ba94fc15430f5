from jmls.studies.jobs.datasets import write_problems
from jmls.studies.jobs.logs import logged
from jmls.studies.plan.blocks import block_seeds

with logged(snakemake):
    params, seeds = snakemake.params, block_seeds(snakemake.wildcards.block)
    write_problems(snakemake.output[0], params.scenario, seeds, params.recipe, params.sample_seed)
