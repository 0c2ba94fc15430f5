"""The public parts of Algorithm 3, against enumeration, the dense Gaussian and `fit`."""

import copy
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from exact import enumerate_paths, given_path, random_data, random_model, with_gate
from motor import MOTOR, run
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

import jmls

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning", "error::RuntimeWarning")
BLOCKS = ("transitions", "counts", "Phi", "Psi", "Sigma", "Omega", "Lambda", "Xi")
MODEL = random_model(5, K=2, nz=2, ny=2, offsets=True)
Y, U = random_data(MODEL, 40)


def assert_same(one, other, names=("A", "B", "C", "D", "Q", "R", "Pi"), **tolerances):
    for name in names:
        assert_allclose(getattr(one, name), getattr(other, name), err_msg=name, **tolerances)


def exact_blocks(model, y, u, modes=None):
    """Return the paper's sums by enumeration, with the offsets as the gains of an input of 1."""
    plain = model.replace(
        B=np.dstack([model.B, model.state_offset]),
        D=np.dstack([model.D, model.output_offset]),
        state_offset=None,
        output_offset=None,
    )
    exact = enumerate_paths(plain, y, np.c_[u, np.ones(len(y))], modes)
    nx = model.n_states + model.n_inputs + 1
    blocks = [exact.switches, exact.modes[~np.isnan(y).all(axis=1)].sum(axis=0)]
    for gram in (exact.dynamics * (model.n_states > 0), exact.outputs):
        blocks += [gram[:, nx:, nx:], gram[:, nx:, :nx], gram[:, :nx, :nx]]
    return dict(zip(BLOCKS, blocks, strict=True))


def law_of_paths(model, y, u, modes, covariates=None):
    paths = np.array(list(itertools.product(range(model.n_modes), repeat=len(y))))
    logs = np.array([given_path(model, y, u, path, covariates)[0] for path in paths])
    return softmax(np.where(((paths == modes) | (modes < 0)).all(axis=1), logs, -np.inf))


def shares_of_paths(sweep, n_modes, n_steps, n_sweeps):
    paths = np.array([sweep().path for _ in range(n_sweeps)])
    numbers = np.ravel_multi_index(paths.T, [n_modes] * n_steps)
    return np.bincount(numbers, minlength=n_modes**n_steps) / n_sweeps


@pytest.mark.parametrize(
    ("settings", "is_driven"),
    [({}, False), ({"ancestor_sampling": False, "n_particles": 6}, False), ({}, True)],
)
def test_the_chain_keeps_the_law_of_the_paths_under_arbitrary_proposals(settings, is_driven):
    rng, model, x = np.random.default_rng(0), random_model(2, K=3), None
    if is_driven:
        model, x = with_gate(model, 1, "input", n_covariates=1), rng.standard_normal((4, 1))
    y, u = random_data(model, 4, covariates=x)
    y[1], modes = np.nan, np.array([-1, -1, 1, -1])
    sampler = jmls.Sampler(y, u, modes=modes, covariates=x, **settings)
    tilt = np.exp(rng.uniform(-1.5, 1.5, (4, 3)))

    def sweep():
        return sampler.sweep(model, proposal=tilt * rng.uniform(0.5, 2, (4, 3)))

    shares, law = shares_of_paths(sweep, 3, 4, 12_000), law_of_paths(model, y, u, modes, x)
    assert abs(shares - law).sum() / 2 < 0.06
    assert not shares[law == 0].any()


def test_a_proposal_decides_which_modes_are_tried():
    y, zeros, for_zeros = np.full(50, np.nan), np.zeros(50, int), np.tile([1, 1e-30], (50, 1))
    plain = jmls.Sampler(y, U[:1].repeat(50), reference=zeros)
    assert plain.sweep(MOTOR, proposal=for_zeros).path.sum() == 0
    assert sum(plain.sweep(MOTOR).path.sum() for _ in range(50)) > 100


@pytest.mark.parametrize(
    ("method", "n_particles"), [("auto", 3), ("cpf-as", 10), ("ffbsi", 200)], ids=str
)
def test_the_other_samplers_draw_paths_by_that_law_too(method, n_particles):
    model = random_model(2)
    y, u = random_data(model, 4)
    sampler = jmls.Sampler(y, u, method=method, n_particles=n_particles)
    shares = shares_of_paths(lambda: sampler.sweep(model), 2, 4, 6000)
    assert abs(shares - law_of_paths(model, y, u, np.full(4, -1))).sum() / 2 < 0.06


def test_a_chain_goes_on_exactly_when_the_kind_of_switching_changes():
    model = random_model(2)
    y, u = random_data(model, 4)
    sampler = jmls.Sampler(y, u, n_particles=2)
    # The centres change nothing here, but each change makes the sampler prepare its data anew.
    models = itertools.cycle([model, model.replace(driver_centres=[1, 1])])
    shares = shares_of_paths(lambda: sampler.sweep(next(models)), 2, 4, 4000)
    assert abs(shares - law_of_paths(model, y, u, np.full(4, -1))).sum() / 2 < 0.1


@pytest.mark.parametrize("kind", ["regular", "singular Q", "no noise at all"])
def test_drawn_states_have_the_law_of_the_dense_gaussian(kind):
    model = random_model(3, K=3, ny=2, offsets=True, singular=kind != "regular")
    model = model.replace(A=model.A + np.array([[0, 0.5], [0, 0]]))  # or it would be symmetric
    if kind == "no noise at all":
        model = model.replace(Q=0 * model.Q, P1=np.ones((2, 2)))
    y, u = random_data(model, 5)
    y[2], y[4, 0] = np.nan, np.nan
    sampler = jmls.Sampler(y, u)
    sweep = sampler.sweep(model)
    sampler.sweep(model.replace(R=9 * model.R))

    class Normals(np.random.Generator):
        def standard_normal(self, shape):
            return self.values.reshape(shape)

    def drawn(normals):
        rng = Normals(np.random.PCG64())
        rng.values = normals
        return sweep.draw_states(rng).ravel()

    # A draw is affine in the normals, so these give its mean and a root of its covariance.
    mean = drawn(np.zeros(10))
    root = np.array([drawn(unit) - mean for unit in np.eye(10)])
    _, exact_mean, exact_covariance = given_path(model, y, u, sweep.path)
    assert_allclose(mean, exact_mean[:10], atol=1e-6)
    assert_allclose(root.T @ root, exact_covariance[:10, :10], atol=1e-6)
    assert_array_equal(sweep.draw_states(4), sweep.draw_states(4))
    assert not np.array_equal(sweep.draw_states(4), sweep.draw_states(5))


@pytest.mark.parametrize("nz", [2, 0])
def test_the_statistics_of_a_path_are_those_of_the_dense_gaussian(nz):
    model = random_model(5, nz=nz, ny=2, offsets=True)
    y, u = random_data(model, 7)
    y[2, 0], y[3] = np.nan, np.nan
    sweep = jmls.Sampler(y, u, all_paths=False).sweep(model)
    for statistics in (sweep.statistics, jmls.e_step(model, y, u, sweep.path)):
        for name, expected in exact_blocks(model, y, u, sweep.path).items():
            assert_allclose(getattr(statistics, name), expected, atol=1e-8, err_msg=name)


def test_the_mean_of_many_sweeps_and_the_e_step_are_near_the_expected_statistics():
    model = random_model(5, offsets=True)
    y, u = random_data(model, 5)
    sampler = jmls.Sampler(y, u, n_particles=5)
    mean = sum(sampler.sweep(model).statistics for _ in range(5000)) / 5000
    for name, expected in exact_blocks(model, y, u).items():
        for found in (mean, jmls.e_step(model, y, u)):
            assert abs(getattr(found, name) - expected).max() < 0.08 * abs(expected).max(), name


def test_the_m_step_is_lemma_1():
    S = jmls.e_step(MODEL, Y, U, modes=np.arange(40) // 5 % 2)
    found = jmls.m_step(S, MODEL)
    AB, CD = S.Psi @ np.linalg.inv(S.Sigma), S.Lambda @ np.linalg.inv(S.Xi)
    assert_allclose(np.dstack([found.A, found.B, found.state_offset]), AB, atol=1e-9)
    assert_allclose(np.dstack([found.C, found.D, found.output_offset]), CD, atol=1e-9)
    assert_allclose(found.Q, (S.Phi - AB @ S.Psi.mT) / S.Sigma[:, -1:, -1:], atol=1e-9)
    assert_allclose(found.R, (S.Omega - CD @ S.Lambda.mT) / S.counts[:, None, None], atol=1e-9)
    assert_allclose(found.Pi, S.transitions / S.transitions.sum(1, keepdims=True), atol=1e-8)
    assert_same(found, MODEL, ("p1", "m1", "P1"), rtol=0)
    assert jmls.m_step(S, MODEL) == found == pickle.loads(pickle.dumps(found))
    assert not found.A.flags.writeable


def algorithm_3(sampler, model, n_iterations, **constraints):
    for k in range(1, n_iterations + 1):
        sweep, gamma = sampler.sweep(model), max(k - int(0.7 * n_iterations), 1) ** -0.7
        if k == 1:
            average = sweep.statistics
        average = (1 - gamma) * average + gamma * sweep.statistics
        model = jmls.m_step(average, model, **constraints)
    return model


DATA = run()
START = MOTOR.replace(A=[[[0.7]], [[0.3]]], Q=3 * MOTOR.Q, R=[MOTOR.R[0] * 3] * 2)


@pytest.mark.parametrize(
    ("sampler", "method"), [("rb-cpf-as", "rb-psaem"), ("cpf-as", "psaem"), ("ffbsi", "psem")]
)
def test_five_lines_end_where_fit_does(sampler, method):
    chain, model = jmls.Sampler(DATA.y, DATA.u, method=sampler, seed=4), START
    if method == "psem":
        for _ in range(10):
            model = jmls.m_step(chain.sweep(model).statistics, model, fixed={"D": 0})
    else:
        model = algorithm_3(chain, model, 10, fixed={"D": 0})
    settings = {"init": START, "method": method, "n_iterations": 10, "fixed": {"D": 0}, "seed": 4}
    assert_same(model, jmls.fit(DATA.y, DATA.u, **settings).model, rtol=1e-6)
    assert not model.D.any()


@pytest.mark.parametrize(
    "constraints",
    [
        {"shared": ("A", "R"), "noise_covariance": "diagonal"},
        {"fixed": {"C": np.eye(2), "Q": [[np.nan, 0], [0, 0.1]], "m1": [1, 2]}},
        {"fixed": {"Pi": [[0.9, np.nan], [np.nan, np.nan]], "state_offset": 0}},
    ],
)
def test_the_m_step_takes_constraints_as_fit_does(constraints):
    settings = {"method": "em", **constraints}
    model = start = jmls.fit(Y, U, init=MODEL, n_iterations=0, **settings).model
    for _ in range(2):
        model = jmls.m_step(jmls.e_step(model, Y, U), model, **constraints)
    expected = jmls.fit(Y, U, init=start, n_iterations=2, **settings).model
    assert_same(model, expected, (*"ABCDQR", "Pi", "m1", "state_offset"), atol=1e-6)


def test_offsets_are_estimated_if_the_model_has_them_or_they_are_asked_for():
    statistics = jmls.e_step(START, DATA.y + 1, DATA.u)
    assert not jmls.m_step(statistics, START).output_offset.any()
    assert jmls.m_step(statistics, START, offsets=True).output_offset.all()


@pytest.mark.parametrize("is_driven", [False, True])
def test_statistics_of_several_data_sets_add_up_to_those_of_their_list(is_driven):
    model = with_gate(MODEL, 0, "input") if is_driven else MODEL
    ys, us = [Y[:15], Y[15:] + 3], [U[:15] - 2, U[15:]]
    paths = [np.arange(15) // 4 % 2, np.arange(25) // 3 % 2]
    first, second = (jmls.e_step(model, *each) for each in zip(ys, us, paths, strict=True))
    added = np.float64(0.5) * (first + 3 * second) + first / 2 - second * 0.5
    whole = jmls.e_step(model, ys, us, paths)
    assert_same(added, whole, BLOCKS, atol=1e-8)
    one, other = (jmls.m_step(each, model) for each in (added, whole))
    assert_same(one, other, "ABCDQR", atol=1e-7)
    assert_allclose(one.transition_matrix(u=[1]), other.transition_matrix(u=[1]), atol=1e-3)


def test_the_parts_do_not_depend_on_the_origin():
    far = START.replace(output_offset=START.output_offset + 5e6)
    one = algorithm_3(jmls.Sampler(DATA.y, DATA.u), START, 3, offsets=True)
    other = algorithm_3(jmls.Sampler(DATA.y + 5e6, DATA.u), far, 3)
    assert_same(one, other, "ABCQR", rtol=1e-4)


def test_later_sweeps_and_changes_to_the_arguments_leave_a_sweep_and_a_chain_alone():
    y, reference = Y.copy(), np.zeros(40, np.int32)
    sampler = jmls.Sampler(y, U, reference=reference)
    y[:] = 0
    first = sampler.sweep(MODEL)
    path, Xi, states = first.path.copy(), first.statistics.Xi, first.draw_states()
    assert_array_equal(jmls.Sampler(Y, U, reference=reference).sweep(MODEL).path, path)
    later = [sampler.sweep(MODEL.replace(R=k * MODEL.R)) for k in range(1, 9)]
    assert any((sweep.path != path).any() for sweep in later)
    assert not reference.any()
    assert_array_equal(first.path, path)
    first.path[:], first.statistics.Xi[:] = 0, 0
    assert_array_equal(first.statistics.Xi, Xi)
    assert_array_equal(first.draw_states(), states)


@pytest.mark.parametrize("method", ["rb-cpf-as", "cpf-as", "ffbsi"])
def test_a_copy_of_a_sampler_goes_on_as_the_original_does(method):
    sampler = jmls.Sampler(Y, U, method=method)
    sampler.sweep(MODEL)
    twins = copy.deepcopy(sampler), pickle.loads(pickle.dumps(sampler))
    for _ in range(3):
        expected = pickle.loads(pickle.dumps(sampler.sweep(MODEL)))
        for twin in twins:
            assert_same(twin.sweep(MODEL).statistics, expected.statistics, BLOCKS, rtol=0)


@pytest.mark.parametrize("method", ["rb-cpf-as", "cpf-as"])
def test_a_reference_gets_no_warm_up(method):
    # Without ancestor sampling, one sweep of two particles can only change the path's very end.
    reference, settings = np.arange(300) % 2, {"n_particles": 2, "ancestor_sampling": False}
    sampler = jmls.Sampler(DATA.y, DATA.u, method=method, reference=reference, **settings)
    assert_array_equal(sampler.sweep(MOTOR.replace(R=1e4 * MOTOR.R)).path[:200], reference[:200])


def test_covariates_drive_a_model_that_has_no_weights_for_them_yet():
    truth = jmls.Model(
        R=[[[1]]] * 2,
        output_offset=[[0], [8]],
        Pi=np.full((2, 2), 0.5),
        covariate_weights=[[[0], [0.02]], [[-0.02], [0]]],
    )
    x = 100 * np.random.default_rng(0).standard_normal(2000)
    start = truth.replace(covariate_weights=None, driver_centres=None)
    y = truth.simulate(covariates=x).y
    model = algorithm_3(jmls.Sampler(y, covariates=x), start, 3)
    assert_allclose(model.covariate_weights, truth.covariate_weights, atol=0.005)


def test_tables_and_words_are_matched_to_the_names_of_the_model():
    named = MODEL.replace(output_names=["a", "b"], mode_names=["run", "idle"])
    table, words = pd.DataFrame(Y, columns=["a", "b"])[["b", "a"]], ["idle"] * 30 + ["run"] * 10
    sweep = jmls.Sampler(table, U, modes=words).sweep(named)
    assert_same(sweep.statistics, jmls.e_step(MODEL, Y, U, [1] * 30 + [0] * 10), BLOCKS, atol=1e-9)
    assert jmls.m_step(sweep.statistics, named).mode_names == named.mode_names


HEAVY, GATED = MODEL.replace(degrees_of_freedom=4), with_gate(MODEL, 0, "state")
ONE_WAY = MODEL.replace(Pi=[[0.9, 0.1], [0, 1]])


def statistics():
    return jmls.e_step(MODEL, Y, U)


def swept(*models, proposal=None, y=Y, u=U, **settings):
    sampler = jmls.Sampler(y, u, **settings)
    return [sampler.sweep(model, proposal) for model in models][-1]


REFUSALS = {
    "method must be one of": lambda: jmls.Sampler(Y, method="rb-psaem"),
    "n_particles must be a whole number of at least 2": lambda: jmls.Sampler(Y, n_particles=1),
    "n_trajectories is a setting of ffbsi": lambda: jmls.Sampler(Y, n_trajectories=5),
    "all_paths is a setting of": lambda: jmls.Sampler(Y, method="ffbsi", all_paths=False),
    "leave out reference": lambda: jmls.Sampler(Y, method="ffbsi", reference=np.zeros(40)),
    r"reference must have shape \(40,\)": lambda: jmls.Sampler(Y, reference=[0, 1]),
    "reference must be a list of 2": lambda: jmls.Sampler([Y, Y], reference=np.zeros(80)),
    "is -1 in row 0": lambda: jmls.Sampler(Y, reference=np.full(40, -1)),
    "the largest is 1": lambda: swept(MODEL, reference=np.full(40, 2)),
    "reference is impossible in row 2": lambda: swept(ONE_WAY, reference=np.arange(40) % 2),
    "against the known modes": lambda: swept(MODEL, reference=np.zeros(40), modes=np.ones(40)),
    "last sweep's path is impossible": lambda: swept(
        MODEL, ONE_WAY, modes=[-1] * 39 + [1], reference=np.arange(40) % 2
    ),
    "model must be a jmls.Model": lambda: swept("model"),
    "y has 2 column": lambda: swept(MOTOR),
    "n_modes = 3, but the sampler's first model had 2": lambda: swept(
        MODEL, random_model(0, K=3, ny=2)
    ),
    "output_names = .'b', 'a'.": lambda: swept(
        MODEL.replace(output_names=["a", "b"]), MODEL.replace(output_names=["b", "a"])
    ),
    "Student-t noise.*use method 'cpf-as' or 'ffbsi'": lambda: swept(HEAVY),
    "follows the state.*use method 'cpf-as' or 'ffbsi'": lambda: swept(MODEL, GATED),
    "Q is singular.*use method 'rb-cpf-as'": lambda: swept(
        MODEL, MODEL.replace(Q=0 * MODEL.Q), method="cpf-as"
    ),
    r"proposal must have shape \(40, 2\)": lambda: swept(MODEL, proposal=np.ones((40, 3))),
    "proposal must be positive": lambda: swept(MODEL, proposal=np.eye(40, 2)),
    r"is \[nan, nan\] in row 0": lambda: swept(MODEL, proposal=np.full((40, 2), np.nan)),
    "proposal is for 'rb-cpf-as'": lambda: swept(MODEL, proposal=np.ones((40, 2)), method="ffbsi"),
    "draw_states needs": lambda: swept(HEAVY, method="cpf-as").draw_states(),
    r"modes must have shape \(40,\)": lambda: jmls.e_step(MODEL, Y, U, [0, 1]),
    "pass sweep.statistics": lambda: jmls.m_step(swept(MODEL), MODEL),
    "n_states = 1, but the statistics have 2": lambda: jmls.m_step(statistics(), MOTOR),
    "some statistics have n_states = 1": lambda: statistics() + jmls.e_step(MOTOR, DATA.y, DATA.u),
    "do not add to those under Gaussian": lambda: statistics() + jmls.e_step(HEAVY, Y, U),
    "do not add to those of a plain": lambda: statistics() + jmls.e_step(GATED, Y, U),
    "model of the same kind": lambda: jmls.m_step(statistics(), HEAVY),
    "with the same drivers": lambda: jmls.m_step(statistics(), with_gate(MODEL, 0, "input")),
    "no sums that EM could": lambda: jmls.m_step(jmls.e_step(GATED, Y, U), GATED),
    "needs a positive weight": lambda: jmls.m_step(0 * statistics(), MODEL),
    "by a finite number": lambda: np.nan * statistics(),
    "does not broadcast": lambda: jmls.m_step(statistics(), MODEL, fixed={"A": np.ones(3)}),
    "offsets is False": lambda: jmls.m_step(statistics(), MODEL, offsets=False),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_refusal_gives_its_reason(message):
    with pytest.raises(jmls.InputError, match=message):
        REFUSALS[message]()


@pytest.mark.parametrize("part", [swept, lambda model: jmls.e_step(model, Y, U)])
def test_a_model_that_overflows_is_a_divergence(part):
    with pytest.raises(jmls.DivergenceError, match="broke down"):
        part(MODEL.replace(A=1e200 * MODEL.A))
