from jmls.studies.jobs.fits import write_fits
from jmls.studies.jobs.logs import logged

with logged(snakemake.log[0]):
    params = snakemake.params
    write_fits(snakemake.output[0], snakemake.input.data, params.method, params.settings)
