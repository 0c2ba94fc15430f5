from jmls.studies.jobs.fits import prepare
from jmls.studies.jobs.logs import logged

with logged(snakemake):
    prepare(snakemake.wildcards.method, *map(int, snakemake.wildcards.shape.split("-")))
