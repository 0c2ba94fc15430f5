from jmls.reporting.paper_figures import figure2a
from jmls.reporting.results import StudyResults
from jmls.reporting.style import save_figure
from jmls.studies.logs import logged

with logged(snakemake.log[0]):
    save_figure(figure2a(StudyResults(snakemake.input)), snakemake.output)
