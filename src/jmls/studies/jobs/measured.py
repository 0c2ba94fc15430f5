"""A run on measured data, and records of data as a user's code gets them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from jmls.data.sequences import UNKNOWN_MODE, Data
from jmls.evaluation.splits import Split
from jmls.model.model import Model
from jmls.studies.jobs.own_parts import own_start
from jmls.studies.jobs.systems import stream
from jmls.studies.plan.scenario import Scenario


class Signals(NamedTuple):
    """The signals of a record, each None if absent.

    Each is an array with a row for each step, or a list of such arrays for several sequences.
    """

    y: Any
    u: Any
    modes: Any
    covariates: Any

    @classmethod
    def of(cls, data: Data) -> "Signals":
        """Return copies of the data's arrays, which the caller may change."""
        modes = data.modes if (data.modes != UNKNOWN_MODE).any() else data.modes[:0]
        arrays = data.y, data.u, modes, data.covariates
        return cls(*(data.as_given(array.copy()) if array.size else None for array in arrays))

    def keywords(self) -> dict[str, Any]:
        """Return the signals as keyword arguments: `y`, `u`, and any others that are present."""
        return {k: v for k, v in self._asdict().items() if k == "u" or v is not None}


@dataclass(frozen=True, eq=False)
class MeasuredInstance:
    """A run on measured data: the rows to fit and to score, which all seeds share.

    `start` is the start of one seed if a user's function gives it, and None otherwise.
    """

    truth: ClassVar[None] = None

    split: Split
    scenario: Scenario
    start: Model | None = None

    @cached_property
    def fitted(self) -> Data:
        return _as_given(self.split.fitted)

    @cached_property
    def held_out(self) -> Data:
        return _as_given(self.split.held_out)

    @property
    def data(self) -> dict[str, Any]:
        """The fitted rows as keywords of `fit` and of the queries."""
        return Signals.of(self.fitted).keywords()

    def as_data(self) -> Data:
        return self.fitted


def measured_problem(split: Split, scenario: Scenario, seed: int) -> MeasuredInstance:
    """Return one run on these rows, with its start if a function of the user's gives that."""
    problem = MeasuredInstance(split, scenario)
    if scenario.start is None:
        return problem
    sizes = {"n_plain_inputs": split.data.u.shape[1], "n_outputs": split.data.y.shape[1]}
    start = own_start(scenario.start, stream(seed, "start"), seed, None, problem.data, sizes)
    return replace(problem, start=start)


def _as_given(part: Data) -> Data:
    """Mark the rows so that a user's code gets one sequence as an array, and several as a list."""
    return replace(part, is_list=len(part.bounds) > 2)
