"""Factorisations of small matrices that may be singular."""

import math

from jmls.compiler.jit import step
from jmls.compiler.small import Small


@step
def cholesky(matrix: Small, root: Small, tolerance: float = 1e-14) -> None:
    """Set the upper triangular `root` so that `matrix = rootᵀ root`.

    A pivot below `tolerance` times its diagonal entry is lost to rounding, and gives a zero row.
    """
    n = len(matrix)
    root[...] = 0.0
    for i in range(n):
        scale = 0.0
        for j in range(i, n):
            rest = matrix[i, j]
            for k in range(i):
                rest -= root[k, i] * root[k, j]
            if j == i and rest > tolerance * abs(matrix[i, i]):
                scale = 1.0 / math.sqrt(rest)
            root[i, j] = rest * scale


@step
def solve_lower(root: Small, vector: Small) -> None:
    """Replace `vector` by `root⁻ᵀ vector`, with 0 for each lost pivot."""
    for i in range(len(root)):
        rest = vector[i]
        for k in range(i):
            rest -= root[k, i] * vector[k]
        vector[i] = rest / root[i, i] if root[i, i] > 0.0 else 0.0


@step
def solve_upper(root: Small, vector: Small) -> None:
    """Replace `vector` by `root⁻¹ vector`, with 0 for each lost pivot."""
    for i in range(len(root) - 1, -1, -1):
        rest = vector[i]
        for k in range(i + 1, len(root)):
            rest -= root[i, k] * vector[k]
        vector[i] = rest / root[i, i] if root[i, i] > 0.0 else 0.0
