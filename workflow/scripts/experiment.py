import os
from pathlib import Path

# Snakemake limits the threads of BLAS and OpenMP, but not numba's, which it reads on import.
os.environ["NUMBA_NUM_THREADS"] = "1"

from jmls.inference.steps.engine import timed_passes
from jmls.studies.findings.csv_files import write_csv
from jmls.studies.jobs.logs import logged
from jmls.studies.plan.own_code import load_function

with logged(snakemake), timed_passes():
    function, study = load_function(snakemake.params.function), Path(snakemake.input.tables[0])
    write_csv(snakemake.output[0], [function(study.parent, **snakemake.params.arguments)])
