from jmls.studies.jobs.logs import logged
from jmls.studies.pages.axes import save_formats
from jmls.studies.pages.convergence_figure import convergence_figure
from jmls.studies.pages.outcome_figures import metric_figure, outcome_figure
from jmls.studies.pages.results import StudyResults

with logged(snakemake):
    results = StudyResults(snakemake.input)
    if metric := snakemake.wildcards.get("metric"):
        figure = metric_figure(results, metric)
    elif snakemake.rule.endswith("outcome_figure"):
        figure = outcome_figure(results)
    else:
        figure = convergence_figure(results)
    save_formats(figure, snakemake.output[:2])
