"""A saved model, or a function that draws one, as a study's system."""

import numpy as np
import pytest
from workflow.support import run_in_process, study_from

import jmls
from jmls.studies.jobs.datasets import read_problems, write_problems
from jmls.studies.jobs.fits import run_fit, write_fits
from jmls.studies.jobs.scoring import write_scores
from jmls.studies.jobs.store import read_arrays
from jmls.studies.plan.recipes import fit_recipe
from jmls.studies.plan.schema import ConfigError

CHAIN = {"R": [[[0.01]], [[0.02]]], "Pi": [[0.95, 0.05], [0.1, 0.9]]}
PLANT = jmls.Model(
    A=[[[0.8]], [[-0.3]]], B=[[[1]], [[2]]], C=[[[1]], [[1]]], Q=[[[0.01]]] * 2, **CHAIN
)
ARX = [[[1, 0.7, 0.5]], [[-1, -0.4, 0]]]
PLANTS = {
    "offsets, D and names": PLANT.replace(
        D=[[[0.5]], [[-1]]], output_offset=[[30], [35]], dt=0.1, output_names=["speed"]
    ),
    "a mode that is off": PLANT.replace(B=[[[1]], [[0]]]),
    "no input": PLANT.replace(B=None, D=None, Q=[[[1]]] * 2),
    "lags and a delay": jmls.Model(D=ARX, lags=1, delay=2, **CHAIN),
    "driven, with heavy tails": jmls.Model(
        D=[[[1]], [[-2]]],
        covariate_weights=[[[0], [2]], [[-1], [0]]],
        input_weights=[[[0], [1]], [[0], [0]]],
        degrees_of_freedom=4,
        **CHAIN,
    ),
    "VAR": jmls.Model(
        D=[[[0.7, 0.2], [0, 0.5]]], R=[[[1, 0.99], [0.99, 1]]], output_offset=[[1, 2]], lags=1
    ),
}


pytestmark = pytest.mark.usefixtures("folder")
DRAW = """
import numpy as np
import jmls
PLANT = jmls.Model.load("plant.json")
def draw(seed):
    return PLANT.replace(B=PLANT.B * np.random.default_rng(seed).uniform(1, 2))
def unseeded(seed):
    return draw(None)
def broken(seed):
    return 1 / 0
def matrices(seed):
    return PLANT.A
def growing(seed):
    return jmls.Model(R=[np.eye(1 + seed)])
"""


def study_of(plant, **entry):
    plant.save("plant.json")
    return study_from(system="plant.json", **entry)


@pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)
def test_a_saved_model_is_simulated_and_recovered(plant):
    study = study_of(plant, methods=["rb-psaem"], n_steps=1500, n_iterations=5, start_spread=0.02)
    write_problems("data.npz", study.arms[0].scenario, [0, 1])
    first, second = dict(read_problems("data.npz")).values()
    assert first.truth == second.truth == plant
    assert first.start != second.start
    assert not np.array_equal(first.y, second.y)
    for arm in study.arms:
        write_fits("fits.npz", "data.npz", arm.method, arm.settings)
        write_scores("scores.npz", "fits.npz", "data.npz")
        scores = read_arrays("scores.npz")
        assert (scores["iterate.h2_error"][-1] < 0.2 * scores["fit.true_norm"][-1]).all()
    estimate = run_fit(first, "limit", {}, 0).models[-1]
    assert (estimate.lags, estimate.delay) == (plant.lags, plant.delay)
    assert estimate.output_offset.any() == plant.output_offset.any()
    assert estimate.D.any() == plant.D.any()
    driving = (model.switch_weights.any(axis=(0, 1)).tolist() for model in (estimate, plant))
    assert next(driving) == next(driving)
    assert np.isfinite(estimate.degrees_of_freedom) == np.isfinite(plant.degrees_of_freedom)


def test_the_resolved_study_runs_again_and_follows_the_file():
    study = study_of(PLANT, extends="example2", n_modes=2, vary={"n_steps": [50, 60]})
    assert study_from(**study.settings).arms == study.arms
    before = fit_recipe(study.arms[0])
    PLANT.replace(A=PLANT.A / 2).save("plant.json")
    assert fit_recipe(study.arms[0]) != before


@pytest.mark.parametrize(
    ("plant", "entry", "message"),
    [
        (PLANT, {"n_modes": 3}, "n_modes is a setting of random systems"),
        (PLANT, {"vary": {"max_pole": [0.5]}}, "vary.max_pole is a setting of random systems"),
        (PLANT, {"vary": {"system": ["absent.json"]}}, "cannot read absent.json"),
        (PLANT.replace(A=[[[0.5]], [[1]]]), {}, "mode 1 of plant.json has a pole on the unit"),
        (PLANT.replace(B=0 * PLANT.B), {}, "no mode of plant.json responds"),
        (
            PLANT.replace(Q=0 * PLANT.Q),
            {},
            "has psaem, psem, which cannot fit plant.json: Q is singular",
        ),
        (PLANT.replace(state_weights=np.eye(2)[..., None]), {}, "follows the state"),
        (PLANT.replace(degrees_of_freedom=4), {}, "has rb-psaem, which .* Student-t noise"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(plant, entry, message):
    with pytest.raises(ConfigError, match=message):
        study_of(plant, **entry)


@pytest.fixture
def generators(folder):
    PLANT.save("plant.json")
    (folder / "mine.py").write_text(DRAW)


def test_a_function_draws_the_system_of_each_seed(generators, folder):
    entry = {"system": "mine.py:draw", "methods": ["em"], "n_iterations": 1, "n_steps": 50}
    study = study_from(**entry, seeds=[4, 9], vary={"system_seed": [None, 9]})
    assert study_from(**study.settings).arms == study.arms
    stored = run_in_process(study, folder)
    for seed in (4, 9):
        factor = np.random.default_rng(seed).uniform(1, 2)
        assert stored.truth(seed, system_seed=None) == PLANT.replace(B=PLANT.B * factor)
    assert stored.truth(4, system_seed=9) == stored.truth(9, system_seed=None)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("mine.py:unseeded", "two different models for seed 0"),
        ("mine.py:broken", r'failed on seed 0:\nTraceback[^"]*"mine.py".*ZeroDivisionError'),
        ("mine.py:matrices", "must return a Model, not a ndarray"),
        ("mine.py:absent", "mine.py has no function absent"),
        ("absent.py:draw", "there is no file absent.py"),
    ],
)
def test_a_bad_generator_is_refused_before_any_job(generators, function, message):
    with pytest.raises(ConfigError, match=f"(?s)studies.mine.system: .*{message}"):
        study_from(system=function)


def test_its_systems_must_have_one_size_in_all_blocks(generators):
    scenario = study_from(system="mine.py:growing", methods=["auto"], n_steps=20).arms[0].scenario
    with pytest.raises(
        jmls.InputError, match="seed 2 has n_outputs = 3, but the study's first has 1"
    ):
        write_problems("data.npz", scenario, [2], sample_seed=0)
