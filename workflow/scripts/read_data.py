from jmls.studies.jobs.datasets import write_measurements
from jmls.studies.jobs.logs import logged
from jmls.studies.plan.blocks import block_seeds
from jmls.studies.plan.measured import read_split

with logged(snakemake):
    scenario, seeds = snakemake.params.scenario, block_seeds(snakemake.wildcards.block)
    split = read_split(scenario["data"])
    write_measurements(snakemake.output[0], scenario, seeds, split, snakemake.params.recipe)
