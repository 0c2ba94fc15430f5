"""The verdicts on the paper's claims, on runs whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from studies.known_runs import runs_ending_in
from workflow.support import study_from

from jmls.studies.findings import claims
from jmls.studies.findings.by_system import (
    errors_by_budget,
    particle_table,
    system_curves,
    system_table,
)
from jmls.studies.pages.verdicts import by_claim
from jmls.studies.plan.many_particles import with_many_particles

# Ten systems of very different difficulty, with three runs on each.
STUDY = study_from(seeds=30, runs_per_system=3, target_error=1e9)
FINALS = np.outer(10.0 ** np.arange(-5, 5), [1, 2, 3])


def systems(ours, psaem, psem=None):
    runs = ours, psaem, psem or runs_ending_in(9 * FINALS), runs_ending_in(FINALS)
    return system_table(STUDY, {arm.key: own for arm, own in zip(STUDY.arms, runs, strict=True)})


def claims_of(table):
    return list(claims.comparison_claims(table, 0.05))


@pytest.mark.parametrize(
    ("factor", "verdict"),
    [
        (2, "holds"),
        (0.5, "does not hold"),
        (np.repeat([2, 0.5], [6, 4])[:, None], "undecided, leans for"),
        (np.repeat([2, 0.5], [4, 6])[:, None], "undecided, leans against"),
    ],
)
def test_verdicts_follow_the_systems_whatever_their_scale(factor, verdict):
    mean, spread, _ = claims_of(systems(runs_ending_in(FINALS), runs_ending_in(factor * FINALS)))
    assert (mean.verdict, spread.verdict) == (verdict, verdict)
    np.testing.assert_allclose(mean.measured["PSAEM"].most, np.ravel(np.ones((10, 1)) / factor))


def test_the_spread_is_that_between_the_runs_on_one_system():
    even = 1.5 * FINALS[:, 1:2] * [0.99, 1, 1.01]
    mean, spread, _ = claims_of(systems(runs_ending_in(FINALS), runs_ending_in(even)))
    assert (mean.verdict, spread.verdict) == ("holds", "does not hold")
    assert spread.intervals["PSAEM"].value == pytest.approx(1 / 0.03)


def test_unstable_and_diverged_runs_count_against_their_method():
    ours, theirs = FINALS.copy(), 2 * FINALS
    ours[1, 0] = theirs[2, 1] = ours[3, 0] = theirs[3, 2] = np.inf
    table = systems(runs_ending_in(ours, unstable=[0]), runs_ending_in(theirs))
    mean, spread, _ = claims_of(table)
    for claim in (mean, spread):
        assert claim.measured["PSAEM"].most[:5].tolist() == pytest.approx(
            [np.inf, np.inf, 0, 1, 0.5]
        )
    assert "of 30: RB-PSAEM 3, PSAEM 2, PSEM 0" in mean.note


def test_a_slow_baseline_is_compared_at_equal_time():
    table = systems(runs_ending_in(FINALS), runs_ending_in(0.8 * FINALS, 0.05))
    mean = claims_of(table)[0]
    assert mean.intervals["PSAEM"].value == pytest.approx(1 / 8)  # it is at its tenth iteration
    assert "After 100 iterations of each method, the medians are 1.2 and 0.11" in mean.note
    assert mean.budget == "1 CPU s a run"


def test_the_ratio_against_the_budget_ends_at_the_claims_own_figure():
    runs = [runs_ending_in(FINALS, 0.01), *(runs_ending_in(0.8 * FINALS, s) for s in (0.05, 0.002))]
    by_arm = dict(zip([arm.key for arm in STUDY.arms], [*runs, runs[0]], strict=True))
    table = claims.budget_table(errors_by_budget(STUDY, by_arm)).query("kind == 'mean_error'")
    psaem = table.query("of == 'PSAEM'")
    # PSEM's 0.2 s is the budget. Within it RB-PSAEM gets to iteration 10, and PSAEM to 1.
    assert psaem["cpu_seconds"].iloc[[0, -1]].tolist() == pytest.approx([0.02, 0.2])
    assert psaem["value"].iloc[[0, 5, -1]].tolist() == pytest.approx([1 / 8, 10 / 8, 1 / 8])
    mean = claims_of(system_table(STUDY, by_arm))[0]
    ends = table.tail(2).set_index("of")[["value", "low", "high"]]
    assert {name: tuple(row) for name, row in ends.iterrows()} == mean.intervals


def test_a_systems_curve_ends_with_its_own_runs():
    runs = runs_ending_in(FINALS)
    runs.cpu_seconds[-12:] *= 5  # the last system's three runs
    curves = system_curves(STUDY, {arm.key: runs for arm in STUDY.arms}).query("method == 'psem'")
    ends = curves.groupby("system")["at"].max()
    assert ends.between(0.9, 1).tolist() == [True] * 9 + [False]
    assert ends[9] == pytest.approx(5)


@pytest.mark.parametrize(
    ("over_limit", "enough", "recovered"),
    [(1.1, "holds", "holds"), (1.5, "does not hold", "holds"), (31, *["does not hold"] * 2)],
)
def test_a_small_error_far_above_the_limits_is_no_recovery(over_limit, enough, recovered):
    limit = runs_ending_in(1e-4 * np.ones(30))
    ours = runs_ending_in(1e-4 * over_limit * np.ones(30))
    table = system_table(STUDY, {a.key: limit if a.method == "limit" else ours for a in STUDY.arms})
    finding, dynamics = claims.convergence_finding(table, table), claims.dynamics_claim(table)
    assert dynamics.intervals["relative"].high < 0.001
    assert (finding.verdict, dynamics.verdict) == (enough, recovered)
    assert finding.budget == "4,000 iterations"


def particles_claim(few, many):
    twin = with_many_particles(STUDY)
    runs = {STUDY.arms[0].key: runs_ending_in(few), twin.arms[0].key: runs_ending_in(many)}
    return claims.particles_claim(particle_table(STUDY, twin, runs), "Example 2")


@pytest.mark.parametrize(("factor", "verdict"), [(1.2, "holds"), (1.3, "does not hold")])
def test_few_particles_are_judged_against_many(factor, verdict):
    claim = particles_claim(factor * FINALS, FINALS)
    assert (claim.claim, claim.verdict) == ("N = 3 is enough on Example 2", verdict)
    assert claim.intervals["N = 30"].value == pytest.approx(factor)
    assert claim.budget == "100 iterations"
    assert claim.note == f"On the worst system the ratio is {factor}."


def test_the_particle_counts_are_paired_by_seed_and_no_failed_run_is_dropped():
    few, many = FINALS.copy(), FINALS[:, [1, 2, 0]]  # the same errors, on other seeds
    few[0] = many[0] = many[1] = np.inf
    ratios = particles_claim(few, many).measured["N = 30"].most
    assert ratios.tolist() == pytest.approx([np.inf, 0, *[2 / 3] * 8])


REACHES, STOPS, DIVERGES = 1, 99, np.inf


def time_claim(ours, theirs, their_seconds=5):
    """A run that reaches the target does so after a tenth of its time, which is 1 s for ours."""
    study = study_from(seeds=len(ours), target_error=1)
    baseline = runs_ending_in(theirs, their_seconds / 100)
    runs = runs_ending_in(ours), baseline, baseline, runs_ending_in(np.ones(len(ours)))
    table = system_table(study, {arm.key: own for arm, own in zip(study.arms, runs, strict=True)})
    return claims_of(table)[2]


def test_a_stopped_run_bounds_the_time_ratio():
    ours = [REACHES, REACHES, STOPS, STOPS, DIVERGES]
    theirs = [REACHES, STOPS, REACHES, STOPS, REACHES]
    values, relations = zip(*time_claim(ours, theirs).measured["PSEM"].each, strict=True)
    assert values == pytest.approx([0.1 / 0.5, 0.1 / 5, 1 / 0.5, np.nan, np.inf], nan_ok=True)
    assert relations == ("measured", "at most", "at least", "unknown", "measured")


@pytest.mark.parametrize(
    ("ours", "theirs", "their_seconds", "shown", "verdict"),
    [
        (REACHES, REACHES, 5, "0.20", "holds"),
        (REACHES, STOPS, 5, "at most 0.02 [open, 0.02]", "holds"),
        (REACHES, STOPS, 0.05, "at most 2.00 [open, 2.00]", "undecided"),
        (STOPS, REACHES, 5, "at least 2.00 [2.00, ∞]", "does not hold"),
        (STOPS, REACHES, 50, "at least 0.20 [0.20, ∞]", "undecided"),
        (STOPS, STOPS, 5, "unknown [open, ∞]", "undecided"),
    ],
)
def test_a_verdict_on_time_follows_only_from_what_the_bounds_show(
    ours, theirs, their_seconds, shown, verdict
):
    table = claims.claim_table([time_claim([ours] * 8, [theirs] * 8, their_seconds)], [])
    assert not (table[["value", "low", "high"]] == 0).any(axis=None)
    (claim,) = by_claim(table)
    assert (claim["across"], claim["verdict"]) == (shown, verdict)


def test_a_few_stopped_runs_leave_the_median_time_ratio_measured():
    claim = time_claim([REACHES] * 20, [REACHES] * 18 + [STOPS] * 2)
    row = claims.claim_table([claim], []).iloc[0]
    assert row[["value", "low", "high"]].tolist() == pytest.approx([0.2] * 3)
    assert (row["value_is"], row["n_not_measured"]) == ("measured", 2)


def test_the_budget_of_the_time_claim_covers_every_time_that_counts():
    assert time_claim([REACHES] * 2, [STOPS] * 2, 5.01).budget == "up to 5.1 CPU s a run"


def test_one_run_on_each_system_has_no_spread():
    study = study_from(seeds=3)
    table = system_table(study, {arm.key: runs_ending_in([1, 2, 3]) for arm in study.arms})
    assert claims_of(table)[1].verdict == "undecided"


def test_quadratic_cost_is_not_linear():
    sizes = np.array([10, 30, 100] * 2)
    timing = pd.DataFrame(
        {
            "varied": ["n_steps"] * 3 + ["n_particles"] * 3,
            "n_steps": sizes,
            "n_particles": sizes,
            "seconds_per_iteration": sizes ** np.repeat([1, 2], 3),
        }
    )
    both = pd.concat([timing.assign(system=system) for system in (0, 1)], ignore_index=True)
    measured = [(claim.intervals[""].value, claim.verdict) for claim in claims.cost_claims(both)]
    assert measured == [(pytest.approx(1), "holds"), (pytest.approx(2), "does not hold")]
