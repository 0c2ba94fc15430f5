"""Metrics of the real plants: free runs after their published warm-ups, and the band's coverage."""

from typing import Any

import jmls

_WARMUP = 50


def free_run_after_3(model: jmls.Model, y: Any, u: Any, **_: Any) -> float:
    return jmls.compare(model, y, u, warmup=3).rmse.item()


def free_run_after_10(model: jmls.Model, y: Any, u: Any, **_: Any) -> float:
    return jmls.compare(model, y, u, warmup=10).rmse.item()


def band_coverage(model: jmls.Model, y: Any, u: Any, **_: Any) -> float:
    """Return the share of the record within a forecast's 95% band, for the worst output."""
    band = jmls.forecast(model, y[:_WARMUP], u[:_WARMUP], future_u=u[_WARMUP:], n_paths=200)
    return ((band.lower <= y[_WARMUP:]) & (y[_WARMUP:] <= band.upper)).mean(axis=0).min()
