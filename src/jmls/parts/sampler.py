"""`jmls.Sampler`: a particle smoother that a user runs one sweep at a time."""

import copy
from typing import Any

import numpy as np

from jmls.data.sequences import UNKNOWN_MODE, Channels, Data, Measured, read_data
from jmls.estimation.methods import SETTINGS
from jmls.inference import samplers
from jmls.inference.samplers import SAMPLERS, sampler_for, states_given_modes
from jmls.inference.steps.engine import Breakdown, Engine
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.series import Series
from jmls.model.features import Feature, is_singular, why_not
from jmls.model.model import Model
from jmls.parts.observations import Observations, Switching, drivers_of
from jmls.parts.statistics import Statistics, statistics_in
from jmls.support.checks import Array, Seed, generator, one_of, real_array
from jmls.support.errors import DivergenceError, InputError

# A uniform draw could not resolve a much smaller share. Any positive weights leave the chain exact.
_LEAST_SHARE = 1e-9


class Sweep:
    """What one sweep of a `Sampler` drew. Later sweeps do not change it.

    Attributes
    ----------
    path : ndarray of int, (T,), or a list of them for several sequences
        The drawn modes. For "ffbsi" they are those of one of its trajectories.
    statistics : Statistics
        Those of all the sweep's weighted paths, or with `all_paths=False` of `path` alone.

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> sweep = jmls.Sampler([0.3, 8.2, 9.4]).sweep(model)
    >>> sweep.path.tolist(), sweep.statistics.counts.round().tolist()
    ([0, 1, 1], [1.0, 2.0])
    """

    def __init__(
        self, observations: Observations, sampler: samplers.Sampler, theta: Parameters
    ) -> None:
        assert sampler.reference is not None
        self._observations, self._series, self._theta = observations, sampler.series, theta
        self._modes = sampler.reference.copy()
        self.path: Any = observations.rows.as_given(self._modes.astype(int))
        self.statistics: Statistics = statistics_in(sampler, theta, observations)

    def draw_states(self, seed: Seed = 0) -> Any:
        """Draw the states from their law given `path` and the data, under the sweep's model.

        Parameters
        ----------
        seed : int or numpy.random.Generator
            In a chain, pass one generator to all sweeps, so that their draws are independent.

        Returns
        -------
        ndarray, (T, nz), or a list of them for several sequences
        """
        series, rng, centre = self._series, generator(seed), self._observations.centre.z
        if not len(centre):
            return self._observations.rows.as_given(np.empty((len(series.y), 0)))
        if series.state_driven or series.heavy_tails:
            raise InputError(
                "draw_states needs states that are Gaussian along a mode path, and they are not "
                "with Student-t noise or with switching that follows the state"
            )
        engine = Engine(series, len(centre))
        engine.load(self._theta)
        states = states_given_modes(engine, self._modes, rng)
        return self._observations.rows.as_given(states + centre)

    def __repr__(self) -> str:
        return f"Sweep({len(self._modes):,} steps, {self.statistics!r})"


class Sampler:
    """A Markov chain over the mode paths of some data, which keeps its path between sweeps.

    It is the E-step of `fit` with the paper's methods. It is not to be shared between threads.
    A deep copy goes on as the original would.

    Parameters
    ----------
    y : array_like, (T, ny) or (T,), or a list of arrays for several sequences
        Outputs. NaN and masked entries are missing.
    u : array_like, (T, nu) or (T,), or a list like `y`; optional
        Inputs, with no gaps.
    method : {"rb-cpf-as", "cpf-as", "ffbsi", "auto"}
        The samplers of `smooth`. The first is the paper's Algorithm 2, and the next two are the
        E-steps of PSAEM and PSEM. "auto" is Algorithm 2 with more proposals of rare switches.
    n_particles : int, optional
        Default: 3, 20, 100 and 6 for the four methods.
    n_trajectories : int, optional
        For "ffbsi": the backward trajectories. Default: 20.
    ancestor_sampling, all_paths : bool, optional
        For the conditional filters: set either to False for an ablation.
    modes : array_like, (T,), or a list like `y`; optional
        Known modes, by number or by name, with -1 or NaN where they are not known.
    covariates : array_like, (T, n) or (T,), or a list like `y`; optional
        Signals with no gaps that drive the switches.
    reference : array_like of int, (T,), or a list like `y`; optional
        The mode path that a conditional filter begins from, with no warm-up. Default: the
        likeliest path under the first model, and then a few sweeps that are discarded.
    seed : int or numpy.random.Generator

    Examples
    --------
    Algorithm 3 with unit steps:

    >>> import jmls
    >>> truth = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> sampler = jmls.Sampler(truth.simulate(n_steps=500).y)
    >>> model = truth.replace(output_offset=[[2], [6]])
    >>> for _ in range(10):
    ...     model = jmls.m_step(sampler.sweep(model).statistics, model)
    >>> abs(model.output_offset.round()).ravel().tolist()
    [0.0, 9.0]
    """

    def __init__(
        self,
        y: Measured,
        u: Channels | None = None,
        *,
        method: str = "rb-cpf-as",
        n_particles: int | None = None,
        n_trajectories: int | None = None,
        ancestor_sampling: bool | None = None,
        all_paths: bool | None = None,
        modes: Channels | None = None,
        covariates: Channels | None = None,
        reference: Channels | None = None,
        seed: Seed = 0,
    ) -> None:
        self._method, self._rng = one_of("method", method, SAMPLERS), generator(seed)
        self._settings = _checked_settings(
            method,
            n_particles=n_particles,
            n_trajectories=n_trajectories,
            ancestor_sampling=ancestor_sampling,
            all_paths=all_paths,
        )
        if reference is not None and method == "ffbsi":
            raise InputError("the sweeps of 'ffbsi' are independent: leave out reference")
        data = read_data(y, u, modes, covariates=covariates)
        self._first_path = None if reference is None else _read_path(reference, data)
        # Tables and words are matched to a model's names, so they are read again with the first.
        self._given = copy.deepcopy((y, u, modes, covariates))
        self._observations: Observations | None = None
        self._engine: samplers.Sampler | None = None
        self._switching: Switching | None = None
        self._chain: samplers.ChainState | None = None
        self._n_sweeps = 0

    def sweep(self, model: Model, proposal: Channels | None = None) -> Sweep:
        """Draw the next mode path under `model`.

        Parameters
        ----------
        model : Model
            Any with the sizes of the first sweep's.
        proposal : array_like, (T, K), or a list like `y`; optional
            For Algorithm 2: positive weights that multiply the law from which each step's modes
            are proposed. The chain stays exact, as long as they do not depend on its last path.

        Returns
        -------
        Sweep

        Raises
        ------
        InputError
            For a model that does not go with the data or the method, or a bad proposal.
        DivergenceError
            If the filter overflows.
        """
        observations = self._observations or Observations(model, *self._given)
        model = observations.matched(model, "the sampler's first model had")
        engine = self._engine_for(model, observations)
        if isinstance(engine, samplers.RaoBlackwellisedSampler):
            weights = None if proposal is None else _read_proposal(proposal, observations)
            engine.propose_with(weights)
        elif proposal is not None:
            raise InputError(f"proposal is for 'rb-cpf-as', and this sampler is {self._method!r}")
        elif is_singular(model.Q):
            _require_support(self._method, Feature.SINGULAR_Q)
        theta = observations.parameters(model, self._driven)
        self._n_sweeps += 1
        try:
            engine.sweep(theta)
        except Breakdown as cause:
            message = f"sweep {self._n_sweeps} broke down under this model: {cause}"
            raise DivergenceError(message, self._n_sweeps) from None
        self._chain = engine.chain
        return Sweep(observations, engine, theta)

    def _engine_for(self, model: Model, observations: Observations) -> samplers.Sampler:
        """Return the sampler for this kind of switching. A new one goes on with the old chain."""
        switching, earlier = Switching.of(model), self._chain
        if self._engine is not None and switching == self._switching:
            return self._engine
        series = observations.series(model)
        features = series.features(model.n_states) | Feature.where(singular_q=is_singular(model.Q))
        method = sampler_for(self._method, features) if earlier is None else self._method
        _require_support(method, features)
        settings = {"n_particles": SAMPLERS[method].n_particles} | self._settings
        engine = SAMPLERS[method].new(series, model.n_states, self._rng, **settings)
        if earlier is not None:
            engine.chain = earlier
        elif self._first_path is not None:
            engine.reference = self._first_path
        if engine.reference is not None and method != "ffbsi":
            subject = "reference" if earlier is None else "the last sweep's path"
            _require_possible(subject, engine.reference, model, series)
        self._observations, self._engine, self._switching = observations, engine, switching
        self._method, self._driven = method, drivers_of(model)
        return engine

    def __getstate__(self) -> dict[str, Any]:
        # An engine's buffers are views of each other, which a deep copy or a pickle would part.
        return vars(self) | {"_engine": None}

    def __repr__(self) -> str:
        return f"Sampler(method={self._method!r}, after {self._n_sweeps:,} sweep(s))"


def _checked_settings(method: str, **given: Any) -> dict[str, Any]:
    """Return the settings that are not None, if the method has them."""
    settings = {name: value for name, value in given.items() if value is not None}
    for name in settings:
        if name != "n_particles" and name not in SAMPLERS[method].settings:
            takers = ", ".join(key for key, kind in SAMPLERS.items() if name in kind.settings)
            raise InputError(f"{name} is a setting of {takers}, not of method {method!r}")
    return {name: SETTINGS[name](name, value) for name, value in settings.items()}


def _require_support(method: str, features: Feature) -> None:
    reason = why_not(SAMPLERS[method].refusals, features)
    if reason is None:
        return
    takers = [
        repr(name)
        for name, kind in SAMPLERS.items()
        if name != "auto" and not why_not(kind.refusals, features)
    ]
    remedy = f"use method {' or '.join(takers)}" if takers else "use jmls.e_step"
    raise InputError(f"{reason}: {remedy}")


def _per_step(name: str, value: Any, data: Data, tail: tuple[int, ...]) -> Array:
    """Return an argument with one entry of shape `tail` for each step, end to end."""
    lengths = np.diff(data.bounds).tolist()
    if not data.is_list:
        named = {name: value}
    elif isinstance(value, list | tuple) and len(value) == len(lengths):
        named = {f"{name}[{index}]": part for index, part in enumerate(value)}
    else:
        count = len(lengths)
        raise InputError(f"y is a list of {count} sequences, so {name} must be a list of {count}")
    parts = []
    for (label, part), length in zip(named.items(), lengths, strict=True):
        parts.append(real_array(label, part))
        if parts[-1].shape != (length, *tail):
            raise InputError(
                f"{label} must have shape {(length, *tail)}, with a row for each row of y, "
                f"but has shape {parts[-1].shape}"
            )
    return np.concatenate(parts)


def _read_path(reference: Any, data: Data) -> np.ndarray:
    path = _per_step("reference", reference, data, ())
    is_mode = (path > UNKNOWN_MODE) & (path < 2**31) & (path == path.round())
    if not is_mode.all():
        row = int(is_mode.argmin())
        raise InputError(
            f"reference must give every step's mode, counted from 0, but is {path[row]:g} "
            f"in row {row}"
        )
    return path.astype(np.int32)


def _read_proposal(proposal: Any, observations: Observations) -> Array:
    weights = _per_step("proposal", proposal, observations.data, (observations.sizes.n_modes,))
    if not 0 < weights.min() <= weights.max() < np.inf:
        row = int(((weights > 0) & (weights < np.inf)).all(axis=1).argmin())
        raise InputError(
            f"proposal must be positive and finite, but is {weights[row].tolist()} in row {row}: "
            "a mode that is never proposed would make the chain wrong, so add a small weight to all"
        )
    weights /= np.maximum.reduce(list(weights.T))[:, None]
    return np.maximum(weights, _LEAST_SHARE)


def _require_possible(subject: str, path: np.ndarray, model: Model, series: Series) -> None:
    """Raise an InputError if the model or the known modes give the path no probability."""
    if path.max() >= model.n_modes:
        raise InputError(
            f"{subject} is {path.max()} in row {path.argmax()}, "
            f"but with {model.n_modes} mode(s) the largest is {model.n_modes - 1}"
        )
    is_possible = model.Pi[np.roll(path, 1), path] > 0
    is_possible[series.bounds[:-1]] = model.p1[path[series.bounds[:-1]]] > 0
    if not is_possible.all():
        raise InputError(
            f"{subject} is impossible in row {is_possible.argmin()}, where it needs a zero of "
            "Pi or p1: begin a new Sampler without a reference, or with another"
        )
    if not (is_allowed := series.allowed[np.arange(len(path)), path]).all():
        raise InputError(f"{subject} goes against the known modes from row {is_allowed.argmin()}")
