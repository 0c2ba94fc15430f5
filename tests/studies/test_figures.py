"""A study's figures and its LaTeX table."""

import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from studies.drawn import overprinted
from studies.known_runs import runs_ending_in
from workflow.support import study_from, write_tables

from jmls.plotting.style import styled
from jmls.plotting.ticks import readable_ticks
from jmls.studies.pages.axes import save_formats
from jmls.studies.pages.convergence_figure import convergence_figure
from jmls.studies.pages.latex import write_latex_summary
from jmls.studies.pages.outcome_figures import outcome_figure
from jmls.studies.pages.results import StudyResults
from jmls.studies.pages.study_figures import drawing_of


def results_of(folder, **entry):
    study = study_from(seeds=2, **entry)
    runs = {arm.key: runs_ending_in([1 + n, 2 + n]) for n, arm in enumerate(study.arms)}
    for key in (arm.key for arm in study.arms if arm.is_own):
        runs[key] = replace(runs[key], iteration=np.tile([0, 0, 0, 1], 2))
    write_tables(study, runs, folder)
    return StudyResults(folder.iterdir())


def test_methods_share_axes_and_have_a_line_for_each_setting_that_they_take(folder):
    (folder / "mine.py").touch()
    vary = {"n_particles": [3, 10], "step_decay": [0.6, 1]}
    methods = {"methods": ["rb-psaem", "psem", "once"], "once": {"function": "mine.py:fit"}}
    figure = convergence_figure(results_of(folder, **methods, vary=vary))
    lines = {line.get_label(): line for line in figure.axes[0].lines}
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert len(figure.axes) == 2
    assert labels[4:7] == ["PSEM, n_particles=3", "PSEM, n_particles=10", "once"]
    looks = [(own.get_color(), own.get_marker()) for own in map(lines.get, labels)]
    assert len(set(looks)) == len(labels) == 8
    assert (lines["once"].get_marker(), lines["once"].get_xydata().tolist()) == ("o", [[1, 3.5]])


def test_a_method_has_one_colour_in_all_figures_and_studies(folder):
    (folder / "mine.py").touch()
    own = {name: {"function": "mine.py:fit"} for name in ("once", "other")}
    colours = {}
    for methods in (["rb-psaem", "psem", "once"], ["other", "once", "psem"]):
        results = results_of(folder, methods=methods, **own, vary={"n_particles": [3, 10]})
        rows = outcome_figure(results).axes[0]
        names = [label.get_text() for label in rows.get_yticklabels()]
        dots = [line for line in rows.lines if line.get_marker() == "o"]
        keys = convergence_figure(results).legends[0].legend_handles
        for name, line in [*zip(names, dots, strict=True), *((k.get_label(), k) for k in keys)]:
            colours.setdefault(name.partition(",")[0], set()).add(line.get_color())
    assert [len(shades) for shades in colours.values()] == [1] * 5
    assert len(set.union(*colours.values())) == 5


def test_methods_of_ones_own_differ_in_colour_whatever_their_names(folder):
    (folder / "mine.py").touch()
    own = {f"method{n}": {"function": "mine.py:fit"} for n in range(7)}
    results = results_of(folder, methods=list(own), **own)
    assert len(set(map(results.labels.colour, own))) == 7


def test_the_colours_of_one_methods_settings_are_not_given_as_the_methods(folder):
    results = results_of(folder, methods=["psem"], vary={"n_particles": [3, 10]})
    (legend,) = convergence_figure(results).legends
    assert legend.get_title().get_text() == "PSEM"
    assert [text.get_text() for text in legend.get_texts()[:2]] == [
        "n_particles=3",
        "n_particles=10",
    ]


def test_long_labels_do_not_overprint(folder):
    cases = {f"{n}: " + "a long name " * 9: {"n_steps": 50 + n} for n in range(6)}
    results = results_of(folder, methods=["rb-psaem", "psem"], cases=cases)
    assert not overprinted(outcome_figure(results))


@pytest.mark.parametrize("scale", ["log", "linear", "symlog"])
@pytest.mark.parametrize("inches", [1.5, 4])
def test_ticks_have_room_on_any_range(scale, inches):
    for low, high in [(1e-4, 1.001e-4), (2e-4, 9e-4), (0.01, 9), (1e-9, 1e60), (123456, 123459)]:
        with styled():
            figure = Figure((inches, inches))
            axes = figure.subplots()
            axes.set(xscale=scale, yscale=scale, xlim=(low, high), ylim=(low, high))
            readable_ticks(axes.xaxis, axes.yaxis)
            assert not overprinted(figure)
        labels = [label.get_text() for label in axes.get_xticklabels()]
        assert len(set(labels)) == len(labels) >= (2 if inches > 2 else 1)


def test_a_sweep_has_each_methods_median_and_interval_against_the_value(folder):
    labels = {"n_steps": "Length", "psem": "Smoother"}
    vary = {"n_steps": [900, 50, 300], "all_paths": [True, False]}
    results = results_of(folder, methods=["rb-psaem", "psem"], vary=vary, labels=labels)
    figure = drawing_of(results, "error-sweep-n_steps")()
    assert [axes.get_title() for axes in figure.axes] == ["all_paths=True", "all_paths=False"]
    axes = figure.axes[1]
    assert (axes.get_xlabel(), axes.get_xscale()) == ("Length", "log")
    rows = results.summary.query("method == 'psem' and all_paths == 'False'").iloc[[1, 2, 0]]
    (line,) = (line for line in axes.lines if line.get_label() == "Smoother")
    np.testing.assert_allclose(line.get_xydata().T, [[50, 300, 900], rows["median_error"]])
    ends = [[bar[1, 1] for bar in bars.get_segments()] for bars in axes.collections[2:4]]
    np.testing.assert_allclose(ends, rows[["median_error_low", "median_error_high"]].T)
    flags = drawing_of(results, "error-sweep-all_paths")().axes[0].get_xticklabels()
    assert [label.get_text() for label in flags] == ["True", "False"]


def test_a_pdf_loses_the_footnote_and_nothing_else(folder, monkeypatch):
    figure, saved = outcome_figure(results_of(folder, methods=["psem"])), []

    def save(figure, paths, part=None):
        figure.draw_without_rendering()
        saved.append(([t.get_text() for t in figure.texts if t.get_visible()], part))

    monkeypatch.setattr("jmls.studies.pages.axes.save_figure", save)
    save_formats(figure, ["a.png", "a.pdf"])
    (of_png, _), (of_pdf, part) = saved
    assert ("too few" in of_png[0], of_pdf) == (True, [])
    assert 0 < part.y0 <= figure.get_tightbbox().y0


def test_the_latex_table_has_the_paired_ratios_and_escapes_the_users_text(folder):
    study = study_from(seeds=2, methods=["psem", "em"], labels={"em": r"[5% \input{x} & a_γ"})
    ends = zip(study.arms, ([2, 4], [1, 6], [1, 1]), (0.01, 0.03, 0.01), strict=True)
    write_tables(study, {a.key: runs_ending_in(e, seconds) for a, e, seconds in ends}, folder)
    write_latex_summary(folder / "summary.tex", StudyResults(folder.iterdir()))
    text = (folder / "summary.tex").read_text().replace(r"\allowbreak{}", "")
    assert r"[5\% \textbackslash{}input\{x\} \& a\_$\gamma$ & 3.5 & 1 & 3 & 3 \\" in text
    assert r"\scriptsize [1, 6] & \scriptsize [0.5, 1.5]" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs LaTeX")
@pytest.mark.parametrize("methods", [["psem"], ["rb-psaem", "psem", "em"]])
def test_the_latex_table_fits_the_page(folder, methods):
    metrics = ["held_out_log_likelihood", "mode_accuracy", "free_run_error"]
    cases = {"[" + "a long name " * 9: {}}
    entry = {"vary": {"rare_mode_share": [0.123456, 0.2]}, "cases": cases, "metrics": metrics}
    study = study_from(seeds=2, methods=methods, **entry)
    runs = {}
    for n, arm in enumerate(study.arms):
        scores = [json.dumps(dict.fromkeys(metrics, -1234567.0 * (n + k))) for k in (1, 2)]
        ends = runs_ending_in(1.234e-5 * np.array([n + 1, 7]))
        runs[arm.key] = replace(ends, metrics=np.array(scores))
    write_tables(study, runs, folder)
    write_latex_summary(folder / "summary.tex", StudyResults(folder.iterdir()))
    page = r"\documentclass{article}\begin{document}\noindent\input{summary}\end{document}"
    run = subprocess.run(["pdflatex", "-halt-on-error", page], capture_output=True, text=True)
    assert (run.returncode, r"Overfull \hbox" in run.stdout) == (0, False), run.stdout
