"""The metrics by which a study scores its fits, and the figures that show them."""

import math
from typing import NamedTuple

from jmls.studies.plan.places import is_function

# Each metric's value for one model, or the traceback with which the metric failed.
Scores = dict[str, float | str]


class Metric(NamedTuple):
    """A score of a fit. `name` is its column in the tables, and `meaning` explains it on a page."""

    name: str
    label: str
    meaning: str

    @property
    def paired_prefix(self) -> str:
        """The prefix of the metric's column names in `paired.csv`."""
        return "" if self == H2_ERROR else f"{self.name}_"

    @property
    def convergence_figure(self) -> str:
        """The name of the figure that shows the metric against CPU time and iterations."""
        return "convergence" if self == H2_ERROR else f"{self.name}-convergence"

    @property
    def outcome_figure(self) -> str:
        """The name of the figure that shows the metric's final values."""
        return "outcome" if self == H2_ERROR else self.name

    def sweep_figure(self, setting: str) -> str:
        """Return the name of the figure that shows the metric against a varied setting."""
        return f"{self.name}-sweep-{setting}"


H2_KEY = "h2_error"
H2_ERROR = Metric(
    "error",
    "H2 error",
    "The distance between the fitted and the true response of each mode, averaged over the modes. "
    "Lower is better.",
)
# The time is compared between methods as a metric is.
CPU_TIME = Metric("cpu_seconds", "CPU time (s)", "The CPU time of fitting alone.")
_STOCK_METRICS = {
    H2_KEY: H2_ERROR,
    "held_out_log_likelihood": Metric(
        "held_out_log_likelihood",
        "Held-out log-likelihood",
        "The log-likelihood of a record that the fit has not seen. Higher is better.",
    ),
    "mode_accuracy": Metric(
        "mode_accuracy",
        "Mode accuracy",
        "The share of the held-out steps whose likeliest mode is the true one. Higher is better.",
    ),
    "free_run_error": Metric(
        "free_run_error",
        "Free-run RMS error",
        "The RMS error of a run from the held-out inputs alone, after a warm-up. Lower is better.",
    ),
}


def metric_of(entry: str) -> Metric:
    """Return the metric for an entry under `metrics`. A user's is named after its function."""
    if not is_function(entry):
        return _STOCK_METRICS[entry]
    name = entry.rpartition(":")[2]
    return Metric(name, name, "A function of your own. It gets a record that no fit has seen.")


def number_of(score: float | str | None) -> float:
    """Return an entry of `Scores` as a number: NaN if the metric failed, or has no value."""
    return math.nan if score is None or isinstance(score, str) else score
