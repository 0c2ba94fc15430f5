"""`focus="simulation"`: the free run's error as the multistart's objective."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jmls.estimation.em.history import History
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.calibration import NoiseCalibration
from jmls.estimation.free_run.candidate import Candidate, survivors
from jmls.estimation.free_run.descent import descend, step_cost
from jmls.estimation.free_run.folds import fold_records
from jmls.estimation.free_run.given_starts import as_candidate, given_starts
from jmls.estimation.free_run.halving import SuccessiveHalving
from jmls.estimation.free_run.problem import FreeRunProblem
from jmls.estimation.free_run.selection import Selection, finished
from jmls.estimation.free_run.validation import CrossValidation
from jmls.estimation.free_run.windows import Record
from jmls.estimation.search.chain import Hopping, SearchChain
from jmls.estimation.search.excerpts import excerpt_length
from jmls.estimation.search.multistart import Objective, Plan, Search, run_chains
from jmls.support.errors import InputError


class FreeRunObjective(Objective):
    """Minus the logarithm of the squared error that the free run is expected to have on new data.

    The search runs on `excerpt`, and the last descent on `record`. A long record's excerpt avoids
    the blocks of its single fold, so the search itself can be validated on them.
    """

    unit = "the logarithm of the squared error"

    def __init__(self, search: Search) -> None:
        if search.without:
            raise InputError(
                "the argument without names parts of the search by likelihood: leave it out "
                'with focus="simulation"'
            )
        super().__init__(search)
        problem, self.free_run = search.problem, FreeRunProblem(search.problem)
        self.packing = packing = self.free_run.packing(problem.init)
        self.free_run.require_size(packing)
        whole, n_values = self.free_run.record, tuning.EXCERPT_VALUES_PER_COEFFICIENT * packing.size
        n_rows = excerpt_length(whole.rows.weights > 0, n_values, tuning.EXCERPT_ROWS)
        row_cost = step_cost(packing, 1) - step_cost(packing, 0)
        affordable = round(max(search.effort, 1) * tuning.FINAL_STEP_WORK / row_cost)
        self.record = whole.excerpt(max(n_rows, affordable), search.rng)
        self.folds = fold_records(whole, search.folds) if search.n_iterations else []
        searched = self.folds[0].training if len(self.folds) == 1 else self.record
        self.excerpt = searched.excerpt(n_rows, search.rng)
        if len(self.folds) == 1:
            self.folds = [self.folds[0]._replace(training=self.excerpt)]
        budget = search.effort * tuning.FINAL_WORK / step_cost(packing, len(self.record.index))
        self.n_steps = min(int(np.clip(budget, *tuning.FINAL_STEPS)), search.n_iterations)
        self.selection = Selection(packing, self.excerpt, self.record, self.n_steps)
        # Whether the mean run can tell the modes apart. It cannot if they come at random.
        self.is_gated = problem.n_modes == 1 or problem.series.is_driven

    def plan(self) -> Plan | None:
        """Plan a single chain, since its starts already compete with each other."""
        if self.search.problem.init is not None or not self.is_gated:
            return None
        return self._plan(self.excerpt, self.search)

    def _plan(self, record: Record, search: Search) -> Plan:
        halving = SuccessiveHalving(self.free_run, self.packing, record, search)
        hopping = Hopping(halving.n_moves, tuning.MOVE_ROUNDS, least_gain=-np.inf)
        resting = hopping._replace(most_rounds=0)
        return Plan([[search.rng]], lambda rng: halving, halving, hopping, resting)

    def finish(self, chains: Sequence[SearchChain]) -> Outcome:
        """Return the safest finalist that runs like its rivals on unseen inputs, with its noise."""
        problem, record = self.search.problem, self.record
        optima = chains[0].optima if chains else []
        given = [
            (
                descend(as_candidate(self.free_run, self.record, *start), record, self.n_steps),
                start[0],
            )
            for start in given_starts(self.search, self.packing, self.is_gated)
        ]
        validation = self._validation(optima, survivors(each for each, _ in given))
        rivals = [*optima, *validation.fits] if optima and validation else optima
        consensus = self.selection.consensus(
            rivals, self.excerpt, len(self.excerpt.index) / len(record.index)
        )
        calibration = NoiseCalibration(self.free_run, record, self.excerpt)
        models = self.selection.models(
            self.selection.finalists(optima, consensus), given, consensus, calibration
        )

        chosen = None
        for theta, candidate in models:
            model = finished(theta, candidate, consensus, calibration, validation)
            if chosen is None or model.trial < chosen.trial:
                chosen = model
            if not model.trial.fault:
                break
        if chosen is None:
            advice = "check the values in fixed" if problem.init is None else "try another init"
            raise InputError(
                f"the free run overflows from every start: {advice}. A plant that is unstable "
                'without its controller has no free run, and needs focus="prediction"'
            )
        theta, best = chosen.theta, chosen.candidate
        notes = [*self._loss_of_init(best, calibration), *chosen.notes]
        if fault := chosen.trial.fault:
            notes.insert(0, f"{fault}, so trust the model only for inputs like the data's")
        occupancy = best.trajectory(record).shares.sum(axis=1).mean(axis=0) * len(problem.rows)
        last = max(best.n_iterations, 1), self.search.workers.cpu_seconds(), theta
        history = History(problem, [(0, 0.0, problem.init or theta), last])
        runs = validation.block_runs(self.search.folds, problem.units) if validation else ()
        return Outcome(theta, history, occupancy, best.converged, tuple(notes), runs)

    def cross_validate(self) -> CrossValidation | None:
        """Return the cross-validation by a brief search on each fold, or None without folds.

        A descent from the fit to all rows would carry information about the held-out blocks.
        """
        search, fits = self.search, dict[int, Candidate | None]()
        generators = search.rng.spawn(len(self.folds))

        def fit_fold(place: int) -> None:
            training, effort = self.folds[place].training, tuning.FOLD_EFFORT * search.effort
            brief = replace(search, rng=generators[place], effort=effort, report=lambda _: None)
            (chain,) = run_chains(self._plan(training, brief), search.workers)
            (fits[place],) = search.workers.map(
                partial(self.selection.safest, training), [chain.optima]
            )

        search.workers.side_by_side(fit_fold, range(len(self.folds)))
        in_order = [fits[place] for place in sorted(fits)]
        return CrossValidation(self.folds, in_order, search.workers) if self.folds else None

    def _validation(
        self, optima: Sequence[Candidate], given: Sequence[Candidate]
    ) -> CrossValidation | None:
        """Fit the folds as the whole was fitted: by a search, or from a given start."""
        workers = self.search.workers
        if not (self.folds and (optima or given)):
            return None
        if optima and self.folds[0].training is self.excerpt:  # the search has held the blocks out
            return CrossValidation(
                self.folds, [self.selection.safest(self.excerpt, optima)], workers
            )
        if optima:
            return self.cross_validate()
        start = replace(given[0], converged=False)
        descended = partial(descend, start, n_iterations=tuning.FOLD_STEPS)
        fits = workers.map(descended, [fold.training for fold in self.folds])
        return CrossValidation(self.folds, [f if f.error < np.inf else None for f in fits], workers)

    def _loss_of_init(self, best: Candidate, calibration: NoiseCalibration) -> Iterator[str]:
        """Yield a warning if the fit's free run is clearly worse than that of `init`."""
        if (init := self.search.problem.init) is None:
            return
        start = descend(
            as_candidate(self.free_run, self.record, init, self.is_gated), self.record, 0
        )
        first = calibration.error(start, init) if start.error < np.inf else np.inf
        if best.error > tuning.CLEARLY_WORSE**2 * first:
            yield (
                f"the fit ended below init: on these data its free run has "
                f"{np.sqrt(best.error / first):.3g} times the error. The fit is penalised for what "
                "the data do not determine, so compare the two on held-out data"
            )
