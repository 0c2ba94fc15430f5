"""Identification of jump Markov linear models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jmls.support.version import VERSION

if TYPE_CHECKING:
    from jmls.analysis.h2 import h2_error
    from jmls.estimation.em.history import History
    from jmls.fitting.fit import fit
    from jmls.fitting.order import OrderSelection, select_order
    from jmls.fitting.report import write_report
    from jmls.fitting.result import FitResult
    from jmls.model.model import Model
    from jmls.model.simulation import Simulation
    from jmls.model.structure import Structure
    from jmls.parts.sampler import Sampler, Sweep
    from jmls.parts.statistics import Statistics
    from jmls.parts.steps import e_step, m_step
    from jmls.queries.comparison import Comparison, compare
    from jmls.queries.estimate import Estimate
    from jmls.queries.filtering import Filtered, LogLikelihood, filter, log_likelihood
    from jmls.queries.forecasting import Forecast, forecast
    from jmls.queries.smoothing import Posterior, most_probable_modes, smooth
    from jmls.queries.tracking import Tracker
    from jmls.studies.loading import StoredStudy, load_study
    from jmls.support.errors import DivergenceError, FitWarning, InputError

__version__ = VERSION

__all__ = [
    "Comparison",
    "DivergenceError",
    "Estimate",
    "Filtered",
    "FitResult",
    "FitWarning",
    "Forecast",
    "History",
    "InputError",
    "LogLikelihood",
    "Model",
    "OrderSelection",
    "Posterior",
    "Sampler",
    "Simulation",
    "Statistics",
    "StoredStudy",
    "Structure",
    "Sweep",
    "Tracker",
    "compare",
    "e_step",
    "filter",
    "fit",
    "forecast",
    "h2_error",
    "load_study",
    "log_likelihood",
    "m_step",
    "most_probable_modes",
    "select_order",
    "smooth",
    "write_report",
]

# Loaded on first use, so that the command line starts without numba.
_HOMES = {
    "Comparison": "queries.comparison",
    "DivergenceError": "support.errors",
    "Estimate": "queries.estimate",
    "Filtered": "queries.filtering",
    "FitResult": "fitting.result",
    "FitWarning": "support.errors",
    "Forecast": "queries.forecasting",
    "History": "estimation.em.history",
    "InputError": "support.errors",
    "LogLikelihood": "queries.filtering",
    "Model": "model.model",
    "OrderSelection": "fitting.order",
    "Posterior": "queries.smoothing",
    "Sampler": "parts.sampler",
    "Simulation": "model.simulation",
    "Statistics": "parts.statistics",
    "StoredStudy": "studies.loading",
    "Structure": "model.structure",
    "Sweep": "parts.sampler",
    "Tracker": "queries.tracking",
    "compare": "queries.comparison",
    "e_step": "parts.steps",
    "filter": "queries.filtering",
    "fit": "fitting.fit",
    "forecast": "queries.forecasting",
    "h2_error": "analysis.h2",
    "load_study": "studies.loading",
    "log_likelihood": "queries.filtering",
    "m_step": "parts.steps",
    "most_probable_modes": "queries.smoothing",
    "select_order": "fitting.order",
    "smooth": "queries.smoothing",
    "write_report": "fitting.report",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jmls' has no attribute {name!r}")
    return getattr(import_module(f"jmls.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
