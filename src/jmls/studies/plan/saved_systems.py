"""A saved model as a study's system: its sizes, and what cannot be done with it."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jmls.studies.plan.places import locate
from jmls.studies.plan.scenario import SIZES
from jmls.studies.plan.schema import ConfigError
from jmls.studies.plan.study import PAPER_METHODS
from jmls.support.errors import InputError

if TYPE_CHECKING:
    from jmls.model.model import Model


def sized(scenario: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario with the sizes of its true model."""
    if scenario["system"] is not None:
        plant = saved_system(scenario["system"])
        return {**scenario, **{size: getattr(plant, size) for size in SIZES}}
    lagged = scenario["n_outputs"] if scenario["autoregressive"] else 0
    return {**scenario, "n_inputs": scenario["n_inputs"] + lagged}


def saved_system(name: str) -> "Model":
    path = locate(name).resolve()
    return _load(path, path.stat().st_mtime_ns)


@lru_cache
def _load(path: Path, modified: int) -> "Model":
    from jmls.model.model import Model  # numpy is slow to import, so only if needed

    return Model.load(path)


def check_saved_system(where: str, name: str, methods: Iterable[str]) -> None:
    """Refuse a model that cannot be read, scored, or fitted by one of the methods."""
    import numpy as np

    from jmls.analysis.transfer import Transfers

    try:
        plant = saved_system(name)
    except OSError as error:
        raise ConfigError(f"{where}.system: cannot read {name}: {error.strerror}") from None
    except InputError as error:
        raise ConfigError(f"{where}.system: {error}") from None
    norms = Transfers.of(plant).circle_norm()
    if np.isinf(norms).any():
        raise ConfigError(
            f"{where}.system: mode {norms.argmax()} of {name} has a pole on the unit circle, "
            "so the H2 error by which a study scores its fits is not defined"
        )
    if not norms.any():
        raise ConfigError(
            f"{where}.system: no mode of {name} responds to its input, and a study scores that "
            "response. Save the model without the input"
        )
    variances = np.linalg.eigvalsh(plant.Q)
    if (variances <= 1e-14 * variances[:, -1:]).any():
        refuse_methods(where, methods, ("psaem", "psem"), f"the Q of {name} is singular")
    if plant.is_state_driven and plant.n_states:
        refuse_methods(where, methods, PAPER_METHODS, f"the modes of {name} follow its state")
    if np.isfinite(plant.degrees_of_freedom) and plant.n_states:
        refuse_methods(where, methods, ["rb-psaem"], f"{name} has a state and Student-t noise")


def refuse_methods(where: str, methods: Iterable[str], unfit: Iterable[str], cause: str) -> None:
    if refused := [method for method in methods if method in unfit]:
        raise ConfigError(
            f"{where}.methods has {', '.join(refused)}, but {cause}, which "
            f"{'they' if refused[1:] else 'it'} cannot fit: list other methods, such as auto"
        )
