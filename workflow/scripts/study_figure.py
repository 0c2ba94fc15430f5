from jmls.reporting import study_figures
from jmls.reporting.results import StudyResults
from jmls.reporting.style import save_figure
from jmls.studies.logs import logged

with logged(snakemake.log[0]):
    draw = getattr(study_figures, snakemake.params.draw)
    save_figure(draw(StudyResults(snakemake.input)), snakemake.output)
