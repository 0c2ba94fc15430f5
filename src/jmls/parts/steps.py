"""`jmls.e_step` and `jmls.m_step`."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from jmls.data.sequences import Channels, Measured
from jmls.estimation.em.plain import collapsed_e_step
from jmls.estimation.problem.fixed_values import read_fixed
from jmls.estimation.problem.posterior import collapsed_smoother
from jmls.estimation.problem.specification import read_names
from jmls.inference.steps.engine import Breakdown
from jmls.model.model import Model
from jmls.parts.maximiser import maximisers
from jmls.parts.observations import Observations, drivers_of
from jmls.parts.statistics import Statistics, content_of, statistics_in
from jmls.support.errors import DivergenceError, InputError


def e_step(
    model: Model,
    y: Measured,
    u: Channels | None = None,
    modes: Channels | None = None,
    *,
    covariates: Channels | None = None,
) -> Statistics:
    """Return the expected statistics under `model`, given a mode path or given the data alone.

    Given a whole path they are exact. Where modes are unknown they are those of the collapsed
    smoother, as in ``fit(method="em")``: deterministic, and with a state an approximation. If
    the model has far less noise than its errors, that fails, and the likeliest path stands in.

    Parameters
    ----------
    model : Model
    y : array_like, (T, ny) or (T,), or a list of arrays for several sequences
        Outputs. NaN and masked entries are missing.
    u : array_like, (T, nu) or (T,), or a list like `y`; optional
        Inputs, with no gaps.
    modes : array_like, (T,), or a list like `y`; optional
        A path from any sampler, by number or by name, with -1 or NaN where modes are not known.
    covariates : array_like, (T, n) or (T,), or a list like `y`; optional
        Signals with no gaps that drive the switches.

    Returns
    -------
    Statistics

    Raises
    ------
    DivergenceError
        If the filter overflows.

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> jmls.e_step(model, [0.3, -0.5, 8.2, 9.4]).transitions.round(2).tolist()
    [[1.0, 1.0], [0.0, 1.0]]
    """
    observations = Observations(model, y, u, modes, covariates)
    model = observations.matched(model, "the data need")
    smoother = collapsed_smoother(observations.series(model), model.n_states)
    theta = observations.parameters(model, drivers_of(model))
    try:
        collapsed_e_step(smoother, theta)
    except Breakdown as cause:
        raise DivergenceError(f"the E-step broke down under this model: {cause}") from None
    return statistics_in(smoother, theta, observations)


def m_step(
    statistics: Statistics,
    model: Model,
    *,
    fixed: Mapping[str, ArrayLike] | None = None,
    shared: Iterable[str] | None = (),
    offsets: bool | None = None,
    noise_covariance: str = "full",
) -> Model:
    """Return the model that best explains `statistics`: Lemma 1 of the paper, as `fit` takes it.

    Parameters
    ----------
    statistics : Statistics
    model : Model
        The last iterate. The result keeps its names, its law of the first step, the zeros of its
        `Pi` and its choice of drivers. A mode that the statistics leave empty keeps its matrices.
    fixed : mapping, optional
        Values that are not estimated, such as ``{"D": 0}``. They are broadcast to the matrix's
        shape, and NaN entries stay free.
    shared : iterable of str
        Matrices that are equal in all modes, such as ``("R",)``.
    offsets : bool, optional
        Whether both equations have per-mode constants. Default: yes, unless `model` has none.
    noise_covariance : {"full", "diagonal"}
        Of the measurement noise.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        For a bad argument, or statistics that do not go with the model.
    DivergenceError
        If the result is not finite.

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> statistics = jmls.e_step(model, [0.0, 1.0, 7.0, 9.0], modes=[0, 0, 1, 1])
    >>> jmls.m_step(statistics, model).output_offset.round(2).tolist()
    [[0.5], [8.0]]
    """
    content = content_of(statistics)
    model = content.observations.matched(model, "the statistics have")
    if content.heavy_tails != (model.degrees_of_freedom < np.inf):
        raise InputError(
            "either the statistics or the model have Student-t noise, and the other Gaussian "
            "noise: take the statistics under a model of the same kind"
        )
    settings = {
        "fixed": read_fixed(fixed),
        "shared": read_names("shared", shared, '("R",)'),
        "offsets": offsets,
        "noise_covariance": noise_covariance,
    }
    return maximisers.get(content.observations, model, settings)(content, model)
