"""Metrics for the plants whose published free runs have a shorter warm-up than `free_run_error`."""

from typing import Any

import jmls


def free_run_after_3(model: jmls.Model, y: Any, u: Any, **_: Any) -> float:
    return jmls.compare(model, y, u, warmup=3).rmse.item()


def free_run_after_10(model: jmls.Model, y: Any, u: Any, **_: Any) -> float:
    return jmls.compare(model, y, u, warmup=10).rmse.item()
