"""Independent answers: every mode path in turn, each as one dense joint Gaussian."""

import itertools
from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import jmls


def random_model(seed, K=2, nz=2, ny=1, nu=1, *, offsets=False, singular=False):
    """The state has memory and R is large beside Q: there, a wrong backward pass shows."""
    rng = np.random.default_rng(seed)

    def covariances(n, scale, rank):
        roots = rng.standard_normal((K, n, rank))
        return scale * (roots @ roots.mT / max(rank, 1) + 0.3 * np.eye(n) * (rank == n))

    return jmls.Model(
        A=rng.uniform(0.7, 1.0, (K, 1, 1)) * np.linalg.qr(rng.standard_normal((K, nz, nz)))[0],
        B=rng.standard_normal((K, nz, nu)),
        C=rng.standard_normal((K, ny, nz)),
        D=0.3 * rng.standard_normal((K, ny, nu)),
        Q=covariances(nz, 0.1, nz - singular),
        R=covariances(ny, 1.5, ny),
        Pi=rng.dirichlet(np.full(K, 4.0), K),
        p1=rng.dirichlet(np.full(K, 4.0)),
        m1=rng.standard_normal(nz),
        P1=covariances(nz, 1.0, nz)[0],
        state_offset=offsets * 0.5 * rng.standard_normal((K, nz)),
        output_offset=offsets * 0.5 * rng.standard_normal((K, ny)),
    )


def random_data(model, T, seed=0, missing=0.0):
    rng = np.random.default_rng(seed)
    u = 1.5 * rng.standard_normal((T, model.n_inputs))
    y = model.simulate(u, seed=rng).y
    y[rng.random(y.shape) < missing] = np.nan
    return y, u


def given_path(model, y, u, path):
    """log p(y, path), and the mean and covariance of all states and all outputs, stacked."""
    T, nz = len(y), model.n_states
    path = list(path)
    differences = np.eye(T * nz)
    for t in range(1, T):
        differences[t * nz : (t + 1) * nz, (t - 1) * nz : t * nz] = -model.A[path[t]]
    spread = np.linalg.inv(differences)
    drives = [model.B[s] @ u[t] + model.state_offset[s] for t, s in enumerate(path[1:])]
    z_mean = spread @ np.concatenate([model.m1, *drives])
    z_covariance = spread @ block_diag(model.P1, *model.Q[path[1:]]) @ spread.T
    both = np.vstack([np.eye(T * nz), block_diag(*model.C[path])])
    mean, covariance = both @ z_mean, both @ z_covariance @ both.T
    mean[T * nz :] += (np.matvec(model.D[path], u) + model.output_offset[path]).ravel()
    covariance[T * nz :, T * nz :] += block_diag(*model.R[path])

    seen = T * nz + np.flatnonzero(~np.isnan(y.ravel()))
    values, S = y[~np.isnan(y)], covariance[np.ix_(seen, seen)]
    with np.errstate(divide="ignore"):
        log_joint = np.log([model.p1[path[0]], *model.Pi[path[:-1], path[1:]]]).sum()
    if len(seen):
        log_joint += multivariate_normal(mean[seen], S).logpdf(values)
    gain = np.linalg.solve(S, covariance[seen]).T
    return log_joint, mean + gain @ (values - mean[seen]), covariance - gain @ covariance[seen]


def enumerate_paths(model, y, u, modes=None):
    """The exact posterior. `dynamics` and `outputs` are the two halves of the paper's S3."""
    (T, ny), K, nz, nu = y.shape, model.n_modes, model.n_states, model.n_inputs
    choices = [range(K) if modes is None or modes[t] < 0 else [modes[t]] for t in range(T)]
    paths = list(itertools.product(*choices))
    answers = [given_path(model, y, u, path) for path in paths]
    logs = np.array([answer[0] for answer in answers])
    out = SimpleNamespace(
        log_likelihood=logsumexp(logs),
        best_path=np.array(paths[logs.argmax()]),
        modes=np.zeros((T, K)),
        switches=np.zeros((K, K)),
        dynamics=np.zeros((K, 2 * nz + nu, 2 * nz + nu)),
        outputs=np.zeros((K, nz + nu + ny, nz + nu + ny)),
    )
    z, outputs, inputs = np.split(np.arange(T * (nz + ny + nu)), [T * nz, T * (nz + ny)])
    z, outputs, inputs = z.reshape(T, nz), outputs.reshape(T, ny), inputs.reshape(T, nu)
    first, second = 0.0, 0.0
    for path, (log_joint, mean, covariance) in zip(paths, answers, strict=True):
        weight = np.exp(log_joint - out.log_likelihood)
        mean = np.r_[mean, u.ravel()]
        square = weight * (np.pad(covariance, (0, u.size)) + np.outer(mean, mean))
        first, second = first + weight * mean, second + square
        for t, mode in enumerate(path):
            out.modes[t, mode] += weight
            if not np.isnan(y[t]).all():
                out.outputs[mode] += square[np.ix_(*[np.r_[z[t], inputs[t], outputs[t]]] * 2)]
            if t:
                out.switches[path[t - 1], mode] += weight
                out.dynamics[mode] += square[np.ix_(*[np.r_[z[t - 1], inputs[t - 1], z[t]]] * 2)]
    second = second - np.outer(first, first)
    out.states, out.y = first[z], first[outputs]
    out.state_covariances = second[z[:, :, None], z[:, None]]
    out.y_covariances = second[outputs[:, :, None], outputs[:, None]]
    return out
