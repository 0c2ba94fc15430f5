import pandas as pd

from jmls.studies.jobs.logs import logged
from jmls.studies.pages.axes import save_formats
from jmls.studies.pages.system_figures import all_systems, by_budget, each_system

with logged(snakemake):
    systems = pd.read_csv(snakemake.input.systems, converters={"study": str})
    tables = (
        systems[systems["study"] == snakemake.params.study],
        pd.read_csv(snakemake.input.curves),
    )
    save_formats(all_systems(*tables), snakemake.output[:2])
    save_formats(each_system(*tables), snakemake.output[2:4])
    save_formats(by_budget([pd.read_csv(snakemake.input.budgets)]), snakemake.output[4:6])
