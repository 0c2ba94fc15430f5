"""Dealing seeds into jobs."""

import re
from collections import defaultdict

from hypothesis import given, settings
from hypothesis import strategies as st
from workflow.support import study_from

from jmls.studies.plan import demand
from jmls.studies.plan.blocks import NAME_PATTERN, block_name, block_seeds, plan_blocks
from jmls.studies.plan.study import Study

BASE = study_from(methods=["rb-psaem"])
SEEDS = st.sets(st.integers(0, 60) | st.integers(0, 2**40), min_size=1, max_size=80).map(sorted)


def plan(seeds, stored, job_seconds):
    study = Study("mine", BASE.settings | {"seeds": seeds})
    return plan_blocks(study, defaultdict(lambda: stored), job_seconds)[study.arms[0].key]


def test_names_list_ranges():
    assert block_name([0, 1, 2, 7, 9, 10]) == "0-2_7_9-10"


@settings(max_examples=40, deadline=None, derandomize=True)
@given(SEEDS, SEEDS, st.floats(0.01, 100), st.floats(0.01, 100))
def test_each_seed_is_fitted_once_however_a_study_changes(old, new, old_length, new_length):
    stored = plan(old, [], old_length)
    blocks = plan(new, stored, new_length)
    added = [seed for block in blocks if block not in stored for seed in block_seeds(block)]
    assert sorted(added) == sorted(set(new) - set(old))
    assert set(new) <= {seed for block in blocks for seed in block_seeds(block)}
    assert all(re.fullmatch(NAME_PATTERN, block) and len(block) <= 100 for block in blocks)
    assert plan(new, {*stored, *blocks}, old_length) == blocks


def test_a_large_study_has_few_jobs():
    study = study_from(seeds=10_000)
    assert sum(map(len, plan_blocks(study, defaultdict(list), 20).values())) < 250


def test_requests_grow_with_the_job_and_on_retry():
    small, large = (study_from(n_steps=n_steps).arms[0] for n_steps in (1000, 1_000_000))
    for request, need in (
        (demand.memory_request, lambda arm: demand.fit_mb(arm, 1)),
        (demand.time_request, demand.fit_seconds),
    ):
        assert request(need(small), 1) < request(need(large), 1) < request(need(large), 2)
