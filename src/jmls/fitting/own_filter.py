"""A fitted model's filter on the rows that it was fitted to."""

from dataclasses import dataclass
from functools import cached_property

from jmls.data.sequences import UNKNOWN_MODE, Data
from jmls.inference.filters.branches import Mixtures
from jmls.model.model import Model
from jmls.queries.arguments import Query, query_of
from jmls.queries.filtering import filter_by_mode
from jmls.support.checks import Array
from jmls.support.errors import InputError

_MOST_ROWS = 300_000  # beyond this, the filter's moments would take much memory


@dataclass(frozen=True, eq=False)
class OwnFilter:
    """One run of the filter, for both the warnings and the summary of the training data."""

    model: Model
    data: Data

    @property
    def can_run(self) -> bool:
        """Whether the rows are few enough, and the data hold the model's plain inputs."""
        return len(self.data) <= _MOST_ROWS and self.data.u.shape[1] <= self.model.n_plain_inputs

    @cached_property
    def query(self) -> Query:
        return query_of(self.model, self.data)

    @cached_property
    def result(self) -> tuple[Mixtures, Mixtures, Array]:
        """The result of `filter_by_mode`, which raises an InputError if the filter overflows."""
        return filter_by_mode(self.query)

    def log_densities_without_modes(self) -> Array | None:
        """Return each row's log density, or None if this run cannot give it with modes unknown."""
        if not self.can_run or (self.data.modes != UNKNOWN_MODE).any():
            return None
        try:
            return self.result[2]
        except InputError:
            return None
