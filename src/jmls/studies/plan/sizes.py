"""The sizes of an arm's models and data, be they random, the user's own or measured."""

from typing import Any

from jmls.studies.plan.own_systems import sample_system
from jmls.studies.plan.scenario import SIZES
from jmls.studies.plan.study import DATA, Arm


def sized(arm: Arm) -> dict[str, Any]:
    """Return the arm's scenario, with the sizes of its true model or of its measured data."""
    scenario = arm.scenario
    if arm.is_measured:
        from jmls.studies.plan.measured import read_split  # the readers are slow to import

        data = read_split(scenario[DATA]).data
        widths = {"n_inputs": data.u.shape[1], "n_outputs": data.y.shape[1]}
        return scenario | widths | {"n_steps": len(data)}
    if scenario["system"] is not None:
        return scenario | {size: getattr(sample_system(arm), size) for size in SIZES}
    lagged = scenario["n_outputs"] if scenario["autoregressive"] else 0
    return scenario | {"n_inputs": scenario["n_inputs"] + lagged}
