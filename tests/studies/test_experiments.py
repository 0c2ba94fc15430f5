"""The shipped experiments that are built on the algorithm's parts."""

import ast
import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from motor import MOTOR, run
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import matrix_normal
from workflow.support import ROOT

import jmls
from jmls.studies.findings.mixing import change_rates_by_step, mixing_table
from jmls.studies.plan.own_code import load_function

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")


def shipped(name, function):
    return SimpleNamespace(**load_function(f"workflow/methods/{name}.py:{function}").__globals__)


@pytest.mark.parametrize("path", sorted(ROOT.glob("workflow/methods/*.py")), ids=lambda p: p.name)
def test_a_shipped_method_uses_only_public_names(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.module.startswith("jmls")
        elif isinstance(node, ast.Import):
            assert not any(alias.name.startswith("jmls.") for alias in node.names)
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
            assert getattr(node.value, "id", "") != "jmls" or node.attr in jmls.__all__


def weighted_prior_draws(prior, y, u, n_draws, rng):
    """Return scalar models from the prior, weighted by their likelihood over all mode paths."""
    shape = (n_draws, 2)
    Q, R = prior.noise_rows * prior.noise / rng.chisquare(2 + prior.noise_rows, (2, *shape))
    A, B, C = np.sqrt(np.array([Q, Q, R]) / prior.precision) * rng.standard_normal((3, *shape))
    Pi, likelihood = rng.dirichlet([prior.switches] * 2, shape), 0.0
    for path in itertools.product(range(2), repeat=len(y)):
        mean, variance, density = 1.0, 0.5, [0.8, 0.2][path[0]]
        for t, s in enumerate(path):
            if t:
                density = density * Pi[:, path[t - 1], s]
                mean, variance = A[:, s] * mean + B[:, s] * u[t - 1], A[:, s] ** 2 * variance
                variance = variance + Q[:, s]
            error, spread = y[t] - C[:, s] * mean, C[:, s] ** 2 * variance + R[:, s]
            density = density * np.exp(-0.5 * error**2 / spread) / np.sqrt(spread)
            gain = variance * C[:, s] / spread
            mean, variance = mean + gain * error, variance * (1 - gain * C[:, s])
        likelihood += density
    return SimpleNamespace(A=A, B=B, C=C, Q=Q, R=R, Pi=Pi), likelihood / likelihood.sum()


def test_particle_gibbs_samples_the_exact_posterior(folder):
    module = shipped("particle_gibbs", "gibbs")
    prior = module.Prior(noise=0.5, noise_rows=6, precision=0.7, switches=0.8)
    y, u = np.array([1.2, 2.6, -0.4, 1.9]), np.array([1.5, -2.0, 1.0, 0.0])
    ones = dict.fromkeys("ABCQR", np.ones((2, 1, 1)))
    start = jmls.Model(**ones, Pi=np.full((2, 2), 0.5), p1=[0.8, 0.2], m1=[1], P1=[[0.5]])
    chain = module.gibbs(y[:, None], u[:, None], start, prior, seed=0)
    models = list(itertools.islice(chain, 100, 6100))
    drawn = {name: np.array([getattr(m, name).squeeze() for m in models]) for name in (*ones, "Pi")}
    exact, weights = weighted_prior_draws(prior, y, u, 400_000, np.random.default_rng(0))

    def summaries(m):
        columns = m.A, m.B, m.C, m.B * m.C, abs(m.A), np.log(m.Q), np.log(m.R), m.Pi[..., 0]
        return np.hstack(columns)

    values = summaries(exact)
    means = weights @ values
    spreads = np.sqrt(weights @ (values - means) ** 2)
    found = summaries(SimpleNamespace(**drawn))
    assert abs((values.mean(axis=0) - means) / spreads).max() > 0.6, "the data must matter"
    assert abs((found.mean(axis=0) - means) / spreads).max() < 0.15
    assert_allclose(found.std(axis=0), spreads, rtol=0.12)


def test_a_drawn_regression_has_the_moments_of_its_posterior(folder):
    module, rng = shipped("particle_gibbs", "gibbs"), np.random.default_rng(0)
    prior = module.Prior(noise=2.0, noise_rows=3, precision=0.5)
    x = rng.standard_normal((9, 3)) @ np.triu(np.ones((3, 3)))
    target = x[:, :2] + 3 * rng.standard_normal((9, 2)) @ [[1, 0.8], [0, 0.6]]
    draws = [module.draw_regression(x, target, prior, rng) for _ in range(6000)]
    coefficients, noises = map(np.array, zip(*draws, strict=True))
    # The coefficients integrate out to correlated rows, and the mean of an inverse Wishart follows.
    rows = np.eye(9) + x @ x.T / prior.precision
    noise = (6 * np.eye(2) + target.T @ np.linalg.solve(rows, target)) / (3 + 9)
    gain = np.linalg.solve(rows, x / prior.precision).T
    law = matrix_normal((gain @ target).T, noise, (np.eye(3) - gain @ x) / prior.precision)
    covariance = np.kron(law.rowcov, law.colcov)
    assert_allclose(noises.mean(axis=0), noise, rtol=0.06)
    assert_allclose(coefficients.mean(axis=0), law.mean, atol=0.1)
    assert abs(np.cov(coefficients.reshape(-1, 6).T) - covariance).max() < 0.12 * covariance.max()


@pytest.mark.parametrize(("n_repeats", "expected"), [(1, 200), (10, 20), (200, 1)])
def test_the_effective_size_counts_independent_paths(n_repeats, expected, folder):
    rng = np.random.default_rng(0)
    law = softmax(2 * rng.standard_normal((3000, 3)), axis=1)
    paths = (rng.random((200 // n_repeats, 3000, 1)) > law.cumsum(axis=1)).sum(axis=2)
    size = shipped("mixing", "measure").effective_size(paths.repeat(n_repeats, axis=0), law)
    assert size == pytest.approx(expected, rel=0.15)


def test_ancestor_sampling_moves_every_step_and_without_it_only_the_last_ones_move(folder):
    module, noisy = shipped("mixing", "measure"), MOTOR.replace(R=100 * MOTOR.R)
    data = run(noisy, n_steps=300)
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"CPU_SECONDS": 0, "_FEWEST_SWEEPS": 150, "PARTICLES": (3,)}.items():
            patch.setitem(module.chains.__globals__, name, value)
        chains = pd.DataFrame(module.chains(noisy, data.y, data.u, data.modes, 0))
    rates = {name: change_rates_by_step(own) for name, own in chains.groupby("sampler")}
    assert rates["No ancestor sampling"].iloc[-1] == 0
    assert 0.1 < rates["Algorithm 2"].iloc[-1] < 1.1
    table = mixing_table(chains.assign(case="noisy", seed=0)).set_index("sampler")
    assert table["over_baseline"]["Algorithm 2"] == 1
    sizes = table["size_per_sweep"]
    assert sizes["Algorithm 2"] > 2 * sizes["No ancestor sampling"]


def test_the_papers_proposals_give_rb_psaem_and_informed_ones_another_chain(folder):
    fit, data = load_function("workflow/methods/proposals.py:fit"), run()
    start = MOTOR.replace(A=[[[0.7]], [[0.3]]], R=3 * MOTOR.R)
    plain, informed = (list(fit(data.y, data.u, start, 3, each, n_sweeps=10)) for each in (0, 4))
    settings = {"method": "rb-psaem", "n_iterations": 10, "fixed": {"D": 0}, "seed": 3}
    assert_allclose(
        plain[-1].A, jmls.fit(data.y, data.u, init=start, **settings).model.A, rtol=1e-6
    )
    assert informed[3] == plain[3]
    assert informed[-1] != plain[-1]
