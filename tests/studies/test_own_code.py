"""Which edits to a user's file outdate what one of its functions made."""

import pytest

from jmls.studies.plan.own_source import used_source

FILE = """
import functools
import patches
from math import e, pi

SCALE = 2
TABLE = {}
ALIAS = TABLE
ALIAS["gain"] = 3
WEIGHTS = tuple([5])

def register(function):
    TABLE[function.__name__] = function

@register
def plugin():
    return 7

def helper():
    return SCALE * pi * TABLE["gain"]

def fit():
    return helper()

fit.prepare = helper

# A metric.
@functools.cache
def metric():
    return e * WEIGHTS[0]

if __name__ == "__main__":
    print(metric())
"""


def is_outdated_by(folder, text, function="fit", before=FILE):
    sources = []
    for content in (before, text):
        (folder / "mine.py").write_bytes(content.encode())
        sources.append(used_source(f"mine.py:{function}"))
    assert text != before
    return sources[0] != sources[1]


@pytest.mark.parametrize(
    ("old", "new", "outdates"),
    [
        ("e * WEIGHTS", "-e * WEIGHTS", False),
        ("tuple([5])", "tuple([6])", False),
        ("# A metric.", "def added():\n    return 0\n", False),
        ("e, pi", "e, pi, tau\nTURN = tau", False),
        ("print(metric())", "print(fit())", False),
        ("\n", "\r\n", False),
        ("return helper()", "return -helper()", True),
        ("SCALE * pi", "SCALE + pi", True),
        ("SCALE = 2", "SCALE = 4", True),
        ('["gain"] = 3', '["gain"] = 4', True),
        ("return 7", "return 8", True),
        ("import patches", "", True),
        ("fit.prepare = helper", "fit.prepare = None", True),
        ("return helper()", "return (", True),
    ],
)
def test_only_what_the_function_can_reach_counts(folder, old, new, outdates):
    assert is_outdated_by(folder, FILE.replace(old, new)) == outdates


def test_a_metric_does_not_depend_on_the_method(folder):
    assert not is_outdated_by(folder, FILE.replace("SCALE = 2", "SCALE = 4"), "metric")
    assert is_outdated_by(folder, FILE.replace("tuple([5])", "tuple([6])"), "metric")


def test_a_function_that_looks_names_up_depends_on_its_whole_file(folder):
    before = FILE.replace("return helper()", "return globals()['metric']()")
    assert is_outdated_by(folder, before.replace("e * W", "-e * W"), before=before)
