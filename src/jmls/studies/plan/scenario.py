"""The settings from which a run's system, data and start are drawn."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from jmls.studies.plan.places import is_function

FUNCTION = "function"
SYSTEM, INPUT, START = "system", "input", "start"
# Each of these settings can name a user's function, which then gets these arguments.
DRAWN_PARTS = {
    SYSTEM: ("seed",),
    INPUT: ("seed", "n_steps", "n_inputs"),
    START: ("seed", "truth", "y", "u", "covariates"),
}
# Such a setting is "file.py:name", or a mapping with that under `function` beside its settings.
FunctionSetting = str | dict[str, Any]


class OwnFunction(NamedTuple):
    """A user's function, named as in "mine.py:draw", with the settings that it is given."""

    name: str
    settings: dict[str, Any]

    @classmethod
    def of(cls, setting: FunctionSetting) -> "OwnFunction":
        if isinstance(setting, str):
            return cls(setting, {})
        return cls(setting[FUNCTION], {k: v for k, v in setting.items() if k != FUNCTION})


def names_a_function(setting: FunctionSetting | None) -> bool:
    """Return whether a `system`, `input` or `start` is a function, not null or a model file."""
    return isinstance(setting, dict) or (setting is not None and is_function(setting))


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
    system: FunctionSetting | None = None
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
    input: FunctionSetting | None = None
    start: FunctionSetting | None = None

    @property
    def has_saved_system(self) -> bool:
        """Whether the true model comes from a file, and so is the same for all seeds."""
        return self.system is not None and not names_a_function(self.system)

    def seed_of_data(self, seed: int) -> int:
        """Return the seed of the input and the noise of run `seed`."""
        return seed // self.runs_per_system if self.data_seed is None else self.data_seed

    def seed_of_system(self, seed: int) -> int:
        """Return the seed of the system of run `seed`. Runs that share data share a system."""
        return self.seed_of_data(seed) if self.system_seed is None else self.system_seed


DEFAULTS = asdict(Scenario())
SIZES = ("n_modes", "n_states", "n_inputs", "n_outputs")
RANDOM_SYSTEM_KEYS = (
    *SIZES,
    *("autoregressive", "poles", "max_pole", "max_gain", "persistence", "rare_mode_share"),
    *("companion", "switch_on", "feedback"),
)
# The settings that a user's own system, input or start replaces.
REPLACED_KEYS = {SYSTEM: RANDOM_SYSTEM_KEYS, INPUT: ("input_pole",), START: ("start_spread",)}
# With measured data, only the sizes of the fit and the settings of its start still apply.
_MEASURED_KEYS = ("data", "n_modes", "n_states", "persistence", "start_spread", START)


def unused_keys(scenario: Mapping[str, Any]) -> set[str]:
    """Return the settings that measured data or a user's system, input or start replace."""
    unused = {key for part, keys in REPLACED_KEYS.items() if scenario[part] for key in keys}
    if scenario["data"] is not None:
        unused = DEFAULTS.keys() - _MEASURED_KEYS
        if scenario[START]:
            unused |= {"persistence", "start_spread"}
    elif Scenario(**scenario).has_saved_system:
        unused.add("system_seed")
    return unused


def functions_of(scenario: Mapping[str, Any]) -> dict[str, OwnFunction]:
    """Return the user's functions that draw a scenario's system, input or start, by that part."""
    parts = (part for part in DRAWN_PARTS if names_a_function(scenario[part]))
    return {part: OwnFunction.of(scenario[part]) for part in parts}


def with_settings(setting: Any, changes: Mapping[str, Any]) -> Any:
    """Return a `system`, `input` or `start` with its own settings updated from `changes`."""
    if not isinstance(setting, dict):
        return setting
    function = OwnFunction.of(setting)
    changed = {key: changes[key] for key in function.settings if key in changes}
    return setting | changed if function.settings else function.name
