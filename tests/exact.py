"""Independent answers: every mode path in turn, each as one dense joint Gaussian."""

import itertools
from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, multivariate_t, norm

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


def with_gate(model, seed, *drivers, n_covariates=0, size=1.0):
    """`model` with random weights for some of "state", "input" and "output", and for covariates."""
    rng, K = np.random.default_rng(seed), model.n_modes
    widths = {"state": model.n_states, "input": model.n_inputs, "output": model.n_outputs}
    widths = {name: widths[name] for name in drivers} | {"covariate": n_covariates}
    weights = {f"{n}_weights": size * rng.standard_normal((K, K, w)) for n, w in widths.items()}
    centres = 0.3 * rng.standard_normal(model.n_inputs + model.n_outputs + n_covariates)
    return model.replace(**weights, driver_centres=centres)


def transition_matrices(model, y, u, covariates=None):
    """The law of the switch into each step, (T, K, K), where the state has no weights.

    An output stands at its centre until it has been measured.
    """
    laws, last = [model.Pi], model.driver_centres[model.n_inputs :][: model.n_outputs]
    for t in range(1, len(y)):
        last = np.where(np.isnan(y[t - 1]), last, y[t - 1])
        x = np.r_[u[t], last, [] if covariates is None else covariates[t]] - model.driver_centres
        odds = model.Pi * np.exp(model.switch_weights[..., model.n_states :] @ x)
        laws.append(odds / odds.sum(axis=1, keepdims=True))
    return np.array(laws)


def random_data(model, T, seed=0, missing=0.0, covariates=None):
    rng = np.random.default_rng(seed)
    u = 1.5 * rng.standard_normal((T, model.n_inputs))
    y = model.simulate(u, covariates=covariates, seed=rng).y
    y[rng.random(y.shape) < missing] = np.nan
    return y, u


def given_path(model, y, u, path, covariates=None):
    """log p(y, path), and the mean and covariance of all states and all outputs, stacked."""
    T, nz = len(y), model.n_states
    path = list(path)
    n_new = min(model.delay + 1, T)  # the rows whose state does not follow from the one before
    differences = np.eye(T * nz)
    for t in range(n_new, T):
        differences[t * nz : (t + 1) * nz, (t - 1) * nz : t * nz] = -model.A[path[t]]
    spread = np.linalg.inv(differences)
    drives = [model.B[s] @ u[t] + model.state_offset[s] for t, s in enumerate(path[1:])]
    z_mean = spread @ np.concatenate([*[model.m1] * n_new, *drives[n_new - 1 :]])
    z_covariance = spread @ block_diag(*[model.P1] * n_new, *model.Q[path[n_new:]]) @ spread.T
    both = np.vstack([np.eye(T * nz), block_diag(*model.C[path])])
    mean, covariance = both @ z_mean, both @ z_covariance @ both.T
    mean[T * nz :] += (np.matvec(model.D[path], u) + model.output_offset[path]).ravel()
    covariance[T * nz :, T * nz :] += block_diag(*model.R[path])

    seen = T * nz + np.flatnonzero(~np.isnan(y.ravel()))
    values, S = y[~np.isnan(y)], covariance[np.ix_(seen, seen)]
    with np.errstate(divide="ignore"):
        laws = transition_matrices(model, y, u, covariates)
        log_joint = np.log([model.p1[path[0]], *laws[range(1, T), path[:-1], path[1:]]]).sum()
    if len(seen):
        log_joint += multivariate_normal(mean[seen], S).logpdf(values)
    gain = np.linalg.solve(S, covariance[seen]).T
    return log_joint, mean + gain @ (values - mean[seen]), covariance - gain @ covariance[seen]


def enumerate_paths(model, y, u, modes=None, covariates=None):
    """The exact posterior. `dynamics` and `outputs` are the two halves of the paper's S3."""
    (T, ny), K, nz, nu = y.shape, model.n_modes, model.n_states, model.n_inputs
    if model.delay:  # an input that has not arrived is at its centre, and leaves the row unmeasured
        u = np.vstack([[model.driver_centres[:nu]] * model.delay, u])[:T]
        y = np.where(np.arange(T)[:, None] < model.delay, np.nan, y)
    choices = [range(K) if modes is None or modes[t] < 0 else [modes[t]] for t in range(T)]
    paths = list(itertools.product(*choices))
    answers = [given_path(model, y, u, path, covariates) for path in paths]
    logs = np.array([answer[0] for answer in answers])
    out = SimpleNamespace(
        log_likelihood=logsumexp(logs),
        best_path=np.array(paths[logs.argmax()]),
        modes=np.zeros((T, K)),
        pairs=np.zeros((T, K, K)),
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
                out.pairs[t, path[t - 1], mode] += weight
                out.switches[path[t - 1], mode] += weight
            if t > model.delay:
                out.dynamics[mode] += square[np.ix_(*[np.r_[z[t - 1], inputs[t - 1], z[t]]] * 2)]
    second = second - np.outer(first, first)
    out.states, out.y = first[z], first[outputs]
    out.state_covariances = second[z[:, :, None], z[:, None]]
    out.y_covariances = second[outputs[:, :, None], outputs[:, None]]
    return out


def on_a_grid(model, y, u, covariates=None, half_width=12.0, n_points=601):
    """The posterior of a model with one state and any gate or noise, with z on a fine grid."""
    (T, _), K = y.shape, model.n_modes
    z, h = np.linspace(-half_width, half_width, n_points, retstep=True)
    known = transition_matrices(model, y, u, covariates)
    evidence, scales = np.ones((2, T, K, n_points))
    for t, k in itertools.product(range(T), range(K)):
        if (seen := ~np.isnan(y[t])).any():
            noise = (y[t] - model.D[k] @ u[t] - model.output_offset[k] - model.C[k].T * z[:, None])[
                :, seen
            ]
            R, dof = model.R[k][np.ix_(seen, seen)], model.degrees_of_freedom
            evidence[t, k] = multivariate_t(shape=R, df=dof).pdf(noise)
            squares = np.vecdot(noise, np.linalg.solve(R, noise.T).T)
            scales[t, k] = (1 + seen.sum() / dof) / (1 + squares / dof)

    def moves(t):
        """The law of the switch (i, j, z before), and that of the state (j, z before, z)."""
        odds = known[t, ..., None] * np.exp(model.state_weights * z)
        means = model.A[:, 0] * z + model.B[:, 0] @ u[t - 1, :, None] + model.state_offset
        steps = h * norm.pdf(z, means[..., None], np.sqrt(model.Q))
        return odds / odds.sum(axis=1, keepdims=True), steps

    forward, backward = evidence.copy(), np.ones_like(evidence)
    forward[0] *= h * model.p1[:, None] * norm.pdf(z, model.m1, np.sqrt(model.P1[0]))
    for t in range(1, T):
        law, steps = moves(t)
        forward[t] *= np.vecmat(np.einsum("ia,ija->ja", forward[t - 1], law), steps)
    for t in range(T - 1, 0, -1):
        law, steps = moves(t)
        backward[t - 1] = (law * np.matvec(steps, evidence[t] * backward[t])).sum(axis=1)
    posterior = forward * backward / forward[-1].sum()
    means = posterior.sum(axis=1) @ z
    return SimpleNamespace(
        log_likelihood=np.log(forward[-1].sum()),
        modes=posterior.sum(axis=2),
        states=means[:, None],
        state_covariances=(posterior.sum(axis=1) @ z**2 - means**2)[:, None, None],
        row_weights=(posterior * scales).sum(axis=(1, 2)),
    )


def skewed(model, condition):
    """Return the same model in a basis with this condition number, where all states are alike."""
    if model.n_states < 2:
        return model
    T = np.eye(model.n_states) + (condition - 1) / model.n_states
    back = np.linalg.inv(T)
    return model.replace(
        A=T @ model.A @ back,
        B=T @ model.B,
        C=model.C @ back,
        Q=T @ model.Q @ T,
        m1=T @ model.m1,
        P1=T @ model.P1 @ T,
        state_offset=model.state_offset @ T,
        state_weights=model.state_weights @ back,
    )
