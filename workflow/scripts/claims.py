import pandas as pd

from jmls.studies.findings.by_system import system_curves, system_table
from jmls.studies.findings.claims import claim_table, paper_claims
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
        paper_claims(systems[first], systems[second], timing, studies[first].settings)
        for first, second in (
            ("comparison_repeats", "dynamics_repeats"),
            ("comparison_study", "dynamics_study"),
        )
    )
    write_csv(output.claims, [claim_table(across, shown)])
    write_csv(output.systems, {studies[role].name: systems[role] for role in studies}.values())
    curves = system_curves(studies["comparison_repeats"], runs["comparison_repeats"])
    write_csv(output.curves, [curves])
