from jmls.studies.jobs.logs import logged
from jmls.studies.pages.results import StudyResults
from jmls.studies.pages.study_pages import write_study_page

with logged(snakemake.log[0]):
    files = snakemake.input
    write_study_page(snakemake.output[0], StudyResults(files.tables), dict(files.items()))
