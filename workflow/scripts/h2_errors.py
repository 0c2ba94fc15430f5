from jmls.studies.jobs.logs import logged
from jmls.studies.jobs.scoring import write_scores

with logged(snakemake):
    files = snakemake.input
    write_scores(snakemake.output[0], files.fits, files.data, snakemake.params.recipe)
