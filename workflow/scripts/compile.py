from jmls.studies.jobs.fits import prepare
from jmls.studies.jobs.logs import logged

with logged(snakemake.log[0]):
    prepare(snakemake.wildcards.method, *map(int, snakemake.wildcards.shape.split("-")))
