"""Work that is done ahead must be what a fit needs, and work that is left out must not matter."""

import numpy as np
import pytest
from motor import run

import jmls
from jmls.compiler.jit import ShapedKernel
from jmls.estimation.likelihood import objective, tuning
from jmls.estimation.problem.problem import read_problem
from jmls.fitting import candidates, foresight
from jmls.fitting.candidates import Rival
from jmls.fitting.fit import estimate, read_arguments

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")


@pytest.mark.parametrize(
    "options",
    [
        {"n_states": 1},
        {"n_states": 1, "switch_on": ["state"]},
        {"n_states": 1, "noise": "student-t"},
        {"lags": 1},
    ],
)
def test_the_foreseen_kernels_are_forms_that_the_fit_uses(options, monkeypatch):
    used, call = set(), ShapedKernel.__call__

    def noted(kernel, shape, *rest):
        used.add((kernel.name, type(rest[0]), shape.sizes if shape.specialised else None))
        return call(kernel, shape._replace(specialised=False), *rest)

    monkeypatch.setattr(ShapedKernel, "__call__", noted)
    data, options = run(n_steps=2000), options | {"n_modes": 2, "effort": 0.01, "n_iterations": 2}
    problem = read_problem(*read_arguments(data.y, data.u, **options))
    for function, *arguments in foresight._calls(problem, is_first=True):
        function(*arguments)
    foreseen = set(used)
    used.clear()
    result = jmls.fit(data.y, data.u, **options)
    result.summary()
    jmls.filter(result.model, data.y, data.u)
    assert len(foreseen) >= 3
    assert foreseen <= used


def test_a_search_ends_early_only_if_its_rival_is_out_of_reach(monkeypatch):
    # Chains that happen to agree would end the search before it looks at the rival.
    monkeypatch.setattr(tuning, "AGREEMENT", -1.0)
    monkeypatch.setattr(objective, "_scatter", lambda problem: -1.0)
    data = run(n_steps=150)
    asked = read_arguments(data.y, data.u, n_modes=2, n_states=1, effort=0.25, n_jobs=1)
    alone, ahead, behind = (
        estimate(*asked, stop_rule=rule) for rule in (None, Rival(1e9), Rival(-1e9))
    )
    assert ahead.model == alone.model
    assert not any("the search ended early" in note for note in ahead.warnings)
    assert any("the search ended early" in note for note in behind.warnings)


def test_each_order_has_the_best_so_far_as_its_rival_and_the_best_is_searched_in_full(monkeypatch):
    rivals = {}

    def noted(specification, *arguments, stop_rule=None, **keywords):
        rivals[specification.n_modes] = stop_rule.bic if stop_rule else np.inf
        return estimate(specification, *arguments, stop_rule=stop_rule, **keywords)

    monkeypatch.setattr(candidates, "estimate", noted)
    data = run(n_steps=300)
    selection = jmls.select_order(data.y, data.u, n_modes=[2, 4], n_states=1, holdout=0)
    assert selection.best.model == jmls.fit(data.y, data.u, n_modes=2, n_states=1).model
    assert rivals == {2: np.inf, 4: selection.best.bic}
