"""The penalties that make a model hold on new data, and when its modes are drawn at random.

Mode k steps from ξ (m,) to (z, y) = M[k] ξ (n,), and gate i gives it the probability
π[k] = softmax(G[i] ξ)[k]. With Σ = E[ξ ξᵀ], the gains S and N and the noise level σ² of `Scales`:

    scatter       sum_t,k π[k] d[k]ᵀ W d[k]        d[k] = (M[k] - sum_j π[j] M[j]) ξ, W = w N
    differences   λ_M sum_k tr(S D[k] Σ D[k]ᵀ)     D[k] = M[k] - mean_j M[j]
    gates         λ_G sum_i tr(H[i] Σ H[i]ᵀ)       H[i] = G[i] less the mean of its rows
    starts        σ² (x - E[x])ᵀ Cov[x]⁻¹ (x - E[x]) / width², for each window's start x

The scatter is what drawing a mode adds to the outputs' variance. The next two are Gaussian priors,
with λ = σ² / variance. The data choose each variance by MacKay's evidence rule: it is the sum that
λ multiplies, over the effective number of parameters. With an anchor, M and G are measured from it.
"""

import numpy as np
from scipy.linalg import block_diag

from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.mean_run import Trajectory
from jmls.estimation.free_run.packing import IMPOSSIBLE, Packing
from jmls.estimation.free_run.scales import Scales
from jmls.support.checks import Array


class Penalties:
    """The penalties as quadratic forms, whose weights hold for one round of steps.

    Attributes
    ----------
    metric : (rows, rows) array
        W, for the rows of a `Recursion`'s maps.
    prior, anchor : (F, F) and (F,) array
        The differences and gates cost (φ - anchor)ᵀ prior (φ - anchor), for φ = `Packing.flat`.
    start_prior, start_centre, start_unit : arrays
        Likewise for the first `n_free` carried values at a window's start; and Cov[x]⁻¹.
    unit : (P, P) array
        A step δ of the vector has the size δᵀ unit δ, whatever the state's basis.
    basis_damping : (P, P) array
        A curvature for the steps that only change that basis, which the data do not resist.
    """

    def __init__(self, candidate: Candidate, scales: Scales, n_rows: int, n_free: int) -> None:
        packing = self.packing = candidate.packing
        self.scatter_weight = scatter_weight(packing)
        self.gain = self.scatter_weight * candidate.scatter_correction * scales.noise_gain
        self.metric = np.zeros((len(packing.sources),) * 2)
        self.metric[np.ix_(packing.equations, packing.equations)] = self.gain

        K, flat = packing.n_modes, packing.flat(candidate.vector)
        of_one_map = np.kron(scales.signal_gain, scales.moments)
        centring = np.eye(K) - 1 / K
        forms = (
            np.kron(centring, of_one_map),
            np.kron(np.kron(np.eye(packing.n_gates), centring), scales.moments),
        )
        self._n_map_entries = len(forms[0])
        if candidate.anchor is None:
            self.anchor = np.where(flat < IMPOSSIBLE / 2, flat, 0.0)
        else:
            self.anchor = packing.flat(candidate.anchor)
        parts = np.split(flat - self.anchor, [self._n_map_entries])
        sums = np.array([part @ form @ part for part, form in zip(parts, forms, strict=True)])
        weights = _prior_weights(candidate, sums, scales.noise_level)
        self.prior = block_diag(forms[0] * weights[0], forms[1] * weights[1])

        self.start_centre = scales.moments[-1, :n_free]
        self.start_unit = np.linalg.inv(scales.covariance[:n_free, :n_free])
        self.start_prior = self.start_unit * scales.noise_level / tuning.START_WIDTH**2

        of_maps = np.kron(np.eye(K) / K, of_one_map)
        of_gates = np.kron(np.eye(packing.n_gates * K), scales.moments)
        of_gates *= 1 / (tuning.TYPICAL_GATE**2 + sums[1])
        jacobian = packing.jacobian(candidate.vector)
        of_maps, of_gates = (
            n_rows * jacobian @ block_diag(*blocks)[packing.live_pairs] @ jacobian.T
            for blocks in ((of_maps, 0 * of_gates), (0 * of_maps, of_gates))
        )
        self.unit = of_maps + of_gates
        self.unit += np.diag(1e-9 * np.diag(self.unit) + 1e-12)
        # U Bᵀ (B U Bᵀ)⁺ B U: the size U of the maps, projected on the changes of basis B.
        changes = packing.basis_directions(candidate.vector)[: n_free * packing.size]
        weighted = changes @ of_maps
        inverse = np.linalg.pinv(weighted @ changes.T, 1e-12, hermitian=True)
        self.basis_damping = weighted.T @ inverse @ weighted

    def cost(self, flat: Array, starts: Array) -> float:
        """Return the sum of all penalties but the scatter, which the run adds itself."""
        away, off = flat - self.anchor, starts[:, : len(self.start_centre)] - self.start_centre
        return float(away @ self.prior @ away + np.vdot(off @ self.start_prior, off))

    def scatter_curvature(self, trajectory: Trajectory) -> Array:
        """Return the scatter's Gauss-Newton curvature (F, F), as if ξ did not depend on φ.

        With s[k] = d[k]ᵀ W d[k] and a[k] = e[k] - π, each row adds

            for the maps      (diag(π) - π πᵀ) ⊗ W ⊗ ξ ξᵀ
            for its gate      sum_k π[k] s[k] a[k] a[k]ᵀ / 4 ⊗ ξ ξᵀ

        The rows are a systematic sample, weighted by how far their mode is in doubt.
        """
        packing, cut = self.packing, self._n_map_entries
        K, m = packing.n_modes, packing.width
        curvature = np.zeros_like(self.prior)
        if self.scatter_weight:
            for gate in range(packing.n_gates):
                shares = trajectory.shares[:, gate]
                mass = shares @ np.ones(K)
                doubt = np.maximum(mass**2 - shares**2 @ np.ones(K), 0)
                chances = np.minimum(doubt * tuning.MOST_SCATTER_ROWS / (doubt.sum() + 1e-300), 1)
                rows = np.flatnonzero(np.diff(np.cumsum(chances).round(), prepend=0))
                xi, pi = trajectory.regressors[rows, gate], shares[rows] / mass[rows, None]
                shares = shares[rows] / chances[rows, None]
                outer = (xi[:, :, None] * xi[:, None, :]).reshape(len(rows), m * m)
                a = np.eye(K) - pi[:, None, :]
                by_gate = a.mT * (shares * trajectory.scatter[rows, gate] / 4)[:, None, :] @ a
                by_map, by_gate = (
                    (part.reshape(len(rows), K * K).T @ outer).reshape(K, K, m, m).swapaxes(1, 2)
                    for part in (shares[:, :, None] * a, by_gate)
                )
                by_map = by_map[:, None, :, :, None, :] * self.gain[:, None, None, :, None]
                curvature[:cut, :cut] += by_map.reshape(cut, cut)
                own = slice(cut + gate * K * m, cut + (gate + 1) * K * m)
                curvature[own, own] = by_gate.reshape(K * m, K * m)
        return curvature

    def effective_parameters(self, leverages: Array) -> Array:
        """Return the effective numbers of parameters in the mode differences and in the gates.

        They are sums of the leverages of the live entries.
        Half of one mode's entries are taken to go to what all modes have in common.
        """
        is_map = self.packing.live < self._n_map_entries
        common = is_map.sum() / self.packing.n_modes / 2
        return np.array([leverages[is_map].sum() - common, leverages[~is_map].sum()])


def _prior_weights(candidate: Candidate, sums: Array, noise_level: float) -> Array:
    """Return λ_M and λ_G, given the sums that they multiply."""
    if candidate.anchor is not None:
        return noise_level / np.square(tuning.WIDTHS_ABOUT_ANCHOR)
    if candidate.effective_parameters is None:
        variances = sums / max(candidate.packing.size, 1) + np.square(tuning.FIRST_WIDTHS)
    else:
        variances = sums / np.maximum(candidate.effective_parameters, 1)
        variances += np.square(tuning.LEAST_WIDTHS)
    return noise_level / variances * tuning.STRENGTHS


def scatter_weight(packing: Packing) -> float:
    """Return the weight w of the scatter penalty.

    It is 0 for one mode, and for a Markov chain without feedback, which is random by nature.
    """
    is_chain = packing.n_gates > 1 and not packing.feeds_gate
    return 0.0 if packing.n_modes == 1 or is_chain else tuning.SCATTER_WEIGHT
