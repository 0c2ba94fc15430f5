"""The protocol through which plots and texts read a fit's result, which a higher layer defines."""

from typing import Any, Protocol

from jmls.model.model import Model
from jmls.queries.filtering import LogLikelihood


class Fitted(Protocol):
    model: Model
    method: str
    parameters: dict[str, float]
    warnings: tuple[str, ...]

    @property
    def history(self) -> Any: ...

    @property
    def y(self) -> Any: ...

    @property
    def u(self) -> Any: ...

    @property
    def mode_probabilities(self) -> Any: ...

    @property
    def log_likelihood(self) -> LogLikelihood: ...

    @property
    def converged(self) -> bool: ...

    @property
    def n_parameters(self) -> int: ...

    @property
    def n_observations(self) -> int: ...

    @property
    def aic(self) -> float: ...

    @property
    def bic(self) -> float: ...
