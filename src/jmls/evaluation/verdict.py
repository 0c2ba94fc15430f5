"""When a model counts as better than its baseline or than a constant, and the sentences for it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jmls.evaluation.scores import FreeRun, FreeRuns, HeldOut, error_ratio

# All thresholds of a verdict.
_CLEAR_RATIO = 1.05  # one RMS error is clearly larger than another
_N_PARTS = 10  # of the held-out rows, whose leads in log-likelihood are taken as independent
_CLEAR_LEAD = 2.0  # in standard errors of the sum over those parts
_CLEAR_MAJORITY = 9  # of those parts, since one of them may dwarf the others
_CLEAR_RATIO_OF_SEARCHES = 1.25  # of two searches' errors on blocks, which differ by luck too

BETTER, ALIKE, WORSE = 1, 0, -1
_MOST_NAMED = 4  # outputs
_ONE_STEP, _SIMULATION = "predicting one step ahead", "simulation"


def judged(ratio: float) -> int:
    """Return whether an error with this ratio to another is BETTER, ALIKE or WORSE."""
    if ratio < 1 / _CLEAR_RATIO:
        return BETTER
    return WORSE if ratio > _CLEAR_RATIO else ALIKE


def times(ratio: float) -> str:
    """Return a ratio of errors in words."""
    return f"{ratio:.3g} times" if ratio < 1e6 else "over a million times"


def reason_for_one_mode(
    on_blocks: FreeRuns | None, on_fitted_rows: FreeRuns | None, *, is_driven: bool
) -> str | None:
    """Return why a fit for the free run should give way to its baseline, if it should.

    Modes that come at random cannot show much gain in a mean, so they need only do no harm.
    """
    needed = BETTER if is_driven else ALIKE
    if on_blocks and on_blocks.one_mode and judged(on_blocks.over_one_mode) < needed:
        return f"on held-out blocks their free run had {times(on_blocks.over_one_mode)} its error"
    if on_fitted_rows and judged(ratio := on_fitted_rows.over_one_mode) == WORSE:
        return f"on the fitted rows their free run had {times(ratio)} its error"
    return None


def is_clear_gain_of_a_search(ratio: float) -> bool:
    """Return whether this ratio of two searches' held-out errors is lower than luck explains."""
    return ratio < 1 / _CLEAR_RATIO_OF_SEARCHES


class Verdict(NamedTuple):
    """The two sentences that open a fit's page: is the model better than a linear one, and why?"""

    answer: str
    evidence: str
    tone: str  # "good", "unclear" or "bad"


def verdict_of(
    n_modes: int,
    is_linear: bool,
    output_names: Sequence[str],
    held_out: HeldOut | None,
    on_blocks: FreeRuns | None,
    on_fitted_rows: FreeRuns | None,
) -> Verdict:
    """Judge by the best evidence there is: held-out rows, then blocks, and last the fitted rows."""
    if held_out:
        runs, where = held_out.free_runs, "On held-out rows"
    elif on_blocks:
        runs, where = on_blocks, "On held-out blocks"
    else:
        runs, where = on_fitted_rows, "On the fitted rows, with none held out,"
    switches = n_modes > 1 and not is_linear
    is_useless = runs is not None and judged(runs.own.over_constant) != BETTER

    facts, outcomes = [], {}
    if held_out and switches:
        outcomes[_ONE_STEP], fact = _one_step_outcome(held_out)
        facts.append(fact)
    if runs:
        errors = []
        if switches and runs.one_mode:
            outcome = judged(runs.over_one_mode)
            outcomes[_SIMULATION] = min(outcome, ALIKE) if is_useless else outcome
            errors.append(f"{times(runs.over_one_mode)} the one-mode model's error")
        if is_useless or not errors:
            errors.append(f"{times(runs.own.over_constant)} a constant's error")
        facts.append(f"its free run has {' and '.join(errors)}")
        if not is_useless and (names := _unexplained_outputs(runs.own, output_names)):
            facts.append(f"for {names} that run is no better than a constant")
    evidence = f"{where} {'; '.join(facts)}." if facts else "No rows were held out to judge it."

    if not switches:
        answer = "This is a linear model"
        if n_modes > 1:
            answer = "This model is no better than a linear one, so each mode was set to that model"
        if is_useless:
            return Verdict(f"{answer}, and it is of no use for simulation.", evidence, "bad")
        return Verdict(f"{answer}.", evidence, "unclear")
    if not (outcomes and (held_out or on_blocks)):
        answer = "It is not known if this model is better than a linear one."
        return Verdict(answer, evidence, "unclear")
    return Verdict(_answer(outcomes), evidence, _tone(list(outcomes.values())))


def free_run_sentence(runs: FreeRuns | None, *, may_gain_from_a_gate: bool) -> str:
    """Return a sentence on a model's free run beside its baseline's; empty without the pair."""
    if runs is None or runs.one_mode is None:
        return ""
    ratio = runs.over_one_mode
    if judged(ratio) == BETTER:
        return f"In a free run its error is {ratio:.2g} of the one-mode model's."
    sentence = "In a free run it is no better than the one-mode model."
    if judged(ratio) == WORSE:
        size = f"{ratio:.3g} times as large" if ratio < 1e6 else "without bound"
        sentence = f"In a free run it is worse than the one-mode model: its error is {size}."
    if may_gain_from_a_gate:
        sentence += (
            " Its modes do not follow the state, so a simulation can only average them: "
            "try --switch-on state --focus simulation."
        )
    return sentence


def _one_step_outcome(held_out: HeldOut) -> tuple[int, str]:
    """Return how the one-step predictions compare with the baseline's, and the evidence.

    The log-likelihood decides, unless the RMS error clearly says the opposite.
    """
    own, baseline = held_out.switching.one_step, held_out.one_mode.one_step
    leads = held_out.leads[~np.isnan(own.y).all(axis=1)]
    parts = np.array([part.sum() for part in np.array_split(leads, _N_PARTS)])
    lead, n_ahead, n_behind = parts.sum(), np.sum(parts > 0), np.sum(parts < 0)
    outcome = ALIKE
    if max(n_ahead, n_behind) >= _CLEAR_MAJORITY:
        outcome = BETTER if n_ahead > n_behind else WORSE
    elif abs(lead) > _CLEAR_LEAD * np.sqrt(_N_PARTS) * parts.std(ddof=1):
        outcome = BETTER if lead > 0 else WORSE

    side = "above" if lead > 0 else "below"
    fact = f"its log-likelihood is {abs(lead):,.1f} {side} that of a one-mode model"
    if outcome * lead < 0:
        other_side, count = ("above", n_ahead) if outcome == BETTER else ("below", n_behind)
        fact += f" in all, but {other_side} it in {count} of {_N_PARTS} parts"
    ratio = error_ratio(own.rms_errors, baseline.rms_errors)
    if outcome * judged(ratio) < 0:
        return ALIKE, f"{fact}, yet its one-step RMS error is {times(ratio)} that model's"
    return outcome, fact


def _unexplained_outputs(run: FreeRun, names: Sequence[str]) -> str:
    """List the outputs whose free run is not clearly better than a constant."""
    found = [
        name
        for name, ratio in zip(names, run.outputs_over_constant, strict=True)
        if not np.isnan(ratio) and judged(ratio) != BETTER
    ]
    listed = ", ".join(found[:_MOST_NAMED])
    return f"{listed} and more" if len(found) > _MOST_NAMED else listed


def _answer(outcomes: dict[str, int]) -> str:
    """Return the sentence that says for which uses the model is better than a linear one."""
    better, alike, worse = (
        [use for use, outcome in outcomes.items() if outcome == kind]
        for kind in (BETTER, ALIKE, WORSE)
    )
    if better:
        answer = f"This model is better than a linear one for {' and for '.join(better)}"
        if worse:
            return f"{answer}, but worse for {worse[0]}."
        return f"{answer}, but not for {alike[0]}." if alike else f"{answer}."
    if worse:
        answer = f"This model is worse than a linear one for {' and for '.join(worse)}"
        return f"{answer}, and no better for {alike[0]}." if alike else f"{answer}."
    return f"This model is not clearly better than a linear one for {' or for '.join(alike)}."


def _tone(outcomes: list[int]) -> str:
    if WORSE in outcomes:
        return "unclear" if BETTER in outcomes else "bad"
    return "good" if BETTER in outcomes else "unclear"
