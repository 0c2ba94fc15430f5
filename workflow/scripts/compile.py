from jmls.studies.jobs.fits import prepare
from jmls.studies.jobs.logs import logged

with logged(snakemake):
    for method in snakemake.params.methods:
        prepare(method, *map(int, snakemake.wildcards.shape.split("-")))
