"""The settings from which a run's system, data and start are drawn."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scenario:
    """How to draw a system, its data and a start. The defaults are the paper's Example 1.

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
