import pandas as pd

from jmls.studies.findings.csv_files import write_csv
from jmls.studies.findings.methods import method_curves, method_outcome, progress_of
from jmls.studies.findings.runs import gather
from jmls.studies.jobs.logs import logged
from jmls.studies.plan.study import Study

with logged(snakemake):
    study = Study(*snakemake.params.study)
    runs = gather(study, snakemake.input.scores)
    progress = list(progress_of(study, runs, snakemake.params.blocks))
    outcomes = [method_outcome(each, study.settings["runs_per_system"]) for each in progress]
    write_csv(snakemake.output.outcomes, [pd.DataFrame(outcomes)])
    write_csv(snakemake.output.curves, map(method_curves, progress))
