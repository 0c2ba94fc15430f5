import pandas as pd

from jmls.studies.findings import claims
from jmls.studies.findings.by_system import (
    errors_by_budget,
    particle_table,
    system_curves,
    system_table,
)
from jmls.studies.findings.csv_files import write_csv
from jmls.studies.findings.runs import gather
from jmls.studies.jobs.logs import logged
from jmls.studies.plan.study import Study

with logged(snakemake):
    studies = {role: Study(*own) for role, own in snakemake.params.studies.items()}
    runs = {role: gather(study, snakemake.input[role]) for role, study in studies.items()}
    systems = {role: system_table(study, runs[role]) for role, study in studies.items()}
    particles = {
        role: particle_table(
            studies[role], studies[f"many_{role}"], runs[role] | runs[f"many_{role}"]
        )
        for role in ("comparison_long_runs", "dynamics_repeats")
    }
    targets = {role: study.settings["target_error"] for role, study in studies.items()}
    costs = list(claims.cost_claims(pd.read_csv(snakemake.input.timing)))
    output = snakemake.output

    across = [
        *claims.comparison_claims(systems["comparison_repeats"], targets["comparison_repeats"]),
        claims.particles_claim(particles["comparison_long_runs"], "Example 1"),
        claims.particles_claim(particles["dynamics_repeats"], "Example 2"),
        claims.dynamics_claim(systems["dynamics_repeats"]),
        *costs,
        claims.convergence_finding(systems["dynamics_repeats"], systems["many_dynamics_repeats"]),
    ]
    in_figures = [
        *claims.comparison_claims(systems["comparison_study"], targets["comparison_study"]),
        claims.dynamics_claim(systems["dynamics_study"]),
        *costs,
    ]
    write_csv(output.claims, [claims.claim_table(across, in_figures)])
    write_csv(output.particles, {studies[r].name: particles[r] for r in particles}.values())
    write_csv(output.systems, {studies[role].name: systems[role] for role in studies}.values())
    repeats = studies["comparison_repeats"], runs["comparison_repeats"]
    write_csv(output.curves, [system_curves(*repeats)])
    write_csv(output.budgets, [claims.budget_table(errors_by_budget(*repeats))])
