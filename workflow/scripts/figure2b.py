from jmls.studies.jobs.logs import logged
from jmls.studies.pages.axes import save_formats
from jmls.studies.pages.paper_figures import figure2b

with logged(snakemake):
    save_formats(figure2b(snakemake.input.bode), snakemake.output[:2])
