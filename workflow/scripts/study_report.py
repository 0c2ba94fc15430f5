from jmls.studies.jobs.logs import logged
from jmls.studies.pages.latex import write_latex_summary
from jmls.studies.pages.results import StudyResults
from jmls.studies.pages.study_pages import write_main_result, write_study_page

with logged(snakemake):
    files = snakemake.input
    results = StudyResults(files.tables)
    write_study_page(snakemake.output.page, results, files.figures)
    write_main_result(snakemake.output.text, results)
    write_latex_summary(snakemake.output.latex, results)
