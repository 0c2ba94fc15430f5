"""Summaries, on runs whose answers are known."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats
from studies.known_runs import runs_ending_in
from workflow.support import study_from, table_of

from jmls.studies.findings.csv_files import write_csv
from jmls.studies.findings.intervals import mean_of, median_of
from jmls.studies.findings.tables import TABLES, write_tables
from jmls.studies.jobs.provenance import write_config
from jmls.studies.pages.results import StudyResults


@pytest.fixture(scope="module")
def study_with_a_divergence():
    study = study_from(seeds=4, methods=["rb-psaem", "auto"], target_error=1.5)
    finals = [1, 2, 3, 6], [2, 5, 1, np.inf], [1, 1, 1, 2]
    return study, {arm.key: runs_ending_in(f) for arm, f in zip(study.arms, finals, strict=True)}


def test_summary_counts_a_divergence_and_keeps_it_in_the_median(study_with_a_divergence):
    table = table_of("summary", *study_with_a_divergence).set_index("method")
    assert table["n_diverged"].tolist() == [0, 1, 0]
    assert table["n_in_mean"].tolist() == [4, 3, 4]
    assert table["mean_error"].tolist() == pytest.approx([3, 8 / 3, 1.25])
    assert table["median_error"].tolist() == [2.5, 3.5, 1]
    assert table["median_relative_error"].tolist() == pytest.approx([0.25, 0.35, 0.1])
    assert table["median_ratio_to_limit"].tolist() == [2.5, 3.5, 1]
    assert table["median_relative_error_over_limits"].tolist() == pytest.approx([2.5, 3.5, 1])
    assert table["share_reaching_target"].tolist() == [1, 0.75, 1]
    assert table["median_seconds_to_target"].tolist() == [1, 1, 0.1]
    assert table.loc["auto", "share_beating_truth"] == 0.75


def test_a_diverged_limit_flatters_no_method():
    study = study_from(seeds=3, methods=["psem"])
    finals = [2, 9, 4], [1, 3, np.inf]
    runs = {arm.key: runs_ending_in(f) for arm, f in zip(study.arms, finals, strict=True)}
    row = table_of("summary", study, runs).iloc[0]
    assert row["median_ratio_to_limit"] == 2.5
    assert row["median_relative_error_over_limits"] == pytest.approx(4 / 3)


def test_cases_are_paired_only_where_they_share_data():
    cases = {"usual": {}, "few": {"n_particles": 2}, "short": {"n_steps": 50}}
    study = study_from(methods=["psem"], cases=cases)
    table = table_of("paired", study, {arm.key: runs_ending_in([1, 2]) for arm in study.arms})
    assert table[["case", "baseline"]].to_numpy().tolist() == [["few", "usual"]]


def test_paired_differences_are_by_seed(study_with_a_divergence):
    (row,) = table_of("paired", *study_with_a_divergence).itertuples()
    assert (row.method, row.baseline, row.n_pairs, row.n_left_out) == ("auto", "rb-psaem", 3, 1)
    assert (row.mean_difference, row.median_difference) == (pytest.approx(2 / 3), 1)
    assert (row.median_ratio, row.share_lower) == (2, 0.25)


def test_a_cell_is_paired_with_the_usual_value_or_else_the_first():
    study = study_from(
        methods=["psem"], vary={"n_particles": [2, 3], "n_steps": [50, 60]}, n_steps=60
    )
    runs = {
        arm.key: runs_ending_in([arm.settings.get("n_particles", 1) * arm.scenario["n_steps"]] * 2)
        for arm in study.arms
    }
    table = table_of("paired", study, runs).set_index(["n_particles", "n_steps", "differs_in"])
    assert table["mean_difference"].to_dict() == {
        (2, 50, "n_steps"): -20,
        (3, 50, "n_steps"): -30,
        (3, 50, "n_particles"): 50,
        (3, 60, "n_particles"): 60,
    }


def test_curves_hold_each_runs_latest_iterate(study_with_a_divergence):
    table = table_of("curves", *study_with_a_divergence).query("method == 'auto' and mode == 'all'")
    by_iteration = table.query("axis == 'iteration'")
    assert by_iteration["at"].tolist() == [1, 10, 100]
    assert by_iteration["mean"].tolist() == pytest.approx([800 / 3, 80 / 3, 8 / 3])
    assert by_iteration["sd"].iloc[-1] == pytest.approx(np.std([2, 5, 1], ddof=1))
    between = table.query("axis == 'cpu_seconds' and 0.1 < `at` < 1")
    assert between["median"].unique().tolist() == [15]


def test_one_slow_run_does_not_draw_the_curve_out():
    study, runs = study_from(seeds=3, methods=["psem"]), runs_ending_in([1, 2, 3])
    runs.cpu_seconds[-4:] *= 50
    table = table_of("curves", study, {arm.key: runs for arm in study.arms})
    assert table.query("method == 'psem' and axis == 'cpu_seconds'")["at"].max() == pytest.approx(1)


@pytest.mark.parametrize(("ours", "statistic"), [(mean_of, np.mean), (median_of, np.median)])
def test_intervals_match_scipys(ours, statistic):
    values = np.random.default_rng(1).lognormal(size=400)
    theirs = stats.bootstrap([values], statistic, method="percentile", rng=0).confidence_interval
    assert ours(values)[1:] == pytest.approx(tuple(theirs), abs=0.05 * (theirs.high - theirs.low))


@pytest.mark.parametrize("n_runs", [6, 7, 12, 19, 1001, 20_000])
def test_a_medians_interval_is_the_narrowest_that_holds_its_level(n_runs):
    _, low, high = median_of(np.random.default_rng(0).permutation(n_runs).astype(float))
    outside = stats.binom(n_runs, 0.5).cdf
    assert low == n_runs - 1 - high
    assert 2 * outside(low) <= 0.05 < 2 * outside(low + 1)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (
            {"seeds": 3},
            "few seeds (3), no interval reaches 95%. That of a median spans all results, "
            "and holds the true one 75%",
        ),
        ({"seeds": 7}, "intervals of means"),
        ({"seeds": 70, "runs_per_system": 7}, "few systems (10), the intervals hold"),
    ],
)
def test_intervals_that_cannot_hold_their_level_say_so(tmp_path, entry, words):
    write_config(tmp_path / "config.yaml", study_from(**entry))
    assert words in StudyResults(tmp_path.iterdir()).seeds_warning


def test_no_table_depends_on_the_blocks_or_on_how_much_is_held_at_a_time(tmp_path, monkeypatch):
    study = study_from(seeds=6, methods=["rb-psaem", "psem"], vary={"n_particles": [2, 3]})
    rng = np.random.default_rng(0)
    runs = {arm.key: runs_ending_in(rng.lognormal(size=6)) for arm in study.arms}
    write_tables(tmp_path / "whole", study, {key: [own] for key, own in runs.items()})
    monkeypatch.setattr("jmls.studies.findings.outcomes._MOST_FITS_IN_MEMORY", 1)
    monkeypatch.setattr("jmls.studies.findings.run_tables._MOST_ITERATES_IN_A_PART", 3)
    places = np.split(np.arange(6), [1, 4])
    write_tables(tmp_path / "parts", study, {k: list(map(r.take, places)) for k, r in runs.items()})
    for name in TABLES:
        whole, parts = (
            (tmp_path / kind / f"{name}.csv").read_text() for kind in ("whole", "parts")
        )
        assert whole == parts, name


def test_the_runs_of_one_system_are_resampled_together():
    values = np.random.default_rng(1).lognormal(size=20)
    study = study_from(seeds=140, runs_per_system=7, methods=["psem"])
    runs = {arm.key: runs_ending_in(values.repeat(7)) for arm in study.arms}
    row = table_of("summary", study, runs).iloc[0]
    assert row[["mean_error_low", "mean_error_high"]].tolist() == pytest.approx(mean_of(values)[1:])


def test_coverage_is_the_share_of_all_intervals_of_a_kind():
    study = study_from(seeds=2, methods=["from-truth"], coverage=True)
    hits = [True, True, False], [False]
    rows = [
        [{"kind": "pole", "level": 0.5, "covered": h, "flagged": not h} for h in o] for o in hits
    ]
    runs = {arm.key: runs_ending_in([1, 1]) for arm in study.arms}
    key = study.arms[0].key
    runs[key] = replace(runs[key], coverage=np.array(list(map(json.dumps, rows))))
    (row,) = table_of("coverage", study, runs).itertuples()
    assert (row.n_fits, row.n_intervals, row.share_covered, row.share_flagged) == (2, 4, 0.5, 0.5)
    assert (row.share_covered_low, row.share_covered_high) == (0, 2 / 3)


def test_a_case_that_looks_like_a_formula_is_written_as_text_and_read_back(tmp_path):
    study = study_from(seeds=2, methods=["limit"], cases={"=1+1": {}, "-x": {"n_steps": 50}})
    table = table_of("summary", study, {arm.key: runs_ending_in([1, 2]) for arm in study.arms})
    write_csv(tmp_path / "summary.csv", [table])
    assert set(pd.read_csv(tmp_path / "summary.csv")["case"]) == {"'=1+1", "'-x"}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump({"studies": {"mine": study.settings}}))
    read = StudyResults(tmp_path.iterdir()).summary
    assert read["case"].tolist() == table["case"].tolist()
