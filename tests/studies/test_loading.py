"""`jmls.load_study`, on what the releases stored."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jmls
from jmls.studies.jobs.store import read_arrays, write_arrays
from jmls.studies.jobs.systems import Scenario, draw_problem

STORED = Path(__file__).parent


@pytest.fixture(params=["format1", "format2"])
def stored(request, tmp_path):
    return shutil.copytree(STORED / request.param / "study", tmp_path / "renamed")


def test_the_models_truths_and_data_are_those_of_the_tables(stored):
    study = jmls.load_study(stored)
    for row in study.fits.itertuples():
        model = study.model(row.method, seed=row.seed, n_particles=row.n_particles)
        last = study.errors.query(f"arm == '{row.arm}' and seed == {row.seed}")[-2:]
        if row.method != "limit":  # which errors.csv does not list
            np.testing.assert_allclose(
                last["h2_error"], jmls.h2_error(model, study.truth(row.seed))
            )
    drawn, data = draw_problem(Scenario(n_steps=30), 1), study.data(1)
    np.testing.assert_allclose([data.y, data.u], [drawn.y, drawn.u], atol=1e-12)
    np.testing.assert_array_equal(data.modes, drawn.modes)
    assert study.summary["n_particles"].tolist() == [2, 2, 5, 5]


def test_starts_iterates_and_the_errors_of_one_cell(stored, monkeypatch):
    monkeypatch.setattr("jmls.studies.pages.results._ROWS_AT_A_TIME", 5)
    study = jmls.load_study(stored)
    rows = study.errors_of("rb-psaem", n_particles=5)
    pd.testing.assert_frame_equal(
        rows, study.errors.query("n_particles == 5").reset_index(drop=True)
    )
    assert 2 * len(rows) == len(study.errors) == 24
    history = study.history("rb-psaem", 1, n_particles=5)
    errors = [jmls.h2_error(model, study.truth(1)) for model in history.models]
    np.testing.assert_allclose(np.ravel(errors), rows.query("seed == 1")["h2_error"])
    np.testing.assert_allclose(study.start(1).B, draw_problem(Scenario(n_steps=30), 1).start.B)
    assert study.metric_curves.empty


def test_a_fit_that_serves_two_cells_is_counted_once(stored):
    study = jmls.load_study(stored)
    assert (len(study.fits), len(study.fits.drop_duplicates(["arm", "seed"]))) == (8, 6)
    assert study.model("limit", 0) == study.model("limit", 0, n_particles=5)


def test_an_outdated_block_is_never_taken_for_the_fit(stored):
    study = jmls.load_study(stored)
    model, (block,) = study.model("limit", 0), stored.glob("fits/limit/*/*.npz")
    arrays = read_arrays(block)
    other = {name: 2 * arrays[name] for name in ("model.B", "iterate.cpu_seconds")}
    write_arrays(block.with_name("0-2.npz"), arrays | other)
    assert study.model("limit", 0) == model
    block.unlink()
    with pytest.raises(jmls.InputError, match="fit of seed 0 is gone"):
        study.model("limit", 0)


def test_data_that_were_drawn_again_are_not_passed_off_as_the_fits(tmp_path):
    stored = shutil.copytree(STORED / "format2/study", tmp_path / "study")
    (block,) = stored.glob("data/*/*.npz")
    write_arrays(block, read_arrays(block) | {"recipe": '{"simulation code": "newer"}'})
    with pytest.raises(jmls.InputError, match="data of seed 0 are gone"):
        jmls.load_study(stored).truth(0)


@pytest.mark.parametrize(
    ("arguments", "cell", "message"),
    [
        (("psem", 0), {}, "no method 'psem', only rb-psaem, limit"),
        (("rb-psaem", 0), {}, "add, say, n_particles=5"),
        (("rb-psaem", 0), {"n_particles": 3}, "no cell with n_particles=3, only 2, 5"),
        (("rb-psaem", 0), {"n_steps": 30}, "does not vary n_steps. It varies n_particles"),
        (("limit", 7), {}, "no seed 7"),
    ],
)
def test_a_fit_that_is_not_there(arguments, cell, message):
    with pytest.raises(jmls.InputError, match=message):
        jmls.load_study(STORED / "format2/study").model(*arguments, **cell)


def test_a_folder_that_is_no_study():
    with pytest.raises(jmls.InputError, match="the studies in it are study"):
        jmls.load_study(STORED / "format2")
