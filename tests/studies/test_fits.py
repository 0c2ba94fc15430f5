"""A block of fits, from its data to its scores."""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from workflow.support import study_from, table_of

from jmls.studies.findings.runs import gather
from jmls.studies.jobs.datasets import read_problems, write_problems
from jmls.studies.jobs.fits import run_fit, write_fits
from jmls.studies.jobs.scoring import write_scores
from jmls.studies.jobs.store import read_arrays, write_arrays
from jmls.studies.jobs.systems import EXAMPLE1, draw_problem
from jmls.studies.plan.places import PACKAGE
from jmls.studies.plan.recipes import current_recipe
from jmls.studies.plan.sources import unused_by

STORED = Path(__file__).parent


def test_a_diverged_fit_leaves_the_rest_of_its_block_as_it_was(tmp_path):
    data, fits, scores = (tmp_path / f"{name}.npz" for name in ("data", "fits", "scores"))

    def final_errors():
        write_fits(fits, data, "rb-psaem", {"n_iterations": 200})
        write_scores(scores, fits, data)
        stored = read_arrays(scores)
        assert stored["fit.n_iterates"].max() < 30  # log-spaced
        last = np.cumsum(stored["fit.n_iterates"]) - 1
        return stored["fit.diverged"].tolist(), stored["iterate.circle_error"][last]

    write_problems(data, asdict(replace(EXAMPLE1, n_steps=200)), [0, 1, 2])
    _, before = final_errors()
    arrays = read_arrays(data)
    arrays["start.A"][1] = 1e100
    write_arrays(data, arrays)
    diverged, after = final_errors()
    assert diverged == [False, True, False]
    assert np.isfinite(before).all()
    assert np.isinf(after[1]).all()
    np.testing.assert_array_equal(after[::2], before[::2])


def test_a_block_in_another_format_is_refused(tmp_path):
    np.savez(tmp_path / "0.npz", format_version=99)
    with pytest.raises(ValueError, match=r"0\.npz is not in format 1 or 2"):
        read_arrays(tmp_path / "0.npz")


@pytest.mark.parametrize("version", ["format1", "format2"])
def test_stored_blocks_open_whole_and_hold_todays_draws(version, tmp_path):
    data, fits, scores = (STORED / version / f"{name}.npz" for name in ("data", "fits", "scores"))
    for path in (data, fits, scores):
        with np.load(path) as file:
            np.testing.assert_equal(
                read_arrays(path) | dict(file),
                read_arrays(path) | {"format_version": int(version[-1])},
            )
    for seed, stored in read_problems(data):
        drawn = draw_problem(replace(EXAMPLE1, n_steps=40), seed)
        assert (stored.truth, stored.start) == (drawn.truth, drawn.start)
        np.testing.assert_allclose([stored.y, stored.u], [drawn.y, drawn.u], atol=1e-12)

    study = study_from(seeds=2, methods=["limit"])
    again = tmp_path / study.arms[0].key / "0-1.npz"
    write_scores(again, fits, data)
    errors = read_arrays(scores)["iterate.h2_error"]
    np.testing.assert_allclose(read_arrays(again)["iterate.h2_error"], errors)
    again.write_bytes(scores.read_bytes())
    table = table_of("fits", study, gather(study, [again]))
    np.testing.assert_allclose(table["error"], errors[[3, 7]].mean(axis=1))
    assert (table["processor"] == "not recorded").all() == (version == "format1")


def test_a_block_that_cannot_say_what_made_it_has_no_recipe(tmp_path):
    (tmp_path / "cut.npz").write_bytes((STORED / "format2/fits.npz").read_bytes()[:500])
    assert current_recipe(STORED / "format2/fits.npz") == "a recipe"
    assert current_recipe(STORED / "format1/fits.npz") == current_recipe(tmp_path / "cut.npz") == ""


def test_the_files_that_a_method_does_not_run_exist():
    assert [pattern for pattern in unused_by("rb-psaem") if not any(PACKAGE.glob(pattern))] == []


def test_a_fit_from_the_truth_is_not_told_the_modes_and_can_score_its_intervals():
    problem = draw_problem(replace(EXAMPLE1, n_steps=500), 1)
    record = run_fit(replace(problem, modes=None, start=None), "from-truth", {"coverage": True}, 0)
    assert pytest.approx(problem.truth.A) == record.models[0].A
    shares = pd.DataFrame(record.coverage).groupby("level")["covered"].mean()
    assert shares[0.5] < shares[0.95] > 0.7
