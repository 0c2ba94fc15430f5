from jmls.studies.jobs.logs import logged
from jmls.studies.pages.results import StudyResults
from jmls.studies.pages.robustness_page import verdicts_of, write_robustness_page
from jmls.studies.pages.verdicts import read_claims

with logged(snakemake):
    files, output = dict(snakemake.input.items()), snakemake.output
    studies = [StudyResults(own) for name, own in files.items() if name.startswith("study")]
    verdicts = verdicts_of(read_claims(files["claims"]))
    write_robustness_page(output.page, output.text, verdicts, studies, files)
