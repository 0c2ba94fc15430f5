import pandas as pd

from jmls.studies.findings.csv_files import write_csv
from jmls.studies.findings.mixing import mixing_table
from jmls.studies.jobs.logs import logged
from jmls.studies.pages.axes import save_formats
from jmls.studies.pages.mixing_page import mixing_figure, write_mixing_page
from jmls.studies.pages.results import StudyResults, read_table

with logged(snakemake):
    files, output = snakemake.input, snakemake.output
    chains = pd.concat(read_table(path, ("case", "sampler")) for path in files.chains)
    table = mixing_table(chains)
    write_csv(output.table, [table])
    studies = StudyResults(files.equal_time), StudyResults(files.equal_iterations)
    save_formats(mixing_figure(table, chains, studies[0]), output[:2])
    write_mixing_page(output.page, output.text, table, output[0], *studies)
