"""The likelihood of a structure's parameters as the multistart's objective."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jmls.estimation.em.history import History, kept_iterations
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.gradient.bfgs import Ascent
from jmls.estimation.likelihood.refinement import best_by_finer_filter
from jmls.estimation.search.chain import Hopping, SearchChain, Subproblem
from jmls.estimation.search.multistart import Objective, Plan, Search
from jmls.estimation.search.workers import Workers
from jmls.estimation.structured.likelihood import NO_INFLATION, NOISE, StructuredLikelihood
from jmls.estimation.structured.scale import Scale
from jmls.inference.steps.parameters import Parameters
from jmls.model.structure import described
from jmls.support.checks import Array
from jmls.support.errors import InputError

# Gains and tolerances are in log-likelihood.
_CHAINS_PER_WAVE, _MOST_WAVES = 4, 3
_AGREEMENT = 1.0  # optima this close are taken for the same
_TIE = 0.2  # among those this close, the one nearest to the start keeps the user's labels and signs
_CHAIN_STEPS, _CHAIN_TOLERANCE, _FINAL_TOLERANCE = 150, 0.05, 1e-5
_ROUGH_STEPS, _ROUGH_TOLERANCE, _NOISE_STEP = 10, 30.0, 1.0  # before the noise fits the errors
_HOPELESS = 10.0  # a chain ends once it cannot come this near to the best one
_SPREAD = 1.0  # of the further starts about the user's, in unit steps of the coordinates
_MOST_DRAWS = 20  # of a further start, each nearer to the user's, until one has a likelihood
# A bounded parameter has hardly a slope this far from its start in its coordinate.
_STRANDED = 4.0
_HOPPING = Hopping(batch_size=1, most_rounds=2, least_gain=_AGREEMENT)


class _Optimum(NamedTuple):
    x: Array
    score: float
    path: list[Array]  # the start, and the point after each iteration


class _Parameters(Subproblem):
    """The starts, the one move and the local optimisation of a structure's parameters."""

    def __init__(
        self, likelihood: StructuredLikelihood, first: Array, tick: Callable[[], None]
    ) -> None:
        self.likelihood, self.scale, self.tick = likelihood, likelihood.scale, tick
        self.start = self.scale.coordinates(self.scale.start)
        self._first: Array | None = first
        self._best_score = -np.inf
        self._sets_noise = likelihood.moves_only(first, NOISE)
        self._sets_means = ~likelihood.moves_only(first, (*NOISE, "Pi", "p1"))

    def starts(self, chain: SearchChain) -> Iterator[list[Array]]:
        """Yield the given point for the first chain, and one near it for each of the others."""
        if self._first is not None:
            first, self._first = self._first, None
            yield [first]
            return
        for draw in range(_MOST_DRAWS):
            steps = _SPREAD * 0.8**draw * self.scale.unit_steps(self.start)
            x = self.start + steps * chain.rng.standard_normal(len(steps))
            if self.likelihood.value(x) > -np.inf:
                yield [x]
                return

    def moves(self, chain: SearchChain) -> list[Array]:
        """Put the parameters back that have run off toward a bound, perhaps too early."""
        x = chain.optima[0].x
        released = without_stranded(self.scale, x)
        return [] if (released == x).all() else [released]

    def optimise(self, chain: SearchChain, batch: Sequence[Array]) -> list[_Optimum]:
        return [found for x in batch if (found := self._climb(x)).score > -np.inf]

    def _climb(self, start: Array) -> _Optimum:
        """Return the optimum near a start.

        Under a poor start with little noise, the filter would use the modes to explain the errors,
        and the likelihood would be too rough to climb. So the noise is first inflated to cover
        them, and its own parameters and the chain's wait until that is no longer needed.
        """
        likelihood, path, best = self.likelihood, [start], self._best_score - _HOPELESS

        def record(iteration: int, x: Array) -> None:
            path.append(x)

        earlier = {NO_INFLATION}
        while (inflation := likelihood.likeliest_inflation(path[-1])) not in earlier:
            earlier.add(inflation)
            likelihood.inflation = inflation
            rough = likelihood.maximise(
                path[-1], _ROUGH_STEPS, _ROUGH_TOLERANCE, self._sets_means, watch=record
            )
            if likelihood.value(released := without_stranded(self.scale, rough.x)) > -np.inf:
                path[-1] = released
        if inflation != NO_INFLATION:
            path.append(self._with_enough_noise(path[-1]))
        ascent = self.likelihood.maximise(
            path[-1], _CHAIN_STEPS, _CHAIN_TOLERANCE, incumbent=best, watch=record
        )
        self._best_score = max(self._best_score, ascent.value)
        self.tick()
        return _Optimum(ascent.x, ascent.value, path)

    def _with_enough_noise(self, x: Array) -> Array:
        """Return `x` after long steps in one parameter of the noise at a time, without slopes."""
        steps = np.diag(_NOISE_STEP * self.scale.unit_steps(x))[self._sets_noise]
        value = self.likelihood.value(x)
        while len(steps):
            tried = [x + step for step in (*steps, *-steps)]
            values = list(map(self.likelihood.value, tried))
            if not max(values) > value + _ROUGH_TOLERANCE:
                break
            x, value = tried[int(np.argmax(values))], max(values)
        return x


class StructureObjective(Objective):
    """The collapsed filter's log-likelihood, over the parameters of a structure."""

    unit = "log-likelihood"
    remedy = "raise effort, or give the structure a better start"

    def __init__(self, search: Search) -> None:
        # The user's function holds the interpreter's lock, and may not be safe between threads.
        super().__init__(replace(search, workers=Workers(1)))
        asked = search.problem.specification
        assert asked.structure is not None
        self.scale = scale = Scale.of(asked.structure)
        self.likelihood = StructuredLikelihood(search.problem, scale)
        self.first = scale.coordinates(scale.start)
        self.is_refit = asked.first_parameters is not None
        if asked.first_parameters is not None:
            estimate = scale.coordinates(scale.ordered(asked.first_parameters))
            self.first = without_stranded(scale, estimate)
        search.problem.theta_at(parameters := scale.parameters_at(self.first))
        if self.likelihood.value(self.first) == -np.inf:
            raise InputError(
                f"{described(asked.structure, parameters)} gives a model under which the filter "
                "overflows, or the known modes are impossible: start from other values"
            )

    def plan(self) -> Plan | None:
        search = self.search
        if self.is_refit or not search.n_iterations:
            return None
        n_chains = math.ceil(_CHAINS_PER_WAVE * search.effort)
        subproblem = _Parameters(self.likelihood, self.first, search.ticker(n_chains))
        waves = (search.rng.spawn(n_chains) for _ in range(_MOST_WAVES))
        no_moves = _HOPPING._replace(most_rounds=0)
        return Plan(waves, lambda rng: subproblem, subproblem, _HOPPING, no_moves, _AGREEMENT)

    def finish(self, chains: Sequence[SearchChain]) -> Outcome:
        optima = [chain.optima[0] for chain in chains if chain.optima]
        path = list(self._best(optima).path) if optima else [self.first]
        ascent = self.likelihood.maximise(
            path[-1],
            self.search.n_iterations,
            _FINAL_TOLERANCE,
            watch=lambda iteration, x: path.append(x),
        )
        if self.search.n_iterations:
            path[-1] = self._onto_bounds(ascent)
        return self.outcome(path, ascent.converged)

    def outcome(self, path: Sequence[Array], converged: bool) -> Outcome:
        """Return the outcome whose iterates are these points."""
        problem, scale = self.search.problem, self.scale
        seconds = self.search.workers.cpu_seconds() / max(len(path) - 1, 1)
        kept = kept_iterations(len(path) - 1)
        named = [scale.parameters_at(path[iteration]) for iteration in kept]
        thetas = list(map(problem.theta_at, named))
        points = [(k, k * seconds, theta) for k, theta in zip(kept, thetas, strict=True)]
        self.likelihood.value(path[-1])
        occupancy = self.likelihood.filter.differentiate().switches[0].sum(axis=0)
        history = History(problem, points, named)
        return Outcome(thetas[-1], history, occupancy, converged, parameters=named[-1])

    def _best(self, ranked: Sequence[_Optimum]) -> _Optimum:
        best = ranked[best_by_finer_filter(self.search, [self._theta(each.x) for each in ranked])]
        tied = [each for each in ranked if abs(each.score - best.score) < _TIE]
        return min(tied, key=lambda each: np.minimum(abs(each.x - self.first), _STRANDED).sum())

    def _theta(self, x: Array) -> Parameters:
        return self.search.problem.theta_at(self.scale.parameters_at(x))

    def _onto_bounds(self, ascent: Ascent) -> Array:
        """Return the optimum with each parameter on its bound, where that is no less likely."""
        x, value = ascent.x, ascent.value
        limits = self.scale.coordinates(self.scale.nearer_bounds(self.scale.values(x)))
        for index in np.flatnonzero(self.scale.is_bounded):
            moved = np.where(np.arange(len(x)) == index, limits, x)
            # One that changes nothing at all stays where it is.
            reached = self.likelihood.value(moved)
            is_stranded = abs(x - self.first)[index] > _STRANDED
            if reached > value + (-_FINAL_TOLERANCE if is_stranded else _FINAL_TOLERANCE):
                x, value = moved, reached
        return x


def without_stranded(scale: Scale, x: Array) -> Array:
    """Return `x` with the start's value for each bounded parameter that has gone far from it."""
    start = scale.coordinates(scale.start)
    return np.where(scale.is_bounded & (abs(x - start) > _STRANDED), start, x)
