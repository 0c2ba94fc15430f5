"""`focus="simulation"`: race on an excerpt, descend on the record, and add the noise."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jmls.estimation.em.history import History
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.free_run.calibration import NoiseCalibration
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.choice import LOUDER, most_trusted, runs_away
from jmls.estimation.free_run.descent import ROUND, descend
from jmls.estimation.free_run.halving import SuccessiveHalving, ranked, step_cost
from jmls.estimation.free_run.packing import Packing
from jmls.estimation.free_run.problem import FreeRunProblem
from jmls.estimation.free_run.scope import require_size
from jmls.estimation.free_run.windows import Record
from jmls.estimation.likelihood.objective import search
from jmls.estimation.problem.problem import Problem
from jmls.estimation.search.workers import Workers
from jmls.inference.steps.parameters import Parameters
from jmls.support.errors import InputError
from jmls.support.process_settings import numerical_search

_EXCERPT_ROWS, _VALUES_PER_COEFFICIENT = 4000, 20
_FINAL_STEP_COST, _FINAL_WORK = 0.25, 3.0  # as `step_cost` counts
_USUAL_DESCENTS = 60
_FINAL_STEPS = (2 * ROUND, 10 * ROUND)


def search_by_free_run(
    problem: Problem,
    rng: np.random.Generator,
    report: Callable[[float], None],
    n_iterations: int,
    effort: float,
    n_jobs: int | None,
    without: tuple[str, ...],
) -> Outcome:
    if without:
        raise InputError(
            'without names parts of the search by likelihood, not of focus="simulation"'
        )
    free_run = FreeRunProblem(problem)
    packing = free_run.packing(problem.init)
    require_size(packing, free_run.record)
    with numerical_search(), Workers(n_jobs) as workers:
        record, excerpt = _records(free_run.record, packing, effort, rng)
        budget = effort * _FINAL_WORK / step_cost(packing, len(record.index))
        n_steps = min(int(np.clip(budget, *_FINAL_STEPS)), n_iterations)
        reads_state = problem.series.state_driven or (
            problem.layout.lags > 0 and packing.feeds_gate
        )
        is_gated = packing.n_modes == 1 or problem.series.is_driven

        # Each entry is a candidate, and the θ whose noise it may start from.
        entries: list[tuple[Candidate, Parameters | None]] = []
        # The mean says little about modes that come at random, but the likelihood does.
        is_searched = problem.init is None or problem.specification.init_is_estimate
        asks_likelihood = is_searched and packing.n_modes > 1 and not reads_state
        if problem.init is not None and not asks_likelihood:
            given = _from_model(free_run, problem.init, record, is_gated)
            entries.append((descend(given, record, n_steps), problem.init))
        elif problem.init is None and is_gated:
            halving = SuccessiveHalving(excerpt, workers, rng, _ticker(report, effort))
            finalists = halving.run(free_run.linear_packing(), packing, effort)
            finalists = most_trusted(finalists, excerpt)
            entries += [(each, None) for each in _best_on(record, finalists, n_steps)]
        if asks_likelihood:
            likeliest = search(problem, rng, lambda share: None, 200, effort, n_jobs, ()).theta
            chain = _from_model(free_run, likeliest, record, is_gated=False)
            entries.append((descend(chain, record, n_steps), likeliest))

        calibration = NoiseCalibration(free_run, record, excerpt)
        settled = [
            calibration.calibrated(*entry, n_steps > 0)
            for entry in entries
            if entry[0].error < np.inf
        ]
        if not settled:
            advice = "check what fixed requires" if problem.init is None else "try another init"
            raise InputError(
                f"the free run overflows from every start: {advice}. A plant that is unstable "
                'without its controller has no free run, and needs focus="prediction"'
            )
        theta, best = min(settled, key=lambda pair: pair[1].score)
        return _outcome(problem, theta, best, record, excerpt, workers.cpu_seconds())


def _ticker(report: Callable[[float], None], effort: float) -> Callable[[], None]:
    ticks = itertools.count(1)
    return lambda: report(1 - math.exp(-next(ticks) / (_USUAL_DESCENTS * effort)))


def _records(
    whole: Record, packing: Packing, effort: float, rng: np.random.Generator
) -> tuple[Record, Record]:
    """The rows of the last descent, and the fewer ones of the race."""
    n_rows = max(_EXCERPT_ROWS, _VALUES_PER_COEFFICIENT * packing.size // packing.n_outputs)
    n_rows = round(n_rows / max(whole.rows.weights.mean(), 0.1))
    most = max(effort, 1) * _FINAL_STEP_COST / (step_cost(packing, 1) - step_cost(packing, 0))
    record = whole.excerpt(max(n_rows, round(most)), rng)
    return record, record.excerpt(n_rows, rng)


def _from_model(
    free_run: FreeRunProblem, theta: Parameters, record: Record, is_gated: bool
) -> Candidate:
    """Without a gate to tell the modes apart, their differences are held near those of θ."""
    packing = free_run.packing(theta)
    vector = packing.vector(free_run.coefficients(theta, packing))
    carried = np.r_[theta.m1, np.zeros(packing.n_carried - packing.n_states)][None]
    anchor = None if is_gated and (packing.feeds_gate or packing.n_gates == 1) else vector
    return Candidate(packing, vector, record.index[:1], carried, anchor, keeps_basis=True)


def _best_on(record: Record, finalists: list[Candidate], n_steps: int) -> list[Candidate]:
    """The best after a descent on all of `record`, if any survives it."""
    if finalists and len(finalists[0].index) < len(record.index):
        first = min(n_steps, ROUND // 3)
        finalists = ranked([descend(each, record, first) for each in finalists[:3]])
        finalists, n_steps = most_trusted(finalists, record), n_steps - first
    if finalists and n_steps:
        # If more steps do not improve on it, it had already settled.
        both = replace(finalists[0], converged=True), descend(finalists[0], record, n_steps)
        finalists = most_trusted(ranked(both), record)
    return finalists[:1]


def _outcome(
    problem: Problem,
    theta: Parameters,
    best: Candidate,
    record: Record,
    excerpt: Record,
    seconds: float,
) -> Outcome:
    occupancy = best.trajectory(record).shares.sum(axis=1).mean(axis=0) * len(problem.rows)
    if problem.init is None and problem.constraints.modes_are_alike:
        order = np.argsort(-occupancy, kind="stable")
        theta, occupancy = problem.constraints.impose(theta.relabelled(order)), occupancy[order]
    notes = []
    if runs_away(best, excerpt):
        notes.append(
            f"the free run explodes when the inputs swing {LOUDER:g} times as far as in the data, "
            "so trust it only for inputs like these"
        )
    points = [(0, 0.0, problem.init or theta), (max(best.n_iterations, 1), seconds, theta)]
    return Outcome(theta, History(problem, points), occupancy, best.converged, tuple(notes))
