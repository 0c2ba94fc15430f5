"""A fitted model's summary of its training data, used to detect data that are unlike them."""

import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

from jmls.support.errors import InputError


class ChannelRange(NamedTuple):
    """The range of the values that an input or a covariate took in training."""

    lowest: float
    highest: float
    # With the rows cut into eight parts, a tail is the distance between the first and the third
    # most extreme of their minima or maxima. Hard limits make it small, and long tails large.
    lower_tail: float
    upper_tail: float
    correlation_steps: float  # about how many rows count as one independent value


class TypicalDensity(NamedTuple):
    """Statistics of the log density of a training row given the rows before it."""

    mean: float
    floor: float  # lower values are raised to this, so that one spike has little effect
    spread: float  # the standard deviation of a sum over n rows, divided by sqrt(n)
    worst_stretch: float  # the largest shortfall of the sum over any run of consecutive rows
    tolerance: float  # a drop in the mean that is no cause for a warning


class Training(NamedTuple):
    """A summary of the rows that a model was fitted to. No prediction depends on it."""

    n_rows: int
    ranges: tuple[ChannelRange, ...]  # of the inputs, and then of the covariates
    log_density: TypicalDensity | None  # None if too few rows had all of their outputs

    def to_dict(self) -> dict[str, Any]:
        """Return the summary as it is stored in a model file."""
        return {
            "n_rows": self.n_rows,
            "ranges": [channel._asdict() for channel in self.ranges],
            "log_density": self.log_density._asdict() if self.log_density else None,
        }

    @classmethod
    def from_dict(cls, content: Any, n_channels: int) -> "Training":
        """Read the summary from a model file with `n_channels` inputs and covariates in all."""
        (n_rows,) = _numbers(content, ("n_rows",))
        ranges, density = content.get("ranges"), content.get("log_density")
        if n_rows < 1 or not isinstance(ranges, list) or len(ranges) != n_channels:
            raise InputError(
                f"it is damaged: training needs some rows, and {n_channels} range(s), one for each "
                "input and covariate"
            )
        channels = tuple(ChannelRange(*_numbers(each, ChannelRange._fields)) for each in ranges)
        if density is not None:
            density = TypicalDensity(*_numbers(density, TypicalDensity._fields))
        return cls(int(n_rows), channels, density)


def _numbers(content: Any, keys: tuple[str, ...]) -> list[float]:
    numbers = []
    for key in keys:
        value: Any = content.get(key) if isinstance(content, Mapping) else None
        if type(value) not in (int, float) or not abs(value) <= sys.float_info.max:
            raise InputError(f"it is damaged: {key} under training must be a finite number")
        numbers.append(float(value))
    return numbers
