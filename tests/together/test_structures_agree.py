"""Any mix of features in a structure: its gradient, its fit, and all that takes the result."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from together.features import cases, draws

import jmls
from jmls.estimation.problem.problem import read_problem
from jmls.estimation.structured.likelihood import StructuredLikelihood
from jmls.estimation.structured.scale import Scale
from jmls.fitting.fit import read_arguments
from jmls.model.fields import WEIGHT_AXES

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning", "error::RuntimeWarning")
LENGTHS = [120], [70, 2, 50]
SCALED = ("A", "B", "C", "D", "Q", "R", "m1", "P1", "state_offset", "output_offset", *WEIGHT_AXES)


def structure_of(model, names):
    """Its parameters are factors on these parts of the model, and 1 gives the model itself."""

    def scaled(**factors):
        changes = {name: factors[name] * getattr(model, name) for name in factors}
        for name in factors.keys() & {"Pi", "p1"}:
            powers = getattr(model, name) ** factors[name]
            changes[name] = powers / powers.sum(axis=-1, keepdims=True)
        return model.replace(**changes)

    names = [name for name in names if np.isfinite(getattr(model, name)).all()]
    bounds = {"Q": (0, None), "R": (0.01, 30), "C": (None, 5)}
    return jmls.Structure(
        scaled, dict.fromkeys(names, 0.9), {n: bounds[n] for n in names if n in bounds}
    )


@draws(25)
@given(cases(LENGTHS))
def test_the_gradient_by_the_parameters_is_that_of_finite_differences(case):
    structure = structure_of(case.model, [*SCALED, "Pi", "p1", "degrees_of_freedom"])
    problem = read_problem(*read_arguments(**case.arguments(modes=True), structure=structure))
    likelihood = StructuredLikelihood(problem, scale := Scale.of(structure), is_precise=True)
    x = scale.coordinates(scale.start)
    steps = 1e-5 * np.eye(len(x))
    expected = [(likelihood.value(x + h) - likelihood.value(x - h)) / 2e-5 for h in steps]
    value = likelihood.value(x) + problem.log_jacobian
    assert_allclose(likelihood.slopes(4).sum(axis=0), expected, rtol=2e-3, atol=2e-3)
    if not case.model.n_states and case.model.Pi.all():  # the search's likelihood is then exact
        model = structure.function(**structure.start)
        assert value == pytest.approx(jmls.log_likelihood(model, **case.arguments(modes=True)))


@draws(10)
@given(cases(LENGTHS), st.sampled_from(["prediction", "simulation"]))
def test_a_structures_fit_prints_has_intervals_and_is_its_functions_model(case, focus):
    model = case.model
    if not model.n_plain_inputs or model.degrees_of_freedom < np.inf:
        focus = "prediction"
    structure, given = structure_of(model, "DR"), case.arguments(modes=focus == "prediction")
    result = jmls.fit(**given, structure=structure, focus=focus, effort=0.25)
    assert result.model == structure.function(**result.parameters)
    assert result.log_likelihood == pytest.approx(jmls.log_likelihood(result.model, **given))
    assert "nan" not in str(result)
    table = result.intervals()
    assert table.entry[table.quantity == "parameter"].tolist() == ["D", "R"]
    assert (table.flag[table[["lower", "upper"]].isna().any(axis=1)] != "").all()
    assert not ((table.lower > table.estimate) | (table.upper < table.estimate)).any()
    for drawn in result.draw_models(2, method="bootstrap"):
        assert (drawn.A == model.A).all()
