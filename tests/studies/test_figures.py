"""A study's figures and its LaTeX table."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from studies.drawn import overprinted
from studies.known_runs import runs_ending_in
from workflow.support import study_from, write_tables

from jmls.plotting.style import styled
from jmls.plotting.ticks import readable_ticks
from jmls.studies.pages.convergence_figure import convergence_figure
from jmls.studies.pages.outcome_figures import outcome_figure
from jmls.studies.pages.results import StudyResults
from jmls.studies.pages.study_pages import write_latex_summary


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
    assert len(set(map(results.colour, own))) == 7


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


def test_the_latex_table_escapes_the_users_text(folder):
    results = results_of(folder, methods=["psem"], cases={r"[50% \input{x} & a_b^~#": {}})
    write_latex_summary(folder / "summary.tex", results)
    escaped = r"{}[50\% \textbackslash{}input\{x\} \& a\_b\textasciicircum{}\textasciitilde{}\#"
    assert f"\n{escaped} & PSEM & 1.5 [1, 2] &" in (folder / "summary.tex").read_text()
