from jmls.reporting.style import save_figure
from jmls.studies.jobs.logs import logged
from jmls.studies.pages import study_figures
from jmls.studies.pages.results import StudyResults

with logged(snakemake.log[0]):
    draw = getattr(study_figures, snakemake.params.draw)
    save_figure(draw(StudyResults(snakemake.input)), snakemake.output)
