"""Starts, and the moves that lead from one local optimum toward another."""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from jmls.estimation.likelihood import tuning
from jmls.estimation.likelihood.local import LocalSearch, ScoredOptimum, log_noise_variances
from jmls.estimation.likelihood.partitions import guess_labels
from jmls.estimation.problem.basis import StateMoments, change_basis
from jmls.estimation.problem.problem import Problem
from jmls.inference.steps.parameters import WEIGHTS, Parameters
from jmls.support.checks import Array

Move = Callable[["Moves"], Parameters]


def random_start(problem: Problem, rng: np.random.Generator) -> Parameters:
    """Return random stable dynamics with much noise, for data and states of unit size."""
    (K, ny, nx), nz = problem.constraints.values.CD.shape, problem.n_states
    AB, CD = rng.standard_normal((K, nz, nx)), rng.standard_normal((K, ny, nx))
    AB *= np.where(np.arange(nx) < nz, 0.4 / np.sqrt(max(nz, 1)), 0.5 / np.sqrt(max(nx - nz, 1)))
    CD *= (np.arange(nx) < nz) / np.sqrt(max(nz, 1))
    Q, R = (np.tile(0.3 * np.eye(n), (K, 1, 1)) for n in (nz, ny))
    p1 = np.nan_to_num(problem.constraints.values.p1, nan=1 / K)
    return Parameters(AB, Q, CD, R, _sticky(K), p1, np.zeros(nz), 25 * np.eye(nz))


def first_moves(problem: Problem) -> list[Move]:
    """Return the moves that give a search chain its starts."""
    starts: list[Move] = [Moves.labelled_start] * 2
    if problem.n_states:
        starts.insert(0, lambda moves: random_start(moves.problem, moves.rng))
    return starts


def round_of_moves(
    problem: Problem, without: Collection[str], rng: np.random.Generator
) -> list[Move]:
    """Return the moves of every kind that applies to the problem, in random order."""
    modes = rng.permutation(problem.n_modes)[: tuning.MOST_MOVES_OF_A_KIND]
    kinds: dict[str, list[Move]] = {}
    if problem.n_states:
        kinds["reheat"] = [Moves.reheat]
        kinds["reseed"] = [partial(Moves.reseed, mode=mode) for mode in modes]
    if problem.n_states and problem.n_modes > 1:
        kinds["realign"] = [partial(Moves.realign, mode=mode) for mode in modes]
        kinds["realign"].append(Moves.realign_all)
    if problem.series.has_hidden_modes and problem.n_states:
        # With a state, a split gains half as often as the other moves do.
        kinds["split"] = [Moves.split] * (len(modes) // 2)
        kinds["split"].append(Moves.twin)
    elif problem.series.has_hidden_modes:
        kinds["split"] = [Moves.split] * len(modes)
    moves = [move for kind in kinds if kind not in without for move in kinds[kind]]
    return [moves[index] for index in rng.permutation(len(moves))]


class Moves:
    """The moves from one optimum. Each gives a θ, which need not meet the constraints yet."""

    def __init__(
        self, local: LocalSearch, rng: np.random.Generator, optimum: ScoredOptimum | None
    ) -> None:
        self.local, self.problem, self.rng = local, local.problem, rng
        if optimum is not None:  # a start has none
            self.theta, self.moments, self.masses = optimum.theta, optimum.moments, optimum.masses

    def labelled_start(self) -> Parameters:
        """Return a start whose modes begin alike and are fitted to a rough partition."""
        problem, theta = self.problem, random_start(self.problem, self.rng)
        theta.copy_mode(0, slice(None))
        labels = guess_labels(problem, np.arange(len(problem.rows)), problem.n_modes, self.rng)
        return self._fitted_to(labels, theta)

    def reheat(self) -> Parameters:
        """Add much noise, so that EM reconsiders all parameters while it removes the noise."""
        return self._with_noise(self.theta, "reheat")

    def realign(self, mode: int) -> Parameters:
        """Mirror one mode's basis, which changes its response only around the switches."""
        return self._with_noise(_turned(self.theta, self.moments, mode, self._mirror()), "realign")

    def realign_all(self) -> Parameters:
        """Turn the basis of each mode but the first at random."""
        theta, nz = self.theta, self.problem.n_states
        for mode in range(1, self.problem.n_modes):
            axes, triangle = np.linalg.qr(self.rng.standard_normal((nz, nz)))
            theta = _turned(theta, self.moments, mode, axes * np.sign(np.diag(triangle)))
        return self._with_noise(theta, "realign")

    def reseed(self, mode: int) -> Parameters:
        """Draw one mode anew."""
        theta = self.theta.copy()
        fresh = change_basis(
            random_start(self.problem, self.rng), self.moments.root, self.moments.centre
        )
        theta.copy_mode(mode, mode, source=fresh)
        return self._with_noise(theta, "reseed")

    def split(self) -> Parameters:
        """Merge a mode that seems redundant into the others, and divide a busy, noisy one."""
        theta, masses = self.theta.copy(), self.masses
        occupancy, K = masses.sum(axis=0), self.problem.n_modes
        noise = log_noise_variances(theta)
        spare = self._favouring_first(np.argsort((masses**8).sum(axis=0)))
        busy = np.argsort(-occupancy * (noise - noise.min() + 0.03))
        divided = self._favouring_first(busy[busy != spare])

        theta.R[spare] *= 1e12
        if self.local.smooth(theta)[0] > -np.inf:
            masses = self.local.smoother.mode_masses
        labels = np.where(np.arange(K) == spare, -np.inf, masses).argmax(axis=1)
        rows = np.flatnonzero(labels == divided)
        if len(rows):
            labels[rows[guess_labels(self.problem, rows, 2, self.rng) == 1]] = spare
        theta.copy_mode(divided, spare)
        return self._fitted_to(labels, self._with_noise(theta, "split"))

    def twin(self) -> Parameters:
        """Make a brief mode the mirror image of a busy one.

        Two modes with one response but opposite bases pass for one mode, with a second that only
        marks the switches.
        """
        theta = self.theta.copy()
        brief = self._favouring_first(np.argsort(np.diag(theta.Pi)))
        busy = np.argsort(-self.masses.sum(axis=0))
        copied = self._favouring_first(busy[busy != brief])
        theta.copy_mode(copied, brief)
        theta = _turned(theta, self.moments, brief, self._mirror())
        return self._with_noise(_loosened(theta, 0.0), "twin")

    def _mirror(self) -> Array:
        axis = self.rng.standard_normal(self.problem.n_states)
        return np.eye(len(axis)) - 2 * np.outer(axis, axis) / (axis @ axis)

    def _with_noise(self, theta: Parameters, move: str) -> Parameters:
        """Return θ with the noise that this move adds, and with no switch ruled out.

        Data with very little noise gets less, since EM could not remove so much in time.
        """
        occupancy, root = self.masses.mean(axis=0), self.moments.root
        log_noise = occupancy @ log_noise_variances(self.theta) / occupancy.sum()
        share = tuning.ADDED_NOISE[move]
        share *= min(100 * np.exp(log_noise), 1.0) ** self.rng.uniform(0.4, 1)
        return _loosened(theta)._replace(
            Q=theta.Q + share * root @ root.T,
            R=theta.R + 0.1 * share * np.eye(len(self.problem.floor)),
            p1=0.7 * theta.p1 + 0.3 / self.problem.n_modes,
        )

    def _favouring_first(self, ranked: np.ndarray) -> int:
        return int(ranked[(self.rng.geometric(0.5) - 1) % len(ranked)])

    def _fitted_to(self, labels: np.ndarray, theta: Parameters) -> Parameters:
        n_steps = tuning.LABELLED_EM_STEPS if self.problem.n_states else 1
        theta = self.local.em_with_labels(self.problem.constraints.impose(theta), labels, n_steps)
        return _loosened(theta)


def _loosened(theta: Parameters, kept: float = 0.7) -> Parameters:
    """Return θ with its switching shrunk toward a chain whose modes persist.

    `kept` is the share of the transition matrix that remains.
    """
    weights = {name: kept**2 * getattr(theta, name) for name in WEIGHTS}
    return theta._replace(Pi=kept * theta.Pi + (1 - kept) * _sticky(len(theta.Pi)), **weights)


def _sticky(n_modes: int) -> Array:
    Pi = np.full((n_modes, n_modes), (1 - tuning.PERSISTENCE) / max(n_modes - 1, 1))
    np.fill_diagonal(Pi, 0.0)
    return Pi + np.diag(1 - Pi.sum(axis=1))


def _turned(theta: Parameters, moments: StateMoments, mode: int, orthogonal: Array) -> Parameters:
    T = moments.root @ orthogonal @ np.linalg.inv(moments.root)
    turned = change_basis(theta, T, moments.centre - T @ moments.centre, mode)
    return turned._replace(m1=theta.m1, P1=theta.P1)
