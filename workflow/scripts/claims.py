from jmls.studies.claims import claim_table
from jmls.studies.logs import logged
from jmls.studies.runs import gather
from jmls.studies.study import Study
from jmls.studies.tables import write_table

with logged(snakemake.log[0]):
    files = snakemake.input
    comparison, dynamics = Study(*snakemake.params.comparison), Study(*snakemake.params.dynamics)
    runs = gather(comparison, files.comparison), gather(dynamics, files.dynamics)
    write_table(snakemake.output[0], [claim_table(comparison, dynamics, runs, files.timing)])
