"""Compilation, on spare cores, of the kernels that a fit will need after its first ones.

A kernel's form depends only on the sizes, the gate and the kind of noise. So each call here
makes a worker use some kernels on a few rows of a stand-in, which leaves them in the cache.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jmls.compiler.ahead import Call, foresee
from jmls.compiler.jit import Shape
from jmls.estimation.problem.posterior import collapsed_smoother
from jmls.estimation.problem.problem import Problem
from jmls.inference.steps.projection import projected_sizes
from jmls.model.model import Model
from jmls.queries.arguments import read_query
from jmls.queries.filtering import filter, log_likelihood
from jmls.queries.smoothing import smooth

_ROWS = 4


class _Kind(NamedTuple):
    """The properties of a model that select its kernels."""

    n_states: int
    is_driven: bool
    heavy_tails: bool


def foresee_kernels(problems: Sequence[Problem]) -> None:
    """Have spare cores compile the kernels for fits of these problems, in this order.

    The calling process compiles those that the first fit begins with.
    """
    foresee(call for problem in problems for call in _calls(problem, problem is problems[0]))


def _calls(problem: Problem, is_first: bool) -> Iterator[Call]:
    series, nz = problem.series, problem.n_states
    kind = _Kind(min(nz, 1), series.is_driven, series.heavy_tails)
    if problem.specification.focus == "simulation":  # it ends by fitting the noise
        yield _use_gradient, kind
        yield _use_query, kind, log_likelihood
    elif nz:
        yield _use_query, kind, log_likelihood
        if is_first:
            yield _use_query, kind, smooth
        if problem.repays_shaped_kernels:
            yield _use_gradient, kind._replace(n_states=nz), projected_sizes(series, nz)[1:]
    else:
        yield _use_gradient, kind
    yield _use_query, kind, filter
    if series.is_driven or problem.specification.focus == "simulation":
        yield (_use_sampler_of_paths,)


def _stand_in(kind: _Kind, n_outputs: int, n_inputs: int) -> Model:
    n_states, weights = kind.n_states, np.eye(2)[..., None].repeat(n_outputs, axis=2)
    return Model(
        A=np.zeros((2, n_states, n_states)),
        C=np.zeros((2, n_outputs, n_states)),
        D=np.zeros((2, n_outputs, n_inputs)),
        Q=[np.eye(n_states)] * 2,
        R=[np.eye(n_outputs)] * 2,
        Pi=np.full((2, 2), 0.5),
        output_weights=kind.is_driven * weights,
        degrees_of_freedom=5.0 if kind.heavy_tails else np.inf,
    )


def _use_query(kind: _Kind, query: Callable[..., object]) -> None:
    query(_stand_in(kind, 1, 0), np.zeros(_ROWS))


def _use_sampler_of_paths() -> None:
    _stand_in(_Kind(0, is_driven=True, heavy_tails=False), 1, 0).simulate(n_steps=_ROWS)


def _use_gradient(kind: _Kind, channels: tuple[int, int] | None = None) -> None:
    """Run the gradient's kernels on a stand-in model, so that they are compiled.

    Given `channels`, the numbers of outputs and inputs, they are specialised for that shape.
    """
    n_outputs, n_inputs = channels or (1, 0)
    model, n_states = _stand_in(kind, n_outputs, n_inputs), kind.n_states
    query = read_query(model, np.zeros((_ROWS, n_outputs)), np.zeros((_ROWS, n_inputs)), None)
    smoother = collapsed_smoother(query.series, n_states)
    smoother.shape = Shape(smoother.sizes, specialised=channels is not None)
    smoother.load(query.theta)
    smoother.differentiate()  # first, since the fit itself compiles the forward pass first
    smoother.log_likelihood(query.theta)
