from jmls.studies.jobs.logs import logged
from jmls.studies.jobs.scoring import write_scores

with logged(snakemake):
    files, params = snakemake.input, snakemake.params
    further = params.recipe, params.metrics, params.scenario, params.pasts, params.with_curves
    write_scores(snakemake.output[0], files.fits, files.data, *further, params.with_h2_error)
