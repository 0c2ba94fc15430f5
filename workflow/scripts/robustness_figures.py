import pandas as pd

from jmls.studies.findings.csv_files import write_csv
from jmls.studies.jobs.logs import logged
from jmls.studies.pages.axes import save_formats
from jmls.studies.pages.robustness_page import verdict_figure, verdicts_of
from jmls.studies.pages.system_figures import by_budget
from jmls.studies.pages.verdicts import read_claims

with logged(snakemake):
    files, output = snakemake.input, snakemake.output
    parts = zip(snakemake.params.conditions, files.claims, strict=True)
    table = pd.concat(read_claims(path).assign(condition=name) for name, path in parts)
    write_csv(output.claims, [table])
    save_formats(verdict_figure(verdicts_of(table)), output[:2])
    save_formats(by_budget([pd.read_csv(path) for path in files.budgets]), output[2:4])
