"""Gathering a study's scored blocks into its tables, with memory that does not grow with them."""

from pathlib import Path

from jmls.studies.findings.coverage import coverage_table
from jmls.studies.findings.csv_files import write_csv
from jmls.studies.findings.curves import curve_table
from jmls.studies.findings.outcomes import Outcomes
from jmls.studies.findings.run_tables import error_table, fit_table, metric_curve_table
from jmls.studies.findings.runs import RunsInParts, StoredRuns
from jmls.studies.findings.summary import paired_table, summary_table
from jmls.studies.jobs.logs import MethodError
from jmls.studies.plan.study import Study

TABLES = {
    "errors": error_table,
    "metric_curves": metric_curve_table,
    "fits": fit_table,
    "summary": summary_table,
    "paired": paired_table,
    "curves": curve_table,
    "coverage": coverage_table,
}


def write_tables(folder: Path, study: Study, runs: RunsInParts) -> None:
    """Write each of the `TABLES` as a CSV file."""
    outcomes = Outcomes(study, runs)
    for name, table in TABLES.items():
        write_csv(folder / f"{name}.csv", table(outcomes))


def require_some_success(study: Study, runs: dict[str, StoredRuns]) -> None:
    """Raise a MethodError if a user's method raised on every seed, across all its blocks."""
    for arm in study.arms:
        stored = runs[arm.key]
        if arm.is_own and all(all(part.traceback) for part in stored):
            raise MethodError(arm.method, next(iter(stored)).traceback[0])
