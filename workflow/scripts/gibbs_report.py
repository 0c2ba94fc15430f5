from jmls.studies.jobs.logs import logged
from jmls.studies.pages.gibbs_page import write_gibbs_page
from jmls.studies.pages.results import read_table

with logged(snakemake):
    table = read_table(snakemake.input.table, ("quantity",))
    write_gibbs_page(snakemake.output.page, snakemake.output.text, table)
