"""Free runs of a recursion whose modes and noise are drawn, as `Model.simulate` draws them."""

import numpy as np

from jmls.compiler.lanes import WIDTH, new_stream
from jmls.estimation.free_run.mean_run import Recursion, Rows
from jmls.model.path_kernel import Draws, Paths, Steps
from jmls.support.checks import Array


def drawn_moments(
    model: Recursion, roots: Array | None, rows: Rows, starts: Array, n_paths: int, seed: int
) -> tuple[Array, Array]:
    """Return each output's mean and variance over paths. They are not finite after an overflow.

    `roots` (K, rows, any) turns unit noise into the noise on each row of the maps.
    """
    if roots is None:
        roots = np.zeros((*model.maps.shape[:2], 0))
    kinds = np.zeros(len(rows.known), np.int64)
    steps = Steps(model.maps[None], roots[None], model.gates, rows.known, kinds)
    n_paths += -n_paths % WIDTH  # a whole vector costs no more
    paths = Paths(steps, np.zeros((len(starts), n_paths)), starts[:, None].repeat(n_paths, axis=1))
    draws = Draws(new_stream(np.random.default_rng(seed)), np.array(model.first_law))
    spans = np.column_stack([rows.bounds[:-1], rows.bounds[1:]])
    (mean, square), _, _ = paths.advance(spans, draws, rows.y.shape[1])
    return mean, square - mean**2
