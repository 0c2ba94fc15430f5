from jmls.studies.jobs.logs import logged
from jmls.studies.pages import study_figures
from jmls.studies.pages.axes import save_formats
from jmls.studies.pages.results import StudyResults

with logged(snakemake):
    draw = getattr(study_figures, snakemake.rule)
    save_formats(draw(StudyResults(snakemake.input)), snakemake.output[:2])
