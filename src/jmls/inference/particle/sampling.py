"""Drawing indices from weights."""

import numpy as np

from jmls.compiler.jit import as_index, step
from jmls.compiler.small import Small

# Up to this many weights, a branch-free scan is faster than a guide table.
FEW = 8


@step
def pick(running_sums: Small, n: int, uniform: float) -> int:
    """Draw an index below `n`, given the running sums of the weights."""
    level = uniform * running_sums[n - 1]
    index = 0
    for i in range(n - 1):
        index += running_sums[i] <= level
    return index


@step
def build_guide(running_sums: Small, n: int, guide: np.ndarray) -> None:
    """Build Chen and Asau's guide table of 2n cells, so that a draw takes constant mean time."""
    n_cells = 2 * n
    scale = n_cells / running_sums[n - 1]
    for cell in range(n_cells + 2):
        guide[cell] = 0
    for i in range(n - 1):
        guide[np.uint64(running_sums[i] * scale) + np.uint64(1)] = i + 1
    first = 0
    for cell in range(n_cells):
        first = max(first, guide[cell])
        guide[cell] = first


@step
def pick_guided(running_sums: Small, n: int, guide: np.ndarray, uniform: float) -> int:
    """Draw the same index as `pick`, using the table from `build_guide`."""
    level = uniform * running_sums[n - 1]
    index = as_index(guide[np.uint64(uniform * (2 * n))])
    index += running_sums[index] <= level
    while running_sums[index] <= level:
        index += 1
    return index


@step
def draw_mode(law: Small, uniform: float) -> int:
    """Draw a mode from probabilities that sum to 1. A mode of probability 0 is never drawn."""
    level, total, mode = uniform * (1.0 - 1e-11), 0.0, 0
    for k in range(len(law) - 1):
        total += law[k]
        mode += total <= level
    return mode


@step
def allowed_mass(law: Small, allowed: np.ndarray) -> float:
    total = 0.0
    for k in range(len(law)):
        total += law[k] * allowed[k]
    return total


@step
def draw_allowed_mode(law: Small, allowed: np.ndarray, uniform: float) -> int:
    """Draw a mode from `law`, restricted to the `allowed` modes."""
    level, total, mode = uniform * allowed_mass(law, allowed), 0.0, 0
    for k in range(len(law) - 1):
        total += law[k] * allowed[k]
        mode += total <= level
    return mode
