from jmls.studies.jobs.logs import logged
from jmls.studies.pages.axes import save_formats
from jmls.studies.pages.paper_figures import figure1
from jmls.studies.pages.results import StudyResults

with logged(snakemake):
    save_formats(figure1(StudyResults(snakemake.input)), snakemake.output[:2])
