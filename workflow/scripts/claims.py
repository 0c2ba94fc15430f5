from jmls.studies.findings.claims import claim_table
from jmls.studies.findings.runs import gather
from jmls.studies.findings.tables import write_csv
from jmls.studies.jobs.logs import logged
from jmls.studies.plan.study import Study

with logged(snakemake.log[0]):
    files = snakemake.input
    comparison, dynamics = Study(*snakemake.params.comparison), Study(*snakemake.params.dynamics)
    runs = gather(comparison, files.comparison), gather(dynamics, files.dynamics)
    write_csv(snakemake.output[0], [claim_table(comparison, dynamics, runs, files.timing)])
