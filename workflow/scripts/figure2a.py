from jmls.reporting.style import save_figure
from jmls.studies.jobs.logs import logged
from jmls.studies.pages.paper_figures import figure2a
from jmls.studies.pages.results import StudyResults

with logged(snakemake.log[0]):
    save_figure(figure2a(StudyResults(snakemake.input)), snakemake.output)
