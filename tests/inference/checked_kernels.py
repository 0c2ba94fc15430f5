"""Run by test_compiler.py in the debugging mode, which is fixed at import. Prints what happened."""

import json

import numpy as np
from motor import MOTOR, run

import jmls
from jmls.compiler.jit import Kernel, ShapedKernel
from jmls.compiler.lanes import LANES
from jmls.compiler.small import add_corner, add_outer, inner, view
from jmls.inference.steps.series import Series


@Kernel
def operate(operation, left, right, i):
    a, b = view(left, ()), view(right, ())
    if operation == 0:
        return a[i, 0]
    if operation == 1:
        return view(right, (LANES,))[0, i]
    if operation == 2:
        return view(right, ((0, 0, 0),))[0, 0]
    if operation == 3:
        return (a + b)[0, 0]
    if operation == 4:
        return (a @ b)[0, 0]
    if operation == 5:
        return inner(a, b)
    if operation == 6:
        a[...] = b
    if operation == 7:
        add_corner(a, b)
    if operation == 8:
        add_outer(a, b[0], b[0])
    return left[i, 0]


def outcome(function, *arguments):
    try:
        function(*arguments)
    except (IndexError, TypeError) as error:
        return f"{type(error).__name__}: {error}"
    return "fine"


def operations():
    """For each check, a call just inside its bounds, and one just outside."""
    cases = {
        "row": (0, [(3, 3), 2], [(3, 3), 3]),
        "negative row": (0, [(3, 3), 0], [(3, 3), -1]),
        "lane": (1, [(2, 8), 15], [(2, 8), 16]),
        "view": (2, [(3, 3), 0], [(3, 4), 0]),
        "sum": (3, [(3, 3), 0], [(3, 4), 0]),
        "product": (4, [(3, 1), 0], [(2, 3), 0]),
        "inner": (5, [(3, 3), 0], [(2, 3), 0]),
        "assignment": (6, [(3, 3), 0], [(4, 3), 0]),
        "corner": (7, [(2, 3), 0], [(2, 4), 0]),
        "outer": (8, [(1, 3), 0], [(1, 4), 0]),
        "numpy": (9, [(3, 3), 2], [(3, 3), 3]),
    }
    return {
        name: [outcome(operate, number, np.ones((3, 3)), np.ones(shape), i) for shape, i in calls]
        for name, (number, *calls) in cases.items()
    }


def real_kernel():
    data, calls, call = run(n_steps=20), [], ShapedKernel.__call__
    ShapedKernel.__call__ = lambda *arguments: calls.append(arguments) or call(*arguments)
    modes = jmls.most_probable_modes(MOTOR, data.y, data.u).tolist()

    def again_with(**fields):
        changed = [x._replace(**fields) if isinstance(x, Series) else x for x in calls[0]]
        return outcome(call, *changed)

    return {
        "modes": modes,
        "a row short": again_with(y=data.y[:-1].copy()),
        "an input too few": again_with(u=data.u[:, :0].copy()),
        "another type": again_with(y=data.y.astype(np.float32)),
    }


if __name__ == "__main__":
    print(json.dumps({"operations": operations(), "real": real_kernel()}))
