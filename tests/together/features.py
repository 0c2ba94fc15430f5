"""A hypothesis strategy for any mix of a model's features, with data that the model has made.

A new feature gets a line in `cases`. For a long run, set JMLS_TEST_DRAWS to the number of draws;
they are then new ones each time.
"""

import os
from dataclasses import dataclass

import numpy as np
import pandas as pd
from exact import random_model, with_gate
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

import jmls

DRAWS = int(os.environ.get("JMLS_TEST_DRAWS", "0"))
NAMES = {"y": ["Flow rate", "level"], "u": ["valve", "pump_2"], "covariates": ["outside temp"]}
GAPS = {
    "none": lambda rows, rng: rows < 0,
    "leading": lambda rows, rng: rows < rng.integers(1, 6, rows.shape[1]),
    "trailing": lambda rows, rng: rows >= len(rows) - 2,
    "stretch": lambda rows, rng: abs(rows - rng.integers(len(rows))) < 3,
    "scattered": lambda rows, rng: rng.random(rows.shape) < 0.15,
}


def draws(in_ci):
    """The settings of a property that takes this many draws in an ordinary run."""
    return settings(
        max_examples=DRAWS or in_ci,
        derandomize=not DRAWS,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )


@dataclass(frozen=True)
class Case:
    """A model, and for each sequence a dict of `y`, `u`, `covariates` and `modes`."""

    seed: int
    features: dict
    model: jmls.Model
    sequences: list

    def _repr_pretty_(self, printer, cycle):
        lengths = [len(each["y"]) for each in self.sequences]
        printer.text(f"seed {self.seed}, {self.features}, lengths {lengths}")

    def table(self, sequence):
        """One sequence with the column names that the command line expects."""
        model, columns = self.model, {}
        for kind, letter in (("u", "u"), ("covariates", "x"), ("y", "y")):
            count = sequence[kind].shape[1]
            plain = [letter] if count == 1 else [f"{letter}_{i + 1}" for i in range(count)]
            names = NAMES[kind][:count] if model.output_names else plain
            columns[kind] = pd.DataFrame(sequence[kind], columns=names)
        return columns

    def arguments(self, sequences=None, *, modes=False):
        """Keywords for a query. With names, they are tables whose columns are out of order."""
        sequences = self.sequences if sequences is None else sequences
        given = {kind: [each[kind] for each in sequences] for kind in NAMES}
        if self.model.output_names:
            given = {k: [self.table(each)[k].iloc[:, ::-1] for each in sequences] for k in NAMES}
        given = {kind: parts for kind, parts in given.items() if parts[0].shape[1]}
        return given | ({"modes": [each["modes"] for each in sequences]} if modes else {})

    def write_log(self, path, *, interleaved=False):
        """All sequences in one CSV file, which the column `run` tells apart."""
        tables = [
            pd.concat(self.table(each).values(), axis=1).assign(run=f"run {index}")
            for index, each in enumerate(self.sequences)
        ]
        log = pd.concat(tables)
        log = log.sort_index(kind="stable") if interleaved else log
        log.assign(time=log.index * self.model.dt).to_csv(path, index=False)

    @property
    def structure(self):
        """The arguments of `fit` that ask for a model of this kind."""
        model, kinds = self.model, {"state": "state", "input": "inputs", "output": "outputs"}
        drivers = [kinds[name] for name in self.features["drivers"]]
        return {
            "n_modes": model.n_modes,
            "n_states": model.n_states,
            "lags": model.lags,
            "delay": model.delay,
            "switch_on": drivers or None,
            "noise": "gaussian" if model.degrees_of_freedom == np.inf else "student-t",
        }


def model_with(seed, *, K, nz, lags, ny, nu, delay, drivers, n_covariates, dof, chain, named, dt):
    model = random_model(seed, K=K, nz=nz, ny=ny, nu=nu + lags * (ny + nu), offsets=seed % 3 > 0)
    # A first state far from the later ones shows in which row it is put.
    model = model.replace(D=model.D / max(lags * ny, 1), m1=4 + model.m1, lags=lags, delay=delay)
    if chain != "free":
        allowed = np.eye(K) + (chain == "left to right") * np.eye(K, k=1)
        model = model.replace(Pi=model.Pi * allowed / (model.Pi * allowed).sum(1, keepdims=True))
    if drivers or n_covariates:
        # With lags, the lagged values are the state, and they are among the model's inputs.
        weighted = {"input" if lags and name == "state" else name for name in drivers}
        model = with_gate(model, seed, *sorted(weighted), n_covariates=n_covariates, size=0.6)
    if named:
        sizes = {"output": ("y", ny), "input": ("u", nu), "covariate": ("covariates", n_covariates)}
        model = model.replace(**{f"{k}_names": NAMES[key][:n] for k, (key, n) in sizes.items()})
        model = model.replace(mode_names=["idle", "Full load", ""][:K])
    return model.replace(degrees_of_freedom=dof, dt=dt)


def simulated(model, n_rows, rng):
    u, x = (rng.standard_normal((n_rows, n)) for n in (model.n_plain_inputs, model.n_covariates))
    run = model.simulate(u, covariates=x, seed=rng)
    return {"y": run.y, "u": u, "covariates": x, "modes": run.modes}


@st.composite
def cases(draw, lengths=([30], [24, 1, 14], [16, 16])):
    def one_of(*choices):
        return draw(st.sampled_from(choices))

    seed = draw(st.integers(0, 10_000))
    (nz, lags), nu = one_of((1, 0), (0, 2), (2, 0), (0, 1), (0, 0)), one_of(1, 0, 2)
    possible = ["output"] + ["input"] * bool(nu) + ["state"] * bool(nz or lags)
    features = {
        "K": one_of(2, 3, 2, 1),
        "nz": nz,
        "lags": lags,
        "ny": one_of(1, 2),
        "nu": nu,
        "delay": one_of(0, 3, 1) if nu else 0,
        "drivers": draw(st.lists(st.sampled_from(possible), unique=True)),
        "n_covariates": one_of(0, 1),
        "dof": one_of(np.inf, np.inf, 8.0),
        "chain": one_of("free", "free", "left to right", "stuck"),
        "named": one_of(False, True),
        "dt": one_of(1.0, 0.25),
    }
    model, rng = model_with(seed, **features), np.random.default_rng(seed)
    sequences = [simulated(model, n_rows, rng) for n_rows in one_of(*lengths)]
    gaps, known = draw(st.lists(st.sampled_from(list(GAPS)), unique=True)), one_of(0, 0.15)
    for each in sequences:
        rows = np.indices(each["y"].shape)[0]
        for kind in gaps:
            each["y"][GAPS[kind](rows, rng)] = np.nan
        each["modes"][rng.random(len(rows)) >= known] = -1
    return Case(seed, features | {"gaps": gaps, "known": known}, model, sequences)
