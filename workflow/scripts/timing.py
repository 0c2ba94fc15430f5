from jmls.studies.findings.tables import write_csv
from jmls.studies.jobs.logs import logged
from jmls.studies.jobs.timing import timing_table

with logged(snakemake.log[0]):
    params = snakemake.params
    table = timing_table(params.scenario, params.settings, params.steps, params.particles)
    write_csv(snakemake.output[0], [table])
