from jmls.studies.findings.responses import bode_table
from jmls.studies.findings.tables import write_csv
from jmls.studies.jobs.logs import logged

with logged(snakemake.log[0]):
    table = bode_table(snakemake.input.fits, snakemake.input.data, snakemake.params.seed)
    write_csv(snakemake.output[0], [table])
