from jmls.reporting.style import save_figure
from jmls.studies.jobs.logs import logged
from jmls.studies.pages.paper_figures import figure2a
from jmls.studies.pages.results import StudyResults

with logged(snakemake):
    save_figure(figure2a(StudyResults(snakemake.input)), snakemake.output[:2])
