"""The conditions under which the paper's claims are judged again, for `make robustness`."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from jmls.studies.plan.study import CPU_SECONDS, LIMIT, PAPER_METHODS, SCENARIO_KEYS, Study

ROBUSTNESS = "robustness"
SHIPPED_CONDITION = "As shipped"


@dataclass(frozen=True)
class Condition:
    """A set of changes that is applied to each study behind the paper's verdicts.

    `settings` override those of the scenario or of the methods. `budget` multiplies the iteration
    counts or the CPU time, and `first_system` is added to the seeds of the systems.
    """

    OWN_KEYS: ClassVar = ("description", "budget", "first_system")

    settings: dict[str, Any]
    description: str
    budget: float = 1.0
    first_system: int = 0

    def applied(self, study: Study, folder: str) -> Study:
        """Return the study under this condition, named `folder/<name>`.

        It keeps only the paper's methods, and adds the limit.
        """
        methods = [method for method in study.methods if method in PAPER_METHODS]
        settings = {key: value for key, value in study.settings.items() if key not in study.methods}
        settings |= {key: value for key, value in self.settings.items() if key in SCENARIO_KEYS}
        settings |= {"methods": [*methods, LIMIT], "description": self.description}
        for method in methods:
            own = {key: self.settings.get(key, old) for key, old in study.settings[method].items()}
            settings[method] = own | {"n_iterations": math.ceil(self.budget * own["n_iterations"])}
        if settings.get(CPU_SECONDS):
            settings[CPU_SECONDS] *= self.budget
        shift = self.first_system * settings["runs_per_system"]
        if isinstance(settings["seeds"], int):
            settings["first_seed"] += shift
        else:
            settings["seeds"] = [seed + shift for seed in settings["seeds"]]
        for key in ("system_seed", "data_seed"):
            if settings.get(key) is not None:
                settings[key] += self.first_system
        return Study(f"{folder}/{study.name}", settings)
