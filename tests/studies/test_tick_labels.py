"""No tick labels overprint, in any figure of the workflow or of a fit's report."""

import inspect
import pkgutil
from dataclasses import replace
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from studies.drawn import overprinted
from studies.known_runs import runs_ending_in
from workflow.support import study_from, write_tables

import jmls
from jmls.plotting.style import styled
from jmls.reporting import fit_diagnostics, fit_report, mode_plots
from jmls.studies import pages
from jmls.studies.findings import by_system, claims
from jmls.studies.findings.methods import Progress, method_curves, method_outcome
from jmls.studies.findings.mixing import mixing_table
from jmls.studies.pages.results import StudyResults
from jmls.studies.pages.robustness_page import verdicts_of
from jmls.studies.plan.metrics import H2_ERROR
from jmls.studies.plan.own_code import load_function

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
# Any figure that is added to the pages is tested too, once `arguments` has an entry for it.
FIGURES = {
    name: function
    for module in pkgutil.iter_modules(pages.__path__, f"{pages.__name__}.")
    for name, function in inspect.getmembers(import_module(module.name), inspect.isfunction)
    if function.__module__ == module.name and function.__annotations__.get("return") is Figure
}


def runs_spanning(factor, final):
    """Return four runs whose times and errors each span this factor."""
    runs = runs_ending_in(np.ones(4))
    steps = factor ** np.array([0, 0, 0.5, 1])
    errors = np.outer(final * np.array([1, 1.1, 1.2, 1.3]), factor / steps).reshape(-1, 1) * [1, 1]
    return replace(
        runs,
        cpu_seconds=np.tile(0.0011 * steps * [0, 1, 1, 1], 4),
        h2_error=errors,
        circle_error=errors,
        metrics=np.array([f'{{"mode_accuracy": {0.99991 + 1e-5 * n}}}' for n in range(4)]),
    )


def write_bode_table(path):
    levels = {"curve": ["truth", "start", "estimate"], "mode": [0, 1, 2], "seed": [0]}
    levels["frequency"] = np.geomspace(0.01, np.pi, 5)
    table = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    curves = {"magnitude_db": -9 * table["frequency"], "phase_degrees": -60 * table["frequency"]}
    table.assign(**curves, iteration=1, diverged=False).to_csv(path)
    return path


def chains_spanning(factor):
    """Return chains on three cases, whose effective sizes span this factor."""
    samplers = load_function("workflow/methods/mixing.py:measure").__globals__["SAMPLERS"]
    levels = {"case": list("abc"), "sampler": list(samplers), "n_particles": [2, 3, 100]}
    levels |= {"seed": [0, 1], "steps_from_end": [1, 4000]}
    table = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    sizes = factor ** (table["n_particles"] / 100)
    counts = {"n_sweeps": 9, "cpu_seconds": 0.25, "changes": 1, "independent_changes": 2}
    return table.assign(effective_size=sizes, **counts)


# Between one and two powers of ten, matplotlib by itself labels the minor ticks too.
@pytest.fixture(scope="module", params=[8.5, 1e7], ids=["narrow", "wide"])
def arguments(request, tmp_path_factory):
    """Return the arguments of each figure."""
    folder = tmp_path_factory.mktemp("tables")
    study = study_from(seeds=4, runs_per_system=2, metrics=["mode_accuracy"])
    runs = {arm.key: runs_spanning(request.param, 0.1 + n / 99) for n, arm in enumerate(study.arms)}
    write_tables(study, runs, folder)
    results = StudyResults(folder.iterdir())
    swept_folder = tmp_path_factory.mktemp("sweep")
    swept = study_from(seeds=4, vary={"noise_scale": [1, request.param], "n_steps": [50, 60, 70]})
    write_tables(
        swept, {a.key: runs_spanning(2, n + 1) for n, a in enumerate(swept.arms)}, swept_folder
    )
    systems, curves = by_system.system_table(study, runs), by_system.system_curves(study, runs)
    # Five panels in a row are the narrowest.
    more_curves = pd.concat(curves.assign(system=curves["system"] + n) for n in (0, 2, 4))
    progress = [
        Progress(cell, "psem", own, own.error, 5 - 99 * own.error)
        for cell, own in zip("abc", runs.values(), strict=False)
    ]
    outcomes = pd.DataFrame(method_outcome(each, 2) for each in progress)
    pairs = by_system.particle_table(study, study, runs)
    sizes = {"n_steps": [1, 2] * 2, "n_particles": [1, 2] * 2, "seconds_per_iteration": [1, 2] * 2}
    timing = pd.DataFrame(sizes | {"varied": np.repeat(["n_steps", "n_particles"], 2), "system": 0})
    every_claim = [
        *claims.comparison_claims(systems, 0.05),
        *(claims.particles_claim(pairs, f"Example {n}") for n in (1, 2)),
        claims.dynamics_claim(systems),
        *claims.cost_claims(timing),
        claims.convergence_finding(systems, systems),
    ]
    table = claims.claim_table(every_claim, [])
    conditions = pd.concat(table.assign(condition=f"{n} " + "a long name " * 9) for n in range(3))
    chains, mixing_study = (
        chains_spanning(request.param),
        SimpleNamespace(labels=SimpleNamespace(colour=lambda _: "red")),
    )
    return {
        **dict.fromkeys(
            ["convergence_figure", "outcome_figure", "figure1", "figure2a"], (results,)
        ),
        "metric_figure": (results, study.metrics[1]),
        "sweep_figure": (StudyResults(swept_folder.iterdir()), H2_ERROR, "noise_scale"),
        "figure2b": (write_bode_table(folder / "bode.csv"),),
        "all_systems": (systems, curves),
        "each_system": (systems, more_curves[more_curves["system"] < 5]),
        "by_budget": ([claims.budget_table(by_system.errors_by_budget(study, runs))],),
        "method_figure": (results, pd.concat(map(method_curves, progress)), outcomes),
        "mixing_figure": (mixing_table(chains), chains, mixing_study),
        "verdict_figure": (verdicts_of(conditions),),
    }


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_of_the_workflow(name, arguments):
    assert arguments.keys() == FIGURES.keys()
    figure = FIGURES[name](*arguments[name])
    with styled():
        assert not overprinted(figure)


def driven_fit():
    """Return a fit with the most panels in a row, and with covariates that need long labels."""
    rng = np.random.default_rng(0)
    model = jmls.Model(
        D=rng.normal(size=(4, 1, 4)),
        R=np.full((4, 1, 1), 0.01),
        Pi=0.05 + 0.8 * np.eye(4),
        covariate_weights=np.zeros((4, 4, 2)),
    )
    u, covariates = rng.normal(size=(1000, 4)), [2e4, 0] + [3e3, 1e-3] * rng.normal(size=(1000, 2))
    y = model.simulate(u, covariates=covariates).y
    return jmls.fit(y, u, covariates=covariates, init=model)


def lagged_fit(n_outputs, n_inputs):
    """Return a fit with slow poles and a sample time that needs long labels."""
    rng = np.random.default_rng(0)
    u = rng.normal(size=(400, n_inputs)) if n_inputs else None
    y = rng.normal(size=(400, n_outputs)).cumsum(axis=0)
    return jmls.fit(y, u, n_modes=1, n_states=0, lags=1, dt=0.00025)


def test_the_figures_of_a_fits_report(tmp_path, monkeypatch):
    found = {}

    def figures_checked(report, outputs, inputs):
        plots = dict(fit_report._plots(report, outputs, inputs))
        for name, plot in plots.items():
            with styled():
                found.setdefault(name, []).extend(overprinted(plot()))
        return dict.fromkeys(plots, b"")

    monkeypatch.setattr(fit_report, "_figures", figures_checked)
    jmls.write_report(driven_fit(), tmp_path / "report.html", holdout=0)
    jmls.write_report(lagged_fit(1, 4), tmp_path / "report.html")
    jmls.write_report(lagged_fit(3, 0), tmp_path / "report.html", holdout=0)
    names = "bode spectra input_correlations dynamics law regions residuals held_out free_run"
    assert found.keys() >= {*names.split(), "timeline", "close_up", "convergence"}
    assert not {name: pairs for name, pairs in found.items() if pairs}


def test_a_long_record_and_a_small_covariate():
    model = jmls.Model(
        R=np.ones((4, 1, 1)), Pi=np.full((4, 4), 0.25), covariate_weights=np.zeros((4, 4, 1))
    )
    with styled():
        law = mode_plots.plot_switching_law(model, np.array([[-0.00095], [0.00085]]), [])
        residuals = fit_diagnostics.plot_residuals(np.zeros((180_000, 1)), np.zeros((9, 1)), ["y"])
        assert (overprinted(law), overprinted(residuals)) == ([], [])
