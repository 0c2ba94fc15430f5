from jmls.reporting.paper_figures import figure2b
from jmls.reporting.style import save_figure
from jmls.studies.logs import logged

with logged(snakemake.log[0]):
    save_figure(figure2b(snakemake.input[0]), snakemake.output)
