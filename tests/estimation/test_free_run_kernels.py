"""The runs that `focus="simulation"` descends, against the model's own equations."""

from dataclasses import replace

import numpy as np
import pytest
from problems import problem_for

import jmls
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.drawn_runs import drawn_moments
from jmls.estimation.free_run.noise import noise_roots
from jmls.estimation.free_run.normal_equations import MeanRun
from jmls.estimation.free_run.problem import FreeRunProblem
from jmls.model.drawn_paths import ModelPaths
from jmls.model.equations import Equations
from jmls.model.paths import MeanPath

N_STEPS = 40
# What drives the switches, the number of lags, and whether the mode that is left matters.
CASES = {
    "state": (("state",), 0, False),
    "state with memory": (("state", "input", "covariate"), 0, True),
    "outputs": (("output",), 0, False),
    "lags": (("input", "covariate"), 2, False),
    "lags with memory": (("input",), 2, True),
    "known drivers": (("input", "covariate"), 0, True),
    "chain": ((), 0, True),
}


def case(name):
    """A random model of two outputs in odd units, its data, and itself as a candidate."""
    drivers, lags, has_memory = CASES[name]
    rng, K, nz = np.random.default_rng(5), 3, 0 if lags else 2
    nu, n_gates = 2 + 4 * lags, K if has_memory else 1
    widths = {"state": nz, "input": nu, "output": 2, "covariate": 1}

    def by_gate(*shape):
        return np.broadcast_to(rng.standard_normal((n_gates, *shape)), (K, *shape))

    odds = np.exp(by_gate(K))
    model = jmls.Model(
        A=0.3 * rng.standard_normal((K, nz, nz)),
        B=0.3 * rng.standard_normal((K, nz, nu)),
        C=rng.standard_normal((K, 2, nz)),
        D=0.15 * rng.standard_normal((K, 2, nu)),
        Q=np.tile(0.3 * np.eye(nz), (K, 1, 1)),
        R=np.tile(0.5 * np.eye(2), (K, 1, 1)),
        state_offset=rng.standard_normal((K, nz)),
        output_offset=1 + rng.standard_normal((K, 2)),
        Pi=odds / odds.sum(axis=1, keepdims=True),
        lags=lags,
        **{f"{kind}_weights": 0.7 * by_gate(K, widths[kind]) for kind in drivers},
    )
    u = 1 + 2 * rng.standard_normal((N_STEPS, 2))
    x = rng.standard_normal((N_STEPS, model.n_covariates)) + 1
    covariates = x if x.size else None
    y = model.simulate(u, covariates=covariates, seed=1).y
    y[20:22, 0] = np.nan
    problem = problem_for(y, u, init=model, covariates=covariates)
    free_run = FreeRunProblem(problem)
    packing = free_run.packing(problem.init)
    assert packing.n_gates == n_gates
    vector = packing.vector(free_run.coefficients(problem.init, packing))
    candidate = Candidate(packing, vector, np.zeros(1, int), np.full((1, packing.n_carried), 0.5))
    return model, free_run, candidate


def start_of(model, free_run, candidate, n_paths):
    """The model's equations, the record's rows, and its first states in the user's units."""
    problem, record = free_run.problem, free_run.record
    state = candidate.starts(record)[0, : problem.n_states] * problem.units.z_scale
    return Equations(model, problem.rows), record.index[:, None], np.tile(state, (1, n_paths, 1))


@pytest.mark.parametrize("name", ["known drivers", "chain"])
def test_the_mean_run_is_the_exact_mean_where_the_chain_is_known(name):
    model, free_run, candidate = case(name)
    record, units, law = free_run.record, free_run.problem.units, candidate.packing.first_law
    equations, rows, states = start_of(model, free_run, candidate, 3)
    carried = law[:, None] * equations.carried_into(rows[0], states)
    path = MeanPath(equations, np.arange(3), law[None], carried)
    mean = np.vstack([path.advance(t) for t in rows])
    errors = np.nan_to_num(free_run.problem.rows.y[record.index] - mean) / units.y_scale
    np.testing.assert_allclose(candidate.trajectory(record).errors, errors, atol=1e-10)


@pytest.mark.parametrize("name", CASES)
def test_drawn_runs_have_the_mean_of_the_models_own_paths(name):
    model, free_run, candidate = case(name)
    record, problem, packing = free_run.record, free_run.problem, candidate.packing
    rng, n = np.random.default_rng(0), 3000
    modes = rng.choice(packing.n_gates, n, p=packing.first_law)
    equations, rows, states = start_of(model, free_run, candidate, n)
    paths = ModelPaths(equations, rows[0], modes[None], states)
    theirs = paths.advance(len(rows), rng, keeps_outputs=True).outputs.mT
    theirs = (theirs - problem.units.y_centre) / problem.units.y_scale
    roots, starts = noise_roots(packing, problem.init), candidate.starts(record)
    mean, variance = drawn_moments(candidate.recursion, roots, record.rows, starts, n, 0)
    # The search's moments leave out the measurement noise, which is the same in all modes.
    their_variance = theirs.var(axis=1) - np.diag(model.R[0]) / problem.units.y_scale**2
    standard_errors = np.sqrt((variance + their_variance).clip(0) / n)
    assert (abs(mean - theirs.mean(axis=1)) < 4.5 * standard_errors + 1e-3).all()
    assert variance.mean() == pytest.approx(their_variance.mean(), rel=0.05)


@pytest.mark.parametrize("name", CASES)
def test_the_derivatives_are_those_of_the_errors_and_the_scatter(name):
    *_, free_run, candidate = case(name)
    packing, record = candidate.packing, free_run.record.cut(15)
    mean_run, starts = (
        MeanRun(packing.indices, record.rows, packing.n_carried),
        candidate.starts(record),
    )
    metric = np.zeros((len(packing.sources),) * 2)
    metric[np.ix_(packing.equations, packing.equations)] = 0.3 + np.eye(len(packing.equations))

    def run(change):
        vector, moved = np.split(np.r_[candidate.vector, starts.ravel()] + change, [packing.size])
        model = replace(candidate, vector=vector).recursion
        cost = mean_run.cost(model, metric, moved.reshape(starts.shape))
        return np.r_[cost / 2, mean_run.trajectory.errors.ravel()]

    changes = 1e-6 * np.eye(packing.size + starts.size)
    slopes = np.array([run(-change) - run(change) for change in changes]) / 2e-6
    descent, curvature = slopes[:, 0], slopes[:, 1:] @ slopes[:, 1:].T
    normal = mean_run.normal(candidate.recursion, metric, starts)
    jacobian, n = packing.jacobian(candidate.vector), packing.size
    pairs = [
        (np.r_[jacobian @ normal.descent, normal.start_descent.ravel()], descent),
        (jacobian @ normal.curvature @ jacobian.T, curvature[:n, :n]),
        (np.vstack(normal.coupling) @ jacobian.T, curvature[n:, :n]),
        (normal.start_curvature[-1], curvature[-packing.n_carried :, -packing.n_carried :]),
    ]
    for ours, numeric in pairs:
        np.testing.assert_allclose(ours, numeric, atol=1e-5 * abs(numeric).max())
