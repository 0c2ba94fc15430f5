"""The few rows on which a search begins. `is_seen` (T, ny) says which outputs were measured."""

import numpy as np

_WINDOWS = 4  # enough to meet modes that come only in one part of the data
_LEAST_SAVING = 1.5  # a smaller gain in time is not worth a second subproblem
_LEAST_SHARE_SEEN = 0.05


def excerpt_length(is_seen: np.ndarray, n_values: int, fewest_rows: int) -> int:
    """Return how many rows an excerpt needs to hold `n_values` measurements.

    It also holds at least as many measurements as `fewest_rows` rows without gaps.
    """
    n_rows = max(fewest_rows, n_values // is_seen.shape[1])
    return round(n_rows / max(is_seen.mean(), _LEAST_SHARE_SEEN))


def draw_excerpt(
    is_seen: np.ndarray, n_rows: int, rng: np.random.Generator, firsts: np.ndarray | None = None
) -> list[tuple[int, int]] | None:
    """Return the span of a window from each quarter of the rows, or None to use all rows.

    A window begins at one of the rows `firsts`, if that is near.
    """
    part, width = len(is_seen) // _WINDOWS, n_rows // _WINDOWS
    if part < _LEAST_SAVING * width:
        return None
    starts = part * np.arange(_WINDOWS) + rng.integers(part - width, size=_WINDOWS)
    if firsts is not None:
        nearest = firsts[np.searchsorted(firsts, starts, "right") - 1]
        starts = np.where(starts - nearest < width // 2, nearest, starts)
    # The excerpt must measure each output, or that output's parameters would be undetermined.
    if not is_seen[starts[:, None] + np.arange(width)].any(axis=(0, 1)).all():
        return None
    return [(start, start + width) for start in starts.tolist()]
