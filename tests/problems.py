"""A fit's problem, for the tests of its parts."""

from jmls.estimation.problem.problem import read_problem
from jmls.fitting.fit import read_arguments


def problem_for(y, u, **arguments):
    """The problem of `jmls.fit(y, u, **arguments)`."""
    return read_problem(*read_arguments(y, u, **arguments))
