"""The verdicts on the paper's claims, on runs whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from studies.known_runs import runs_ending_in
from workflow.support import study_from

from jmls.studies.findings import claims
from jmls.studies.findings.by_system import errors_by_budget, system_curves, system_table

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
    np.testing.assert_allclose(mean.measured["PSAEM"], np.ravel(np.ones((10, 1)) / factor))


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
        assert claim.measured["PSAEM"][:5].tolist() == pytest.approx([np.inf, np.inf, 0, 1, 0.5])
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
    particles, dynamics = claims.particles_claim(table, "Example 2"), claims.dynamics_claim(table)
    assert dynamics.intervals["relative"].high < 0.001
    assert (particles.verdict, dynamics.verdict) == (enough, recovered)
    assert (particles.claim, particles.budget) == (
        "N = 3 is enough on Example 2",
        "4,000 iterations",
    )


def test_time_is_that_to_the_target_and_never_getting_there_is_no_win():
    study = study_from(seeds=3, target_error=1)
    finals = [1, 1, 99]
    runs = [runs_ending_in(finals, seconds) for seconds in (0.01, 0.05, 0.02, 0.01)]
    table = system_table(study, {arm.key: own for arm, own in zip(study.arms, runs, strict=True)})
    _, spread, time = claims_of(table)
    assert time.measured["PSAEM"].tolist() == pytest.approx([0.2, 0.2, 1])
    assert spread.verdict == "undecided"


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
