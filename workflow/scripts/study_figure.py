from pathlib import Path

from jmls.studies.jobs.logs import logged
from jmls.studies.pages.axes import save_formats
from jmls.studies.pages.results import StudyResults
from jmls.studies.pages.study_figures import drawing_of

with logged(snakemake):
    draw = drawing_of(StudyResults(snakemake.input), Path(snakemake.output[0]).stem)
    save_formats(draw(), snakemake.output[:2])
