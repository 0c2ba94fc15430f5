from jmls.studies.findings.coverage import coverage_table
from jmls.studies.findings.csv_files import write_csv, write_errors
from jmls.studies.findings.curves import curve_table
from jmls.studies.findings.runs import gather, require_some_success
from jmls.studies.findings.summary import fit_table, paired_table, summary_table
from jmls.studies.jobs.logs import logged
from jmls.studies.jobs.provenance import write_config, write_versions
from jmls.studies.plan.study import Study

with logged(snakemake):
    study, output = Study(snakemake.wildcards.study, snakemake.params.settings), snakemake.output
    runs = gather(study, snakemake.input.scores)
    require_some_success(study, runs, snakemake.input.scores)
    write_errors(output.errors, study, runs)
    write_csv(output.fits, [fit_table(study, runs)])
    write_csv(output.summary, [summary_table(study, runs)])
    write_csv(output.paired, [paired_table(study, runs)])
    write_csv(output.curves, [curve_table(study, runs)])
    write_csv(output.coverage, [coverage_table(study, runs)])
    write_config(output.config, study)
    write_versions(output.versions)
