from jmls.studies.logs import logged
from jmls.studies.responses import bode_table
from jmls.studies.tables import write_table

with logged(snakemake.log[0]):
    table = bode_table(snakemake.input.fits, snakemake.input.data, snakemake.params.seed)
    write_table(snakemake.output[0], [table])
