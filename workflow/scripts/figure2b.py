from jmls.reporting.style import save_figure
from jmls.studies.jobs.logs import logged
from jmls.studies.pages.paper_figures import figure2b

with logged(snakemake):
    save_figure(figure2b(snakemake.input[0]), snakemake.output[:2])
