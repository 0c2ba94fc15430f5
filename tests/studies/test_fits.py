"""A block of fits, from its data to its scores."""

from dataclasses import asdict, replace

import numpy as np
import pytest

from jmls.studies.jobs.datasets import write_problems
from jmls.studies.jobs.fits import write_fits
from jmls.studies.jobs.scoring import write_scores
from jmls.studies.jobs.store import read_arrays, write_arrays
from jmls.studies.jobs.systems import EXAMPLE1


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
    with pytest.raises(ValueError, match=r"0\.npz is not in format 1"):
        read_arrays(tmp_path / "0.npz")
