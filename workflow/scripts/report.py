from jmls.studies.jobs.logs import logged
from jmls.studies.pages.paper_page import write_paper_page
from jmls.studies.pages.results import StudyResults

with logged(snakemake):
    files, output = snakemake.input, snakemake.output
    studies = {role: StudyResults(files[role]) for role in snakemake.params.roles}
    write_paper_page(output.page, output.text, studies, dict(files.items()))
