"""Modes that have names: in the model, in what is given to it, and in what is made from it."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import jmls
from jmls.data.sequences import read_data
from jmls.model.derived import replicated

GAITS = jmls.Model(
    D=[[[1]], [[2]], [[3]]],
    R=[[[1]]] * 3,
    output_offset=[[0], [10], [20]],
    Pi=0.02 + 0.94 * np.eye(3),
    mode_names=["walk", "at rest", ""],
)
WORDS = ["walk", None, "run", "walk"]


def test_the_names_stay_with_their_modes():
    assert GAITS.permute([2, 0, 1]).mode_names == ("", "walk", "at rest")
    assert GAITS.replace(R=2 * GAITS.R).mode_names == GAITS.mode_names
    assert pickle.loads(pickle.dumps(GAITS)).mode_names == GAITS.mode_names
    assert jmls.Tracker.from_dict(jmls.Tracker(GAITS).to_dict()).model == GAITS
    assert [system.name for system in GAITS.to_control()[:2]] == ["walk", "at rest"]


def test_the_names_are_all_that_they_add_to_a_file():
    unnamed = GAITS.replace(mode_names=None)
    assert unnamed != GAITS
    assert GAITS.to_dict() == unnamed.to_dict() | {"mode_names": ["walk", "at rest", ""]}
    assert "mode_names" not in unnamed.to_dict()


def test_the_names_go_when_the_number_of_modes_changes():
    single = jmls.Model(R=[[[1]]], mode_names=["walk"])
    assert replicated(single, np.full((2, 2), 0.5)).mode_names is None


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["walk", "run"], "list of 3 strings"),
        (["walk", "run", "walk "], "'walk' twice"),
        (["1", "2", "reverse"], "taken for a mode's number"),
    ],
)
def test_names_that_would_not_tell_the_modes_apart_are_refused(names, message):
    with pytest.raises(jmls.InputError, match=message):
        GAITS.replace(mode_names=names)


@pytest.mark.parametrize(
    "modes",
    [
        WORDS,
        ["walk", np.nan, "run ", "walk"],
        ["walk", -1, "run", "walk"],
        np.array(["walk", "", "run", "walk"]),
        np.ma.masked_equal(["walk", "?", "run", "walk"], "?"),
        pd.Series(WORDS),
        pd.Series(WORDS, dtype="string"),
        pd.Series(WORDS, dtype=pd.CategoricalDtype(["walk", "swim", "run"])),
        pd.Categorical(WORDS),
        pd.DataFrame({"gait": WORDS}),
        pl.Series(WORDS),
        pl.Series(WORDS, dtype=pl.Categorical),
    ],
)
def test_words_in_any_container_are_numbered_in_sorted_order(modes):
    data = read_data(np.arange(4), None, modes)
    assert data.mode_names == ("run", "walk")
    assert_array_equal(data.modes, [1, -1, 0, 1])


def test_all_sequences_share_one_numbering():
    modes = [["walk", "walk"], None, np.full(2, np.nan), ["run", "walk"]]
    assert_array_equal(read_data([np.arange(2)] * 4, None, modes).modes, [1, 1, *[-1] * 4, 0, 1])


def test_text_that_spells_numbers_is_those_numbers_and_does_not_mix_with_words():
    data = read_data(np.arange(3), None, ["2", "-1", "0"])
    assert (data.modes.tolist(), data.mode_names) == ([2, -1, 0], None)
    with pytest.raises(jmls.InputError, match="is 1 in row 1, but other modes are words"):
        read_data(np.arange(3), None, ["walk", 1, None])


def test_a_fit_refuses_more_words_than_modes():
    with pytest.raises(jmls.InputError, match=r"2 different words \('run', 'walk'\)"):
        jmls.fit(np.arange(4), modes=WORDS, n_modes=1, n_states=0)


U = np.random.default_rng(1).standard_normal(300)
RUN = GAITS.simulate(U)
KNOWN = np.array(["walk", "at rest", None])[RUN.modes]
QUICK = {"effort": 0.2, "n_jobs": 1}


def levels_by_name(model):
    return dict(zip(model.mode_names, model.output_offset.round(-1).ravel().tolist(), strict=True))


def test_a_fit_and_all_that_is_made_from_it_keep_the_words():
    result = jmls.fit(RUN.y, U, modes=KNOWN, n_modes=3, n_states=0, **QUICK)
    assert result.model.mode_names == ("at rest", "walk", "")
    refits = [
        jmls.fit(RUN.y, U, init=result.model.permute([2, 0, 1])).model,
        jmls.fit(RUN.y, U, init=GAITS, modes=KNOWN, method="em", n_iterations=2).model,
        result.history.models[-1],
        *result.draw_models(1),
        *result.draw_models(1, method="bootstrap"),
    ]
    for model in (result.model, *refits):
        assert levels_by_name(model) == levels_by_name(GAITS)
    assert "Mode 1 (walk): " in result.summary()
    table = result.intervals()
    assert set(table.mode_name[table["mode"] == 1]) == {"walk"}


@pytest.mark.filterwarnings("ignore::jmls.FitWarning")
def test_the_best_of_several_orders_keeps_the_words():
    orders = jmls.select_order(RUN.y, U, modes=KNOWN, n_modes=[1, 2, 3], n_states=0, **QUICK)
    assert levels_by_name(orders.best.model) == levels_by_name(GAITS)


def test_a_query_and_a_tracker_match_words_to_the_names():
    words, y, u = ["At_Rest", "walk", "walk"], [5.0, 5.0, 5.0], [0.0, 0.0, 0.0]
    assert_array_equal(jmls.most_probable_modes(GAITS, y, u, modes=words), [1, 0, 0])
    tracker = jmls.Tracker(GAITS)
    assert [tracker.update(5, 0, mode=w).mode_probabilities.argmax() for w in words] == [1, 0, 0]


@pytest.mark.parametrize(
    ("model", "message"),
    [(GAITS, "no mode 'run'. Its modes are: 'walk'"), (GAITS.replace(mode_names=None), "no names")],
)
def test_a_word_that_the_model_lacks_is_refused(model, message):
    y = u = np.arange(4)
    for call in (
        lambda: jmls.filter(model, y, u, modes=WORDS),
        lambda: jmls.fit(y, u, init=model, modes=WORDS),
        lambda: jmls.Tracker(model).update(0, 0, mode="run"),
    ):
        with pytest.raises(jmls.InputError, match=message):
            call()
