"""The backward information filter along the reference path, for ancestor sampling (Section 3.3).

p(y[t+1:] | z[t], s'[t+1:]) is proportional to exp(-zᵀ Ω z / 2 + λᵀ z). The paper inverts
M = FᵀΩF + I and Λ = ΓᵀΩΓ + I. Taking the columns of F or Γ one at a time gives the same result
with scalar divisions.
"""

from typing import NamedTuple

from jmls.compiler.jit import step
from jmls.compiler.small import Small, add_outer, copy, symmetric
from jmls.inference.steps.kalman import Gaussian, shrunk
from jmls.inference.steps.linalg import cholesky
from jmls.inference.steps.tables import Tables


class Information(NamedTuple):
    Omega: Small
    lam: Small


@step
def _integrate_out(root: Small, information: Information) -> tuple[float, float]:
    """Average `information` over noise of covariance `rootᵀ root`, in place.

    Return the constant factor that results, as `exp(exponent) * sqrt(shrink)`.
    """
    Omega, lam = information
    exponent, shrink = 0.0, 1.0
    for column in range(len(root)):
        direction = root[column]
        spread, along = direction @ Omega, direction @ lam
        precision = 1.0 / (1.0 + abs(direction @ spread))
        add_outer(Omega, spread * precision, -1.0 * spread)
        lam -= spread * (along * precision)
        exponent += 0.5 * along * (along * precision)
        exponent, shrink = shrunk(exponent, shrink, precision)
    return exponent, shrink


@step
def step_back(
    model: Tables,
    pattern: int,
    mode: int,
    y: Small,
    u: Small,
    u_before: Small,
    later: Information,
    earlier: Information,
) -> None:
    """Compute (Ω, λ) at t - 1 from those at t, with the mode and the output at t."""
    WC, A = model.WC[pattern, mode], model.A[mode]
    Omega = later.Omega + WC.T @ WC
    lam = later.lam + (model.W[pattern, mode] @ y - model.WD[pattern, mode] @ u) @ WC
    _integrate_out(model.Q_root[mode], Information(Omega, lam))
    # The input that drives z[t] is u[t-1]; the paper prints u[t].
    earlier.lam[...] = (lam - (model.B[mode] @ u_before) @ Omega) @ A
    earlier.Omega[...] = symmetric(A.T @ Omega @ A)


@step
def future_density(state: Gaussian, information: Information) -> tuple[float, float]:
    """Return |Λ|^(-1/2) exp(-η / 2) for one particle, as `exp(exponent) * sqrt(shrink)`."""
    Omega, lam = information
    Gamma = copy(Omega)
    cholesky(state.covariance, Gamma)
    slope = lam - state.mean @ Omega
    exponent, shrink = _integrate_out(Gamma, Information(copy(Omega), copy(slope)))
    return exponent + 0.5 * (state.mean @ (lam + slope)), shrink
