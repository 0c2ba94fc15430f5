"""The settings from which a run's system, data and start are drawn."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from jmls.studies.plan.places import is_function


@dataclass(frozen=True)
class Scenario:
    """How to draw a system, its data and a start. The defaults give systems like Example 1's.

    `config/README.md` describes each setting.
    """

    n_modes: int = 2
    n_states: int = 1
    n_inputs: int = 1
    n_outputs: int = 1
    autoregressive: bool = False
    poles: str = "real"
    max_pole: float = 1.0
    max_gain: float = 5.0
    noise_scale: float = 1.0
    persistence: float = 0.9
    rare_mode_share: float | None = None
    n_steps: int = 3000
    input_pole: float = 0.8
    start_spread: float = 0.5
    system: str | None = None
    system_seed: int | None = None
    data_seed: int | None = None
    runs_per_system: int = 1
    companion: bool = False
    switch_on: str | None = None
    input_mean: float = 0.0
    input_scale: float = 1.0
    trial_length: int | None = None
    feedback: float = 0.0
    data: dict[str, Any] | None = None

    def seed_of_data(self, seed: int) -> int:
        """The seed of the input and the noise of run `seed`."""
        return seed // self.runs_per_system if self.data_seed is None else self.data_seed

    def seed_of_system(self, seed: int) -> int:
        """The seed of the system of run `seed`. Runs that share their data share their system."""
        return self.seed_of_data(seed) if self.system_seed is None else self.system_seed


DEFAULTS = asdict(Scenario())
SIZES = ("n_modes", "n_states", "n_inputs", "n_outputs")
RANDOM_SYSTEM_KEYS = (
    *SIZES,
    *("autoregressive", "poles", "max_pole", "max_gain", "persistence", "rare_mode_share"),
    *("companion", "switch_on", "feedback"),
)
# Measured data leave only the sizes of the fit, and the settings of its start.
_MEASURED_KEYS = ("data", "n_modes", "n_states", "persistence", "start_spread")


def unused_keys(scenario: Mapping[str, Any]) -> tuple[str, ...]:
    """The settings whose place measured data, or a system of the user's own, take."""
    if scenario["data"] is not None:
        return tuple(key for key in DEFAULTS if key not in _MEASURED_KEYS)
    if scenario["system"] is None:
        return ()
    return (*RANDOM_SYSTEM_KEYS, *(() if is_function(scenario["system"]) else ["system_seed"]))
