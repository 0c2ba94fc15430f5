"""`focus="simulation"`: the free run's error as the multistart's objective."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jmls.estimation.em.history import History
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.bands import Bands
from jmls.estimation.free_run.calibration import NoiseCalibration
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.choice import most_trusted, runs_away, survivors
from jmls.estimation.free_run.descent import descend, step_cost
from jmls.estimation.free_run.folds import fold_records
from jmls.estimation.free_run.halving import SuccessiveHalving
from jmls.estimation.free_run.problem import FreeRunProblem
from jmls.estimation.free_run.validation import CrossValidation, stiffened
from jmls.estimation.free_run.windows import Record
from jmls.estimation.likelihood.objective import LikelihoodObjective
from jmls.estimation.search.chain import Hopping, SearchChain
from jmls.estimation.search.excerpts import excerpt_length
from jmls.estimation.search.multistart import Objective, Plan, Search, optimise, run_chains
from jmls.inference.steps.parameters import Parameters
from jmls.support.checks import Array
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
                'without names parts of the search by likelihood, not of focus="simulation"'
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
        # Whether the mean run can tell the modes apart. It cannot if they come at random.
        self.is_gated = problem.n_modes == 1 or problem.series.is_driven

    def plan(self) -> Plan | None:
        """One chain, since its starts compete among themselves."""
        if self.search.problem.init is not None or not self.is_gated:
            return None
        return self._plan(self.excerpt, self.search)

    def _plan(self, record: Record, search: Search) -> Plan:
        halving = SuccessiveHalving(self.free_run, self.packing, record, search)
        hopping = Hopping(halving.n_moves, tuning.MOVE_ROUNDS, least_gain=-np.inf)
        resting = hopping._replace(most_rounds=0)
        return Plan([[search.rng]], lambda rng: halving, halving, hopping, resting)

    def finish(self, chains: Sequence[SearchChain]) -> Outcome:
        """Each finalist descends on the record and gets its noise, and the best one is taken."""
        problem, record = self.search.problem, self.record
        # Each has a θ whose noise it may start from.
        finalists: list[tuple[Candidate, Parameters | None]] = []
        finalists += [(each, None) for chain in chains for each in self._best_on_record(chain)]
        finalists += [
            (descend(self._as_candidate(*start), record, self.n_steps), start[0])
            for start in self._given_starts()
        ]
        validation = self._validation(chains, survivors(each for each, _ in finalists))
        if validation and validation.stiffness > 1:  # the search's own finalist is the first
            finalists = [
                (stiffened(finalists[0][0], validation.stiffness, record), None),
                *finalists,
            ]
        calibration = NoiseCalibration(self.free_run, record, self.excerpt)
        calibrated = [
            calibration.calibrated(candidate, noise, may_move=self.n_steps > 0)
            for candidate, noise in finalists
            if candidate.error < np.inf
        ]
        if not calibrated:
            advice = "check what fixed requires" if problem.init is None else "try another init"
            raise InputError(
                f"the free run overflows from every start: {advice}. A plant that is unstable "
                'without its controller has no free run, and needs focus="prediction"'
            )
        theta, best = max(calibrated, key=lambda pair: (pair[1].stiffness, pair[1].score))
        notes = list(self._faults(best, calibration))
        if validation:
            bands = Bands(best, calibration, validation)
            notes += bands.faults(theta := bands.calibrated(theta))
        occupancy = best.trajectory(record).shares.sum(axis=1).mean(axis=0) * len(problem.rows)
        last = max(best.n_iterations, 1), self.search.workers.cpu_seconds(), theta
        history = History(problem, [(0, 0.0, problem.init or theta), last])
        runs = self._block_runs(validation) if validation else ()
        return Outcome(theta, history, occupancy, best.converged, tuple(notes), runs)

    def _block_runs(self, validation: CrossValidation) -> tuple[Array, ...]:
        """Return the predictions for all rows of each block, in the user's units."""
        units, runs = self.search.problem.units, []
        spans = [span for fold in self.search.folds for span in fold.blocks]
        for (start, stop), block, means in zip(
            spans, validation.blocks, validation.predictions, strict=True
        ):
            runs.append(np.full((stop - start, means.shape[1]), np.nan))
            runs[-1][block.index - start] = units.y_centre + units.y_scale * means
        return tuple(runs)

    def _validation(
        self, chains: Sequence[SearchChain], finalists: Sequence[Candidate]
    ) -> CrossValidation | None:
        """Each fold gets a search of its own, since a descent would remember the held-out rows.

        Where there is no search, only that descent can be had.
        """
        if not (self.folds and finalists):
            return None
        search, found = self.search, dict[int, list[Candidate]]()
        is_searched = bool(chains and chains[0].optima)
        generators = search.rng.spawn(len(self.folds))

        def refit(place: int) -> None:
            training = self.folds[place].training
            if not is_searched:
                start = replace(finalists[0], converged=False)
                found[place] = [descend(start, training, tuning.STIFFENING_STEPS)]
                return
            (chain,) = chains
            if training is not self.excerpt:
                effort = tuning.FOLD_EFFORT * search.effort
                brief = replace(search, rng=generators[place], effort=effort, report=lambda _: None)
                (chain,) = run_chains(self._plan(training, brief), search.workers)
            found[place] = most_trusted(chain.optima, training)

        search.workers.side_by_side(refit, range(len(self.folds)))
        overflowed = replace(finalists[0], error=np.inf)
        winners = [next(iter(found[place]), overflowed) for place in sorted(found)]
        levels = tuning.STIFFNESSES if is_searched and self.packing.has_free_gate else (1.0,)
        return CrossValidation(self.folds, winners, levels, search.workers)

    def _faults(self, best: Candidate, calibration: NoiseCalibration) -> Iterator[str]:
        if runs_away(best, self.excerpt):
            yield (
                f"the free run explodes when the inputs swing {tuning.LOUDER:g} times as far as in "
                "the data, so trust it only for inputs like these"
            )
        if (init := self.search.problem.init) is None:
            return
        start = descend(self._as_candidate(init, self.is_gated), self.record, 0)
        first = calibration.error(start, init) if start.error < np.inf else np.inf
        if best.error > tuning.CLEARLY_WORSE**2 * first:
            yield (
                f"the fit ended below init: on these data its free run has "
                f"{np.sqrt(best.error / first):.3g} times the error. The fit is penalised for what "
                "the data do not determine, so compare the two on held-out data"
            )

    def _given_starts(self) -> list[tuple[Parameters, bool]]:
        """`init` and the likeliest model, where they count, each with whether it is gated."""
        problem = self.search.problem
        feeds_back = problem.layout.lags > 0 and self.packing.feeds_gate
        is_searched = problem.init is None or problem.specification.init_is_estimate
        # The mean says little about modes that come at random, but the likelihood does.
        asks_likelihood = is_searched and problem.n_modes > 1
        asks_likelihood &= not (problem.series.state_driven or feeds_back)
        starts = []
        if problem.init is not None and (self.is_gated or not asks_likelihood):
            starts.append((problem.init, self.is_gated))
        if asks_likelihood:
            quiet = replace(self.search, report=lambda share: None, n_iterations=200)
            starts.append((optimise(LikelihoodObjective(quiet)).theta, False))
        return starts

    def _as_candidate(self, theta: Parameters, is_gated: bool) -> Candidate:
        """Without a gate to tell the modes apart, their differences are held near those of θ."""
        packing, first_row = self.free_run.packing(theta), self.record.index[:1]
        vector = packing.vector(self.free_run.coefficients(theta, packing))
        carried = np.r_[theta.m1, np.zeros(packing.n_carried - packing.n_states)][None]
        anchor = None if is_gated and (packing.feeds_gate or packing.n_gates == 1) else vector
        return Candidate(packing, vector, first_row, carried, anchor, keeps_basis=True)

    def _best_on_record(self, chain: SearchChain) -> list[Candidate]:
        """The chain's best optimum after a descent on the record, if any survives it."""
        record, n_steps = self.record, self.n_steps
        finalists = most_trusted(chain.optima, self.excerpt)
        if self.excerpt is not record:
            first = min(n_steps, tuning.ROUND // 3)
            finalists = survivors(descend(each, record, first) for each in finalists[:3])
            finalists, n_steps = most_trusted(finalists, record), n_steps - first
        if finalists and n_steps:
            # If more steps do not improve on it, it had already converged.
            both = replace(finalists[0], converged=True), descend(finalists[0], record, n_steps)
            finalists = most_trusted(survivors(both), record)
        return finalists[:1]
