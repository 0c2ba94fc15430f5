"""The starts of a fit for the free run that do not come from its own search."""

from dataclasses import replace

import numpy as np

from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.packing import Packing
from jmls.estimation.free_run.problem import FreeRunProblem
from jmls.estimation.free_run.windows import Record
from jmls.estimation.likelihood.objective import LikelihoodObjective
from jmls.estimation.search.multistart import Search, optimise
from jmls.inference.steps.parameters import Parameters


def given_starts(search: Search, packing: Packing, is_gated: bool) -> list[tuple[Parameters, bool]]:
    """Return the starts from outside the search, each with whether it counts as gated.

    They are `init` and the maximum-likelihood model, where those apply.
    """
    problem = search.problem
    feeds_back = problem.layout.lags > 0 and packing.feeds_gate
    is_searched = problem.init is None or problem.specification.init_is_estimate
    # The mean says little about modes that come at random, but the likelihood does.
    asks_likelihood = is_searched and problem.n_modes > 1
    asks_likelihood &= not (problem.series.state_driven or feeds_back)
    starts = []
    if problem.init is not None and (is_gated or not asks_likelihood):
        starts.append((problem.init, is_gated))
    if asks_likelihood:
        quiet = replace(search, report=lambda share: None, n_iterations=200)
        starts.append((optimise(LikelihoodObjective(quiet)).theta, False))
    return starts


def as_candidate(
    free_run: FreeRunProblem, record: Record, theta: Parameters, is_gated: bool
) -> Candidate:
    """Return θ as a candidate.

    Without a gate to tell the modes apart, their differences are held near those of θ.
    """
    packing, first_row = free_run.packing(theta), record.index[:1]
    vector = packing.vector(free_run.coefficients(theta, packing))
    carried = np.r_[theta.m1, np.zeros(packing.n_carried - packing.n_states)][None]
    anchor = None if is_gated and (packing.feeds_gate or packing.n_gates == 1) else vector
    return Candidate(packing, vector, first_row, carried, anchor, keeps_basis=True)
