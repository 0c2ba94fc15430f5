"""The settings from which a run's system, data and start are drawn."""

from dataclasses import asdict, dataclass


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

    def seed_of_data(self, seed: int) -> int:
        """The seed of the input and the noise of run `seed`."""
        return seed // self.runs_per_system if self.data_seed is None else self.data_seed

    def seed_of_system(self, seed: int) -> int:
        """The seed of the system of run `seed`. Runs that share their data share their system."""
        return self.seed_of_data(seed) if self.system_seed is None else self.system_seed


DEFAULTS = asdict(Scenario())
SIZES = ("n_modes", "n_states", "n_inputs", "n_outputs")
# A saved model takes the place of these.
RANDOM_SYSTEM_KEYS = (
    *SIZES,
    *("autoregressive", "poles", "max_pole", "max_gain", "persistence", "rare_mode_share"),
    *("system_seed", "companion", "switch_on", "feedback"),
)
