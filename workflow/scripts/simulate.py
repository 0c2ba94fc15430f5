from jmls.studies.blocks import block_seeds
from jmls.studies.datasets import write_problems
from jmls.studies.logs import logged

with logged(snakemake.log[0]):
    seeds = block_seeds(snakemake.wildcards.block)
    write_problems(snakemake.output[0], snakemake.params.scenario, seeds)
