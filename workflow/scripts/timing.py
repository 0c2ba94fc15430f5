from jmls.studies.findings.csv_files import write_csv
from jmls.studies.jobs.logs import logged
from jmls.studies.jobs.timing import timing_table

with logged(snakemake):
    write_csv(snakemake.output[0], [timing_table(**snakemake.params.plan)])
