"""hmmlearn's Gaussian HMM, from several random states as its manual advises."""

from collections.abc import Iterator

import numpy as np
from restarts import best_so_far, require, time_of_jmls

import jmls

require("hmmlearn")

from hmmlearn.hmm import GaussianHMM  # noqa: E402


def fit(
    y: np.ndarray, u: None, start: jmls.Model, seed: int, seconds: float
) -> Iterator[jmls.Model]:
    random_state = np.random.RandomState(seed)

    def attempt(_: int) -> tuple[float, jmls.Model]:
        # "scaling" is the faster of its two implementations.
        peer = GaussianHMM(
            start.n_modes, "full", n_iter=1000, implementation="scaling", random_state=random_state
        ).fit(y)
        return peer.score(y), jmls.Model(
            output_offset=peer.means_, R=peer.covars_, Pi=peer.transmat_, p1=peer.startprob_
        )

    return best_so_far(attempt, seconds)


fit.prepare = time_of_jmls
