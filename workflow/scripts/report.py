from jmls.studies.jobs.logs import logged
from jmls.studies.pages.results import StudyResults
from jmls.studies.pages.study_pages import write_paper_page

with logged(snakemake.log[0]):
    files = snakemake.input
    studies = StudyResults(files.comparison), StudyResults(files.dynamics)
    write_paper_page(snakemake.output[0], *studies, snakemake.params.settings, dict(files.items()))
