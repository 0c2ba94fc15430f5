"""A model with no state: its E-step beside hmmlearn's."""

import numpy as np
from hmmlearn.hmm import GaussianHMM
from table import row
from yardstick import least_seconds

import jmls
from jmls.inference.filters.hmm import HiddenMarkovSmoother
from jmls.queries.arguments import read_query

N_STEPS, ROUNDS = 20_000, 5
SHAPES = ((2, 1), (4, 4), (12, 12))  # modes, channels


def gaussian_hmm(n_modes: int, n_channels: int) -> jmls.Model:
    """Return a Gaussian HMM whose modes overlap, so that many rows count toward several modes."""
    rng = np.random.default_rng(0)
    roots = rng.standard_normal((n_modes, n_channels, n_channels))
    return jmls.Model(
        R=np.eye(n_channels) + roots @ roots.mT / n_channels,
        output_offset=rng.standard_normal((n_modes, n_channels)),
        Pi=0.9 * np.eye(n_modes) + 0.1 / n_modes,
    )


def our_e_step(model: jmls.Model, y: np.ndarray) -> tuple[float, float]:
    """Return the CPU seconds of one E-step of jmls, and the log-likelihood."""
    query = read_query(model, y, None, None)
    chain = HiddenMarkovSmoother(query.series)
    seconds = least_seconds(lambda: (chain.log_likelihood(query.theta), chain.differentiate()))
    return seconds, chain.log_likelihood(query.theta)


def peer_e_step(model: jmls.Model, y: np.ndarray, implementation: str) -> tuple[float, float]:
    """Return the CPU seconds of one E-step of hmmlearn, and the log-likelihood."""
    peer = GaussianHMM(model.n_modes, "full", implementation=implementation)
    peer.n_features, peer.startprob_, peer.transmat_ = model.n_outputs, model.p1, model.Pi
    peer.means_, peer.covars_ = model.output_offset, model.R
    return least_seconds(lambda: peer._do_estep(y, None)), peer.score(y)


def main() -> None:
    for n_modes, n_channels in SHAPES:
        model = gaussian_hmm(n_modes, n_channels)
        y = model.simulate(n_steps=N_STEPS).y
        rounds = [
            (our_e_step(model, y), *(peer_e_step(model, y, kind) for kind in ("log", "scaling")))
            for _ in range(ROUNDS if n_modes < 12 else 1)
        ]
        (ours, height), *peers = (min(runs) for runs in zip(*rounds, strict=True))
        peer, peer_height = min(peers)
        np.testing.assert_allclose(height, peer_height)
        label = f"E-steps in one of hmmlearn's, {n_modes} modes, {n_channels} channel(s)"
        row(label, peer / ours, ">= 2", f"{1e3 * ours:.3g} ms against {1e3 * peer:.3g} ms")
