from pathlib import Path

import pandas as pd

from jmls.studies.findings.csv_files import write_csv
from jmls.studies.findings.methods import method_curves, method_outcome, progress_of
from jmls.studies.findings.runs import gather
from jmls.studies.jobs.logs import logged
from jmls.studies.plan.study import Study

with logged(snakemake):
    study = Study(*snakemake.params.study)
    runs = gather(study, snakemake.input.scores)
    blocks = {}
    for fits, data in zip(snakemake.input.fits, snakemake.input.data, strict=True):
        blocks.setdefault(Path(fits).parent.name, []).append((fits, data))
    progress = list(progress_of(study, runs, blocks))
    outcomes = [method_outcome(each, study.settings["runs_per_system"]) for each in progress]
    write_csv(snakemake.output.outcomes, [pd.DataFrame(outcomes)])
    write_csv(snakemake.output.curves, map(method_curves, progress))
