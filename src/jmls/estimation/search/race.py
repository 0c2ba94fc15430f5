"""Method "auto": lines of search race on excerpts, and the best optimum is climbed to its top."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from jmls.estimation.em.history import History, Recorder
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.problem.problem import Problem
from jmls.estimation.search.ascent import Ascent
from jmls.estimation.search.components import Components
from jmls.estimation.search.finish import finish
from jmls.estimation.search.first_step import has_many_first_steps
from jmls.estimation.search.hopping import Arena, Line
from jmls.estimation.search.moves import Moves
from jmls.estimation.search.polish import vetted
from jmls.estimation.search.undriven import undriven
from jmls.estimation.search.workers import Workers
from jmls.support.errors import DivergenceError
from jmls.support.process_settings import numerical_search

_LINES_PER_WAVE = 4
_MOST_WAVES = (2, 4)  # the more, the cheaper a wave is
_WAVE_BUDGET = 150_000
_FEWEST_ROWS = 1000
_VALUES_PER_PARAMETER = 28
_WINDOWS = 4
_FINAL_ROWS_PER_EXCERPT_ROW = 8
# Optima this close in log-likelihood explain the data equally well.
_AGREEMENT = 3.0
# A wrong optimum can be wide enough to catch two lines of the first few.
_QUORUM = 3
_FEWEST_THREADED_PARAMETERS = 200


def search(
    problem: Problem,
    rng: np.random.Generator,
    report: Callable[[float], None],
    n_iterations: int,
    effort: float,
    n_jobs: int | None,
    without: tuple[str, ...],
) -> Outcome:
    if _has_brief_passes(problem):
        n_jobs = 1
    with numerical_search(), Workers(n_jobs) as workers:
        ascent = Ascent(problem, without)
        if problem.init is not None:
            recorder = Recorder(problem.init, workers.cpu_seconds)
            return finish(ascent, problem.init, n_iterations, recorder, rng, report)
        components = Components.of(problem)
        view = components.narrowed if components else lambda problem: problem
        lines = _race(problem, view, rng, report, effort, workers, without)
        notes = _disagreement(lines)
        if components:
            lines = lines[:1]
            lines[0].widen(Arena(problem, without), components)
        found = [(line, line.best.theta) for line in lines if line.best]
        if not found:
            start = problem.constraints.impose(Moves(ascent, rng, None).random_start())
            message = "the filter overflowed from every start; check what fixed requires"
            raise DivergenceError(message, 0, History(problem, [(0, 0.0, start)]))
        optima = [theta for _, theta in found]
        winner, theta = found[0 if "particles" in without else vetted(problem, optima, workers)]
        recorder = Recorder(winner.trail[0][1], workers.cpu_seconds)
        recorder.resume(winner.trail[1:], winner.n_iterations)
        return finish(ascent, theta, n_iterations, recorder, rng, report, notes)


def _has_brief_passes(problem: Problem) -> bool:
    """Whether threads would lose more in handing over the GIL than they could gain."""
    is_plain = not (problem.n_states or problem.series.is_driven)
    return is_plain and problem.n_coordinates < _FEWEST_THREADED_PARAMETERS


def _race(
    problem: Problem,
    view: Callable[[Problem], Problem],
    rng: np.random.Generator,
    report: Callable[[float], None],
    effort: float,
    workers: Workers,
    without: tuple[str, ...],
) -> list[Line]:
    """All lines, best first. Another wave of them is run while the best ones disagree.

    They search on the `view` of the problem, and of its excerpts.
    """
    n_rows = _rows_of_an_excerpt(view(problem))
    final = Arena(view(_excerpt(problem, _FINAL_ROWS_PER_EXCERPT_ROW * n_rows, rng)), without)
    n_lines = math.ceil(_LINES_PER_WAVE * effort)
    ticks = itertools.count(1)

    def tick() -> None:
        report(1 - math.exp(-next(ticks) / (8 * n_lines * problem.n_modes)))

    def heat(line: Line) -> None:
        excerpt = _excerpt(problem, n_rows, line.rng)
        is_whole = excerpt is problem or "excerpts" in without
        early = undriven(final.problem if is_whole else view(excerpt))
        arena = final if early is final.problem else Arena(early, without)
        line.begin(arena)
        line.hop(arena, at_once=2)
        if arena is not final:
            line.carry_over(final)

    lines: list[Line] = []
    cost = (len(final.problem.rows) + _FEWEST_ROWS) * problem.n_modes**2
    for n_waves in range(1, int(np.clip(_WAVE_BUDGET / cost, *_MOST_WAVES)) + 1):
        wave = [Line(stream, workers, tick) for stream in rng.spawn(n_lines)]
        workers.side_by_side(heat, wave)
        known, lines = lines[:1], _ranked(lines + wave)
        # Even lines that agree go on: a better optimum may show only on more rows than theirs.
        news: list[Line] = []
        for line in _ranked(wave)[: math.ceil(n_lines / 2)]:
            if not any(_agree(line, other) for other in known + news):
                news.append(line)
        workers.side_by_side(partial(Line.hop, arena=final, at_once=4), news)
        lines = _ranked(lines)
        if _n_agreeing(lines) >= min(_QUORUM if n_waves == 1 else 2, len(lines)):
            break
    return lines


def _n_agreeing(ranked: Sequence[Line]) -> int:
    return sum(_agree(line, ranked[0]) for line in ranked)


def _agree(line: Line, other: Line) -> bool:
    return not abs(line.score - other.score) > _AGREEMENT


def _ranked(lines: Sequence[Line]) -> list[Line]:
    return sorted(lines, key=lambda line: -line.score)


def _rows_of_an_excerpt(problem: Problem) -> int:
    series = problem.series
    n_rows = max(_FEWEST_ROWS, _VALUES_PER_PARAMETER * problem.n_coordinates // series.y.shape[1])
    return round(n_rows / max(series.observed[series.pattern].mean(), 0.05))


def _excerpt(problem: Problem, n_rows: int, rng: np.random.Generator) -> Problem:
    """A window from each quarter of the data, or all of it if that is little more."""
    part, width = len(problem.rows) // _WINDOWS, n_rows // _WINDOWS
    if part < 1.5 * width:
        return problem
    starts = part * np.arange(_WINDOWS) + rng.integers(part - width, size=_WINDOWS)
    if has_many_first_steps(problem):
        # Windows begin where a sequence does, if one is near.
        bounds = problem.series.bounds
        firsts = bounds[np.searchsorted(bounds, starts, "right") - 1]
        starts = np.where(starts - firsts < width // 2, firsts, starts)
    excerpt = problem.excerpt([(start, start + width) for start in starts])
    # Each output must be seen, or nothing would say what it is.
    return excerpt if excerpt.series.observed.any(axis=0).all() else problem


def _disagreement(lines: Sequence[Line]) -> tuple[str, ...]:
    if len(lines) < 2 or _agree(*lines[:2]):
        return ()
    return (
        f"the best starts disagree: one of {len(lines)} reached this optimum, and the next ended "
        f"{lines[0].score - lines[1].score:.3g} lower in log-likelihood, so a better one may "
        "exist; raise effort, or try fewer modes or states",
    )
