from jmls.studies.jobs.logs import logged
from jmls.studies.pages.axes import save_formats
from jmls.studies.pages.paper_figures import figure2a
from jmls.studies.pages.results import StudyResults

with logged(snakemake):
    save_formats(figure2a(StudyResults(snakemake.input)), snakemake.output[:2])
