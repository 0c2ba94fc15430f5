"""What `Tracker.update` returns: views of one vector, which is quicker to make than six arrays."""

from jmls.support.checks import Array


class Estimate:
    """What a `Tracker` knows after one sample: one row of what `filter` gives."""

    __slots__ = ("_places", "_row")

    def __init__(self, row: Array, places: list[slice]) -> None:
        self._row, self._places = row, places

    @property
    def log_density(self) -> float:
        """Of this sample given the earlier ones. A run of low values shows a fault."""
        return self._row.item(1)

    @property
    def mode_probabilities(self) -> Array:
        return self._row[self._places[0]]

    @property
    def state_mean(self) -> Array:
        return self._row[self._places[1]]

    @property
    def state_covariance(self) -> Array:
        return self._row[self._places[2]].reshape(2 * self.state_mean.shape)

    @property
    def prediction(self) -> Array:
        """The mean of this sample's outputs given the earlier ones; NaN while lags are lacking."""
        return self._row[self._places[3]]

    @property
    def prediction_covariance(self) -> Array:
        return self._row[self._places[4]].reshape(2 * self.prediction.shape)

    def __repr__(self) -> str:
        return (
            f"Estimate(mode_probabilities={self.mode_probabilities}, "
            f"state_mean={self.state_mean}, log_density={self.log_density:.6g})"
        )
