"""Work that is done ahead must be what a fit needs, and work that is left out must not matter."""

import pytest
from motor import run

import jmls
from jmls.estimation import foresight
from jmls.estimation.fitting import read_arguments
from jmls.estimation.problem.problem import read_problem
from jmls.inference.compiler.jit import ShapedKernel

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


def test_an_order_that_is_far_behind_is_searched_briefly_and_the_best_in_full():
    data = run(n_steps=300)
    selection = jmls.select_order(data.y, data.u, n_modes=[2, 4], n_states=1, holdout=0)
    assert selection.best.model == jmls.fit(data.y, data.u, n_modes=2, n_states=1).model
    assert any("the search ended early" in note for note in selection.results[4, 1].warnings)
    assert jmls.fit(data.y, data.u, n_modes=4, n_states=1).bic > selection.best.bic
