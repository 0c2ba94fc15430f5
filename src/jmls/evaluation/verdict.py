"""The two sentences that open a fit's page: is the model better than a linear one, and for what?"""

from typing import NamedTuple

import numpy as np

from jmls.analysis.free_runs import FreeRuns, Validation, times
from jmls.evaluation.scores import HeldOut

_CLEAR_RATIO = 1.05  # of two free runs' errors
_CLEAR_LEAD, _BATCHES = 2.0, 10  # in standard errors, which come from the leads in so many parts
_TIED = "This model is no better than a linear one, so all of its modes were made that one"


class Verdict(NamedTuple):
    answer: str
    evidence: str
    tone: str  # "good", "unclear" or "bad"


def verdict_of(
    n_modes: int,
    is_linear: bool,
    held_out: HeldOut | None,
    validation: Validation | None,
    fitted: FreeRuns | None,
) -> Verdict:
    """From the best evidence there is: held-out rows, then blocks, and last the fitted rows."""
    runs: FreeRuns | Validation | None
    runs, where = held_out.runs if held_out else None, "On held-out rows"
    if not held_out:
        runs = validation or fitted
        where = "On held-out blocks" if validation else "On the fitted rows, with none held out,"
    facts, errors, gains = [], [], {}
    if held_out and n_modes > 1 and not is_linear:
        lead, gains["predicting one step ahead"] = _lead(held_out)
        side = "above" if lead > 0 else "below"
        facts.append(f"its log-likelihood is {abs(lead):,.1f} {side} that of a one-mode model")
    if runs and n_modes > 1 and not is_linear:
        ratio = runs.over_one_mode
        gains["simulation"] = int(ratio < 1 / _CLEAR_RATIO) - int(ratio > _CLEAR_RATIO)
        errors.append(f"{times(ratio)} the one-mode model's error")
    is_useless = runs is not None and runs.over_constant >= 1
    if runs and (is_useless or not gains):
        errors.append(f"{times(runs.over_constant)} a constant's error")
    if errors:
        facts.append(f"its free run has {' and '.join(errors)}")
    evidence = f"{where} {'; '.join(facts)}." if facts else "No rows were held out to judge it."
    if n_modes == 1 or is_linear:
        answer = "This is a linear model" if n_modes == 1 else _TIED
        answer += ", and it is of no use for simulation" * is_useless
        return Verdict(f"{answer}.", evidence, "bad" if is_useless else "unclear")
    if is_useless:
        gains["simulation"] = min(gains["simulation"], 0)
    if not (held_out or validation):
        return Verdict(
            "It is not known if this model is better than a linear one.", evidence, "unclear"
        )
    return Verdict(_answer(gains), evidence, _tone(list(gains.values())))


def _lead(held_out: HeldOut) -> tuple[float, int]:
    """The lead in log-likelihood, and its sign if it is clear."""
    parts = np.array_split(np.diff(held_out.gains, prepend=0), _BATCHES)
    leads = np.array([part.sum() for part in parts])
    is_clear = abs(leads.sum()) > _CLEAR_LEAD * np.sqrt(_BATCHES) * leads.std(ddof=1)
    is_clear |= abs(np.sign(leads).sum()) >= _BATCHES - 2  # one part may dwarf the others
    return leads.sum(), int(np.sign(leads.sum())) * is_clear


def _answer(gains: dict[str, int]) -> str:
    better, alike, worse = (
        " and for ".join(use for use, gain in gains.items() if gain == sign) for sign in (1, 0, -1)
    )
    if better:
        rest = f", but worse for {worse}" if worse else f", but not for {alike}" if alike else ""
        return f"This model is better than a linear one for {better}{rest}."
    if worse:
        rest = f", and no better for {alike}" * bool(alike)
        return f"This model is worse than a linear one for {worse}{rest}."
    return (
        f"This model is not clearly better than a linear one for {alike.replace(' and ', ' or ')}."
    )


def _tone(gains: list[int]) -> str:
    if min(gains) < 0:
        return "unclear" if max(gains) > 0 else "bad"
    return "good" if max(gains) > 0 else "unclear"
