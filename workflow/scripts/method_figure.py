from jmls.studies.jobs.logs import logged
from jmls.studies.pages.axes import save_formats
from jmls.studies.pages.method_figure import method_figure, read_method_table
from jmls.studies.pages.results import StudyResults

with logged(snakemake):
    files = snakemake.input
    tables = map(read_method_table, (files.curves, files.outcomes))
    save_formats(method_figure(StudyResults(files.tables), *tables), snakemake.output[:2])
