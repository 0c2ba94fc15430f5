import pandas as pd

from jmls.studies.findings.by_system import errors_by_budget, system_curves, system_table
from jmls.studies.findings.claims import budget_table, claim_table, paper_claims
from jmls.studies.findings.csv_files import write_csv
from jmls.studies.findings.runs import gather
from jmls.studies.jobs.logs import logged
from jmls.studies.plan.study import Study

with logged(snakemake):
    studies = {role: Study(*own) for role, own in snakemake.params.studies.items()}
    runs = {role: gather(study, snakemake.input[role]) for role, study in studies.items()}
    systems = {role: system_table(study, runs[role]) for role, study in studies.items()}
    timing, output = pd.read_csv(snakemake.input.timing), snakemake.output
    across, shown = (
        paper_claims(*map(systems.get, roles), timing, studies[roles[0]].settings["target_error"])
        for roles in (
            ("comparison_repeats", "comparison_long_runs", "dynamics_repeats"),
            ("comparison_study", "comparison_study", "dynamics_study"),
        )
    )
    write_csv(output.claims, [claim_table(across, shown)])
    write_csv(output.systems, {studies[role].name: systems[role] for role in studies}.values())
    repeats = studies["comparison_repeats"], runs["comparison_repeats"]
    write_csv(output.curves, [system_curves(*repeats)])
    write_csv(output.budgets, [budget_table(errors_by_budget(*repeats))])
