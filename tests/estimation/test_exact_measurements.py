"""Models whose outputs have no noise of their own, and whose modes differ in their offsets."""

import numpy as np
import pytest

import jmls

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
A, Q = [[1.2, -0.35], [1, 0]], np.diag([0.6, 0])
LAM = jmls.Model(
    A=[A, A],
    C=[[[1, -1]]] * 2,
    Q=[Q, Q],
    R=[[[1e-8]]] * 2,
    output_offset=[[-2], [1]],
    Pi=[[0.5, 0.5], [0.04, 0.96]],
)
GROWTH = LAM.simulate(n_steps=1500).y
FREE = np.nan
FIXED = {"A": [[FREE, FREE], [1, 0]], "C": [[1, -1]], "Q": [[FREE, 0], [0, 0]], "R": 1e-8}
CONSTRAINTS = {"fixed": FIXED | {"state_offset": 0}, "shared": ("A", "Q")}
START = LAM.replace(output_offset=[[-1.5], [0.8]])


def test_a_variance_of_zero_is_refused_with_the_remedy():
    with pytest.raises(jmls.InputError, match="measured exactly, give it a variance of about 1e-8"):
        LAM.replace(R=0 * LAM.R)
    with pytest.raises(jmls.InputError, match="measured exactly, give it a variance of about 1e-8"):
        jmls.fit(GROWTH, init=LAM, fixed={"R": 0})


def test_the_remedy_finds_the_offsets_and_their_limits_without_false_alarms():
    result = jmls.fit(GROWTH, init=START, **CONSTRAINTS)
    assert result.model.output_offset.ravel() == pytest.approx([-2, 1], abs=0.3)
    assert result.model.dwell_times()[0] < 2.5
    assert result.warnings == ()
    table = jmls.fit(GROWTH[:130], init=LAM, **CONSTRAINTS).intervals().query("mode == 1")
    assert np.isfinite(table.query("quantity == 'level'")[["lower", "upper"]]).all(axis=None)
    poles = table.query("quantity == 'pole' and estimate < 0.9")
    assert len(poles)
    assert "pole near 1" not in set(poles.flag)


@pytest.mark.parametrize("method", ["em", "rb-psaem"])
def test_em_says_that_it_cannot_move_the_offsets(method):
    with pytest.warns(jmls.FitWarning, match="cannot move the free entries .* use method 'auto'"):
        result = jmls.fit(GROWTH, init=START, method=method, n_iterations=30, **CONSTRAINTS)
    assert result.model.output_offset == pytest.approx(START.output_offset, abs=1e-3)
    assert not result.converged


def test_a_number_for_a_covariance_is_a_multiple_of_the_identity():
    fixed = {"P1": 1e6, "Q": [[[2]], [[3]]]}
    model = jmls.fit(
        GROWTH[:50], init=LAM.replace(R=[[[1]]] * 2), fixed=fixed, n_iterations=0
    ).model
    assert (1e6 * np.eye(2) == model.P1).all()
    assert ([2 * np.eye(2), 3 * np.eye(2)] == model.Q).all()
    with pytest.raises(jmls.InputError, match=r"fixed\['P1'\] .* give numpy.diag"):
        jmls.fit(GROWTH, init=LAM, fixed={"P1": [1e6, 1e6]})


def test_a_mapping_for_shared_is_refused():
    with pytest.raises(jmls.InputError, match="shared must list names"):
        jmls.fit(GROWTH, init=LAM, shared={"R": False})


def test_the_summary_has_the_step_between_levels_that_drift():
    ones = np.ones((2, 1, 1))
    Pi, levels = [[0.9, 0.1], [0.1, 0.9]], [[40], [42.5]]
    truth = jmls.Model(A=ones, C=ones, Q=4e-4 * ones, R=0.04 * ones, output_offset=levels, Pi=Pi)
    fixed = {"A": 1, "C": 1, "state_offset": 0}
    result = jmls.fit(truth.simulate(n_steps=600).y, init=truth, fixed=fixed, shared=("Q", "R"))
    (step,) = result.intervals(0.9999).query("quantity == 'offset_step'").itertuples()
    assert 2.35 < step.lower < 2.5 < step.upper < 2.65
    assert f"output offset, minus that of mode 0  y: {step.estimate:.3f}" in str(result)
