import os

# Snakemake limits the threads of BLAS and OpenMP, but not numba's, which it reads on import.
os.environ["NUMBA_NUM_THREADS"] = "1"

from jmls.inference.steps.engine import timed_passes
from jmls.studies.jobs.fits import write_fits
from jmls.studies.jobs.logs import logged

with logged(snakemake), timed_passes():
    params = snakemake.params
    files = snakemake.output[0], snakemake.input.data
    further = params.recipe, params.study_seeds, params.cpu_seconds
    write_fits(*files, params.method, params.settings, *further)
