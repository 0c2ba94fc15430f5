"""What a fit was asked for, apart from its data."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jmls.data.frames import Labels
from jmls.data.regressors import Layout
from jmls.data.sequences import Data
from jmls.estimation.methods import METHODS, SETTINGS, read_settings
from jmls.estimation.problem.fixed_values import DOF, read_fixed
from jmls.estimation.problem.structures import require_agreement, sampling_interval
from jmls.inference.steps.parameters import has_offsets
from jmls.model.features import require_compatible
from jmls.model.fields import AXES, WEIGHT_AXES
from jmls.model.lags import holds_regressors
from jmls.model.model import Model
from jmls.model.structure import Structure
from jmls.support.checks import (
    Array,
    flag,
    generator,
    number_within,
    one_of,
    time_step,
    whole_number,
)
from jmls.support.errors import InputError

OFFSETS = ("state_offset", "output_offset")
_SHAREABLE = ("A", "B", "C", "D", "Q", "R", *OFFSETS, *WEIGHT_AXES)
_SEARCH_ON_ONE_CORE = METHODS["auto"].defaults | {"n_jobs": 1}


@dataclass(frozen=True, eq=False)
class Specification:
    """The arguments of `jmls.fit`, checked and copied, with all that `init` or the data implied.

    A fit that is made again, as for the bootstrap or a held-out score, replaces what differs.
    """

    n_modes: int
    n_states: int
    lags: int
    delay: int
    dt: float
    offsets: bool
    fixed: Mapping[str, Array]
    shared: tuple[str, ...]
    switch_on: tuple[str, ...] | None  # None: the covariates, and whatever drives `init`
    noise: str
    noise_covariance: str
    dwell_time: float | None
    shrinkage: float | None
    focus: str
    init: Model | None
    method: str
    settings: Mapping[str, Any]  # the method's own
    seed: Any
    u_holds_regressors: bool = False  # u has a lag model's full regressors, not its plain inputs
    init_is_estimate: bool = False  # `init` is an earlier estimate, and not the user's own start
    structure: Structure | None = None  # with one, `init` is only its typical model
    first_parameters: Mapping[str, float] | None = None  # a structure's estimate to start from

    @classmethod
    def read(cls, data: Data, given: Mapping[str, Any], init: Model | None) -> "Specification":
        """Check the keywords of `fit` that do not hold data, which are all in `given`.

        `init` is the keyword of that name, or else the typical model of the given structure.
        """
        fixed, structure = read_fixed(given["fixed"]), given["structure"]

        def size(name: str, least: int, default: int | None = None) -> int:
            value = getattr(init, name, default) if given[name] is None else given[name]
            if value is None:
                raise InputError(f"{name} is required when there is no init model")
            return whole_number(name, value, least)

        def optional(name: str, low: float, high: float, ends: bool = False) -> float | None:
            value = given[name]
            return None if value is None else number_within(name, value, low, high, ends=ends)

        lags = size("lags", 0, 0)
        require_compatible(lags=lags, state=given["n_states"] not in (None, 0))
        is_heavy = DOF in fixed or (init is not None and init.degrees_of_freedom < np.inf)
        noise = given["noise"] or ("student-t" if is_heavy else "gaussian")
        shared = read_names("shared", given["shared"], '("R",)') or ()
        generator(given["seed"])
        dt = None if given["dt"] is None else time_step("dt", given["dt"])
        offsets = _read_offsets(given["offsets"], init, fixed)
        if structure is not None and init is not None:
            require_agreement(init, given, data)
            priors = {name: given[name] for name in ("dwell_time", "shrinkage")}
            require_compatible(structure=True, **priors)
            # θ gets offsets in any case, since the data are centred.
            dt, offsets = sampling_interval(init, dt, data), True
        return cls(
            n_modes=size("n_modes", 1),
            n_states=0 if lags else size("n_states", 0),
            lags=lags,
            delay=size("delay", 0, 0),
            dt=dt or data.dt or getattr(init, "dt", 1.0),
            offsets=offsets,
            fixed=fixed,
            shared=tuple(one_of("each name in shared", name, _SHAREABLE) for name in shared),
            switch_on=read_names("switch_on", given["switch_on"], '("state",)'),
            noise=one_of("noise", noise, ("gaussian", "student-t")),
            noise_covariance=one_of(
                "noise_covariance", given["noise_covariance"], ("full", "diagonal")
            ),
            dwell_time=optional("dwell_time", 1, 1e12),
            shrinkage=optional("shrinkage", 0, 1e12, ends=True),
            focus=one_of("focus", given["focus"], ("prediction", "simulation")),
            init=init,
            method=given["method"],
            settings=read_settings(given["method"], {name: given[name] for name in SETTINGS}),
            seed=copy.deepcopy(given["seed"]),
            u_holds_regressors=init is not None and holds_regressors(init, data),
            structure=structure,
        )

    @property
    def n_jobs(self) -> int | None:
        """The cores that the fit may use; None for all."""
        return self.settings.get("n_jobs", 1)

    def on_cores(self, n_jobs: int) -> "Specification":
        """Return the specification with this number of cores, which never changes the result."""
        return replace(self, settings={**self.settings, "n_jobs": n_jobs})

    def layout(self, data: Data) -> Layout:
        """Return the layout of this model's regressors and drivers for `data`."""
        sizes = data.y.shape[1], data.u.shape[1], data.covariates.shape[1], self.lags, self.delay
        return Layout.of_regressors(*sizes) if self.u_holds_regressors else Layout(*sizes)

    def mode_names(self, data: Data) -> Labels:
        """Return the fitted modes' names: those of `init`, or else the words of the known modes."""
        if self.init is not None and self.init.mode_names:
            return self.init.mode_names
        if not data.mode_names:
            return None
        return data.mode_names + ("",) * (self.n_modes - len(data.mode_names))

    def new_generator(self) -> np.random.Generator:
        """Return a new random generator in the state that the fit began with."""
        return generator(copy.deepcopy(self.seed))

    def with_one_mode(self) -> "Specification":
        """Return the specification of the one-mode model of the same kind, with method "auto".

        What is fixed alike in all modes stays fixed. A structure gives only its sizes.
        """
        fixed = {}
        for name, value in self.fixed.items():
            if name in AXES and AXES[name][0] == "n_modes" and value.ndim == len(AXES[name]):
                value = np.where((value == value[0]).all(axis=0), value[0], np.nan)[None]
            if name not in ("Pi", "p1", *WEIGHT_AXES):
                fixed[name] = value
        settings = self.settings if self.method == "auto" else _SEARCH_ON_ONE_CORE
        black_box = replace(self, init=None, structure=None, first_parameters=None)
        return replace(black_box, n_modes=1, fixed=fixed, method="auto", settings=settings)

    def from_estimate(
        self, estimate: Model, parameters: Mapping[str, float] | None = None
    ) -> "Specification":
        """Return the specification for a refit to similar data that starts from `estimate`.

        `parameters` are those of the estimate, if it has a structure.
        """
        if self.structure is not None:
            return replace(self, settings=_SEARCH_ON_ONE_CORE, first_parameters=parameters)
        return replace(
            self,
            method="auto",
            settings=_SEARCH_ON_ONE_CORE,
            init=estimate,
            init_is_estimate=self.init is None,
        )


def read_names(name: str, value: Any, example: str) -> tuple[str, ...] | None:
    """Return an argument that lists names, or is one name, as a tuple."""
    if value is None:
        return None
    if isinstance(value, Mapping):  # its keys would count whatever their values say
        raise InputError(f"{name} must list names, such as {example}, and not map them to values")
    names = (value,) if isinstance(value, str) or not np.iterable(value) else tuple(value)
    if not all(isinstance(entry, str) for entry in names):
        raise InputError(f"{name} must list names, such as {example}, not {value!r}")
    return names


def _read_offsets(offsets: Any, init: Model | None, fixed: Mapping[str, Array]) -> bool:
    """Return whether the model has offsets: as given, or else as `init` and `fixed` imply."""
    given = [name for name in fixed if name in OFFSETS]
    if offsets is None:
        return init is None or has_offsets(init) or bool(given)
    if not flag("offsets", offsets):
        if init is not None and has_offsets(init):
            raise InputError("offsets is False, but init has offsets that are not zero")
        if any(fixed[name].any() for name in given):
            raise InputError(f"offsets is False, but fixed gives {given[0]} a value")
    return bool(offsets)
