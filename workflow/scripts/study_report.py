from jmls.reporting.results import StudyResults
from jmls.reporting.study_pages import write_study_page
from jmls.studies.logs import logged

with logged(snakemake.log[0]):
    files = snakemake.input
    write_study_page(snakemake.output[0], StudyResults(files.tables), dict(files.items()))
