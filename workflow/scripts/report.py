from jmls.reporting.results import StudyResults
from jmls.reporting.study_pages import write_paper_page
from jmls.studies.logs import logged

with logged(snakemake.log[0]):
    files = snakemake.input
    studies = StudyResults(files.comparison), StudyResults(files.dynamics)
    write_paper_page(snakemake.output[0], *studies, snakemake.params.settings, dict(files.items()))
