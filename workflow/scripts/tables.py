from pathlib import Path

from jmls.studies.findings.runs import stored_runs
from jmls.studies.findings.tables import require_some_success, write_tables
from jmls.studies.jobs.code_copy import copy_code
from jmls.studies.jobs.logs import logged
from jmls.studies.jobs.provenance import write_config, write_versions
from jmls.studies.plan.study import Study

with logged(snakemake):
    study, output = Study(snakemake.wildcards.study, snakemake.params.settings), snakemake.output
    folder, runs = Path(output.fits).parent, stored_runs(study, snakemake.input.scores)
    require_some_success(study, runs)
    write_tables(folder, study, runs)
    copy_code(folder, study, snakemake.input.scores)
    write_config(output.config, study)
    write_versions(output.versions)
