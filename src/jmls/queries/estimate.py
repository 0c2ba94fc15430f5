"""The result of `Tracker.update`, as views of one vector, which is quicker than six arrays."""

from jmls.support.checks import Array


class Estimate:
    """What a `Tracker` knows after one sample: one row of what `filter` gives.

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> now = jmls.Tracker(model).update(8.5)
    >>> now.mode_probabilities.round(2).tolist(), now.prediction.round(2).tolist()
    ([0.0, 1.0], [3.0])
    """

    __slots__ = ("_places", "_row")

    def __init__(self, row: Array, places: list[slice]) -> None:
        self._row, self._places = row, places

    @property
    def log_density(self) -> float:
        """The log density of this sample given the earlier ones.

        A run of low values shows a fault.
        """
        return self._row.item(1)

    @property
    def mode_probabilities(self) -> Array:
        """The probability of each mode, (K,), given the samples up to and including this one."""
        return self._row[self._places[0]]

    @property
    def state_mean(self) -> Array:
        """The mean of the state, (nz,), given the samples up to and including this one."""
        return self._row[self._places[1]]

    @property
    def state_covariance(self) -> Array:
        """The covariance of the state, (nz, nz), given the samples up to and including this one."""
        return self._row[self._places[2]].reshape(2 * self.state_mean.shape)

    @property
    def prediction(self) -> Array:
        """The mean of this sample's outputs given the earlier samples; NaN if lags are missing."""
        return self._row[self._places[3]]

    @property
    def prediction_covariance(self) -> Array:
        """The covariance of this sample's outputs, (ny, ny), given the earlier samples."""
        return self._row[self._places[4]].reshape(2 * self.prediction.shape)

    def __repr__(self) -> str:
        return (
            f"Estimate(mode_probabilities={self.mode_probabilities}, "
            f"state_mean={self.state_mean}, log_density={self.log_density:.6g})"
        )
