from jmls.studies.findings.csv_files import write_csv
from jmls.studies.findings.responses import bode_table
from jmls.studies.jobs.logs import logged

with logged(snakemake):
    blocks = zip(snakemake.input.fits, snakemake.input.data, strict=True)
    table = bode_table(blocks, snakemake.params.seeds)
    write_csv(snakemake.output[0], [table])
