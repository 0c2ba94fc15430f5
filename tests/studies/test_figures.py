"""A study's figures and its LaTeX table."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from studies.known_runs import runs_ending_in
from workflow.support import study_from, write_tables

from jmls.plotting.style import styled
from jmls.studies.pages.convergence_figure import convergence_figure
from jmls.studies.pages.outcome_figures import outcome_figure
from jmls.studies.pages.results import StudyResults
from jmls.studies.pages.study_pages import write_latex_summary
from jmls.studies.pages.ticks import readable_ticks


def results_of(folder, **entry):
    study = study_from(seeds=2, **entry)
    runs = {arm.key: runs_ending_in([1 + n, 2 + n]) for n, arm in enumerate(study.arms)}
    for key in (arm.key for arm in study.arms if arm.is_own):
        runs[key] = replace(runs[key], iteration=np.tile([0, 0, 0, 1], 2))
    write_tables(study, runs, folder)
    return StudyResults(folder.iterdir())


def overprinted(figure):
    figure.draw_without_rendering()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        ticks = (
            t for t in axis.get_major_ticks() + axis.get_minor_ticks() if t.label1.get_visible()
        )
        labels = [t.label1 for t in ticks if t.label1.get_text() and low <= t.get_loc() <= high]
        for first, second in combinations(labels, 2):
            if first.get_window_extent().overlaps(second.get_window_extent()):
                yield first.get_text(), second.get_text()


def test_methods_share_axes_and_have_a_line_for_each_setting_that_they_take(folder):
    (folder / "mine.py").touch()
    vary = {"n_particles": [3, 10], "step_decay": [0.6, 1]}
    methods = {"methods": ["rb-psaem", "psem", "once"], "once": {"function": "mine.py:fit"}}
    figure = convergence_figure(results_of(folder, **methods, vary=vary))
    lines = {line.get_label(): line for line in figure.axes[0].lines}
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert len(figure.axes) == 2
    assert labels[4:7] == ["PSEM, n_particles=3", "PSEM, n_particles=10", "once"]
    assert len({lines[label].get_color() for label in labels}) == len(labels) == 8
    assert (lines["once"].get_marker(), lines["once"].get_xydata().tolist()) == ("D", [[1, 3.5]])


def test_long_labels_do_not_overprint(folder):
    cases = {f"{n}: " + "a long name " * 9: {"n_steps": 50 + n} for n in range(6)}
    results = results_of(folder, methods=["rb-psaem", "psem"], cases=cases)
    assert not list(overprinted(outcome_figure(results)))


@pytest.mark.parametrize("scale", ["log", "linear"])
@pytest.mark.parametrize("inches", [1.5, 4])
def test_ticks_have_room_on_any_range(scale, inches):
    for low, high in [(1e-4, 1.001e-4), (2e-4, 9e-4), (0.01, 9), (1e-9, 1e60), (123456, 123459)]:
        with styled():
            figure = Figure((inches, inches))
            axes = figure.subplots()
            axes.set(xscale=scale, yscale=scale, xlim=(low, high), ylim=(low, high))
            readable_ticks(axes.xaxis)
            readable_ticks(axes.yaxis)
            assert not list(overprinted(figure))
        labels = [label.get_text() for label in axes.get_xticklabels()]
        assert len(set(labels)) == len(labels) >= (2 if inches > 2 else 1)


def test_the_latex_table_escapes_the_users_text(folder):
    results = results_of(folder, methods=["psem"], cases={r"[50% \input{x} & a_b^~#": {}})
    write_latex_summary(folder / "summary.tex", results)
    escaped = r"{}[50\% \textbackslash{}input\{x\} \& a\_b\textasciicircum{}\textasciitilde{}\#"
    assert f"\n{escaped} & PSEM & 1.5 [1, 2] &" in (folder / "summary.tex").read_text()
