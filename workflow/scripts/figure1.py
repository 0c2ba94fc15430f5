from jmls.reporting.paper_figures import figure1
from jmls.reporting.results import StudyResults
from jmls.reporting.style import save_figure
from jmls.studies.logs import logged

with logged(snakemake.log[0]):
    save_figure(figure1(StudyResults(snakemake.input)), snakemake.output)
