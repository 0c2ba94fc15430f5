from jmls.studies.jobs.logs import logged
from jmls.studies.jobs.scoring import write_scores

with logged(snakemake.log[0]):
    write_scores(snakemake.output[0], snakemake.input.fits, snakemake.input.data)
