"""Write the table of features.md from the refusals that the code declares."""

import re
from pathlib import Path

from jmls.estimation.methods import METHODS
from jmls.inference.samplers import SAMPLERS
from jmls.model.features import CONFLICTS, Feature, why_not

PAGE = Path(__file__).parent / "features.md"
# Each row's name, how it is asked for, and all the features that it brings.
ROWS = {
    "a state": ("`n_states=1`", Feature.STATE),
    "lags": ("`lags=1`", Feature.LAGS),
    "known drivers": ('`covariates`, `switch_on=("inputs",)`', Feature.DRIVEN),
    "a gate on a latent state": (
        '`switch_on=("state",)`',
        Feature.STATE_GATE | Feature.DRIVEN | Feature.STATE,
    ),
    "Student-t noise": ('`noise="student-t"`', Feature.HEAVY_TAILS),
    "a singular Q": ('`fixed={"Q": 0}`', Feature.SINGULAR_Q | Feature.STATE),
    "some known modes": ("`modes`", Feature.KNOWN_MODES),
    "no input": ("`u=None`", Feature.NO_INPUT),
    "a dwell time": ("`dwell_time=50`", Feature.DWELL_TIME),
    "shrinkage": ("`shrinkage=30`", Feature.SHRINKAGE),
    "the free run as focus": ('`focus="simulation"`', Feature.FREE_RUN),
    "a structure of one's own": ("`structure`", Feature.STRUCTURE),
}
OF_A_FIT = Feature.DWELL_TIME | Feature.SHRINKAGE | Feature.FREE_RUN | Feature.STRUCTURE
FITS = {name: method.refusals for name, method in METHODS.items()}
SMOOTHERS = {name: kind.refusals for name, kind in SAMPLERS.items() if name != "auto"}


def takes(refusals, *rows: str) -> bool:
    """Return whether an algorithm takes these features together, where modes are hidden."""
    features = Feature.HIDDEN_MODES
    for row in rows:
        features |= ROWS[row][1]
    return why_not([*CONFLICTS, *refusals], features) is None


def go_together(*rows: str) -> bool:
    return any(takes(refusals, *rows) for refusals in FITS.values())


def simplest(rows: list[str]) -> list[str]:
    """Return the features, less those that only imply another of them."""
    return [a for a in rows if not any(a != b and ROWS[b][1] in ROWS[a][1] for b in rows)]


def cell(row: str, refusals) -> str:
    if not takes(refusals, row):
        return "**no**"
    others = [each for each in ROWS if go_together(row, each) and takes(refusals, each)]
    refused = simplest([each for each in others if not takes(refusals, row, each)])
    return f"not with {' or '.join(refused)}" if refused else "yes"


def columns(algorithms: dict) -> dict[str, tuple]:
    """Return the table's columns. Algorithms that refuse the same features share one."""
    groups: dict[tuple, list[str]] = {}
    for name, refusals in algorithms.items():
        groups.setdefault(refusals, []).append(f"`{name}`")
    return {", ".join(names): refusals for refusals, names in groups.items()}


def table() -> str:
    fits, smoothers = columns(FITS), columns(SMOOTHERS)
    lines = [["Feature", "Never with", *fits, *smoothers]]
    lines.append(["---"] * len(lines[0]))
    for row, (call, features) in ROWS.items():
        never = ", ".join(simplest([each for each in ROWS if not go_together(row, each)]))
        cells = [cell(row, refusals) for refusals in fits.values()]
        cells += ["" if features & OF_A_FIT else cell(row, own) for own in smoothers.values()]
        lines.append([f"{row[0].upper()}{row[1:]}: {call}", never, *cells])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


if __name__ == "__main__":
    PAGE.write_text(re.sub(r"(?m)(^\|.*\n)+", lambda _: table(), PAGE.read_text("utf-8")), "utf-8")
