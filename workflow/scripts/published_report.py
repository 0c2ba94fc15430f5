from jmls.studies.findings.csv_files import write_csv
from jmls.studies.findings.published import comparison_table
from jmls.studies.jobs.logs import logged
from jmls.studies.pages.published_page import write_published_page
from jmls.studies.pages.results import read_table

with logged(snakemake):
    files = zip(snakemake.params.studies, snakemake.input.summaries, strict=True)
    table = comparison_table({name: read_table(path, ("method", "cell")) for name, path in files})
    write_csv(snakemake.output.table, [table])
    write_published_page(snakemake.output.page, snakemake.output.text, table)
