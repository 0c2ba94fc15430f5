"""When kernels are compiled.

A kernel exists in a general form, for all sizes, and in a faster form for each shape that has
been worth compiling. The two give the same bits, so the choice never changes a result.
"""

import sys
import threading
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import event

from jmls.inference.compiler import bounds
from jmls.inference.compiler.cache import KernelCache
from jmls.inference.compiler.inlining import StepCompiler
from jmls.support.clocks import thread_seconds

# Kernels allocate nothing, so they run without numba's reference counting.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_OPTIONS["boundscheck"] = bounds.ARE_CHECKED
_LARGEST_SPECIALISED = 32
# About what compiling takes, so waiting this long at most doubles the best possible cost.
_SECONDS_BEFORE_SPECIALISING = 3.0

# Makes an index of a stored number. Inside a kernel the result is a plain int.
as_index: Callable[[Any], int] = np.int64  # type: ignore[assignment]


class Shape(NamedTuple):
    """The sizes of a problem, and the form of kernel that it should get."""

    sizes: tuple[int, int, int]  # states, outputs, inputs
    specialised: bool | None = None  # None: whichever is quicker, compilation included


class _Compilations(event.Listener):
    """Tells the user about a compilation, and keeps each thread's CPU time spent on them."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.spent = threading.local()
        self.announced: set[str] = set()
        self.subject = ""

    def on_start(self, _: event.Event) -> None:
        if self.subject not in self.announced:
            self.announced.add(self.subject)
            print(f"jmls: compiling {self.subject}; later runs reuse them", file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        pass


_compilations = _Compilations()


def cpu_seconds() -> float:
    """This thread's CPU time, less what it spent compiling and loading kernels."""
    return thread_seconds() - compiling_seconds()


def compiling_seconds() -> float:
    return getattr(_compilations.spent, "seconds", 0.0)


def step(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel. It is inlined, and cannot be called from Python."""
    # With every check inlined, compiling takes several times as long.
    options: dict[str, Any] = {"forceinline": not bounds.ARE_CHECKED, "no_cpython_wrapper": True}
    options |= {} if bounds.ARE_CHECKED else {"pipeline_class": StepCompiler}
    return numba.njit(**_OPTIONS, **options)(function)


class Kernel:
    """A compiled function for all sizes."""

    checks_types = True
    releases_gil = True

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.__doc__ = function.__doc__
        self._forms: dict[Any, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self._form(None, type(arguments[0]), arguments)(*arguments)

    def _form(self, sizes: Any, kind: type, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        if (sizes, kind) not in self._forms:
            self._forms[sizes, kind] = self._load(sizes, arguments)
        return self._forms[sizes, kind]

    @cached_property
    def _dispatcher(self) -> Any:
        dispatcher: Any = numba.njit(nogil=self.releases_gil, **_OPTIONS)(self.function)
        dispatcher._cache = KernelCache(dispatcher)
        return dispatcher

    def _load(self, sizes: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        started = thread_seconds()
        signature = _signature(arguments)
        with _compilations.lock, self._dispatcher._cache.turn_to_compile(signature):
            _compilations.subject = (
                "kernels for {} state(s), {} output(s) and {} input(s)".format(*sizes)
                if sizes
                else "its general kernels"
            )
            with event.install_listener("numba:compile", _compilations):
                entry_point = self._dispatcher.compile(signature)
        spent = getattr(_compilations.spent, "seconds", 0.0)
        _compilations.spent.seconds = spent + thread_seconds() - started
        if self.checks_types:
            return self._dispatcher
        return partial(_call_checked, entry_point, signature) if bounds.ARE_CHECKED else entry_point


class BriefKernel(Kernel):
    """A kernel that does not pass over the data."""

    # Handing the GIL to another thread and waiting for it would take longer than the call.
    releases_gil = False


class ShapedKernel(Kernel):
    """A kernel whose first argument is `Sizes`. Python passes a `Shape` in its place.

    The class of the second argument selects a form too, and must settle the types of all others.
    """

    # Its arguments are an engine's own buffers, and checking them would cost a tenth of a pass.
    checks_types = False

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._general_seconds: dict[Any, float] = {}

    def __call__(self, shape: Shape, *rest: Any) -> Any:
        sizes, kind = key = shape.sizes, type(rest[0])
        if key in self._forms and shape.specialised is not False:
            return self._forms[key](_as_types(sizes), *rest)
        if self._is_worth_specialising(shape, rest):
            arguments = _as_types(sizes), *rest
            return self._form(sizes, kind, arguments)(*arguments)
        form = self._form(None, kind, (sizes, *rest))
        started = thread_seconds()
        result = form(sizes, *rest)
        spent = thread_seconds() - started
        self._general_seconds[key] = self._general_seconds.get(key, 0.0) + spent
        return result

    def bound_to(self, sizes: tuple[int, int, int], *rest: Any) -> Callable[[], Any]:
        """The general form with these arguments, for many brief calls that nothing may delay."""
        return partial(self._form(None, type(rest[0]), (sizes, *rest)), sizes, *rest)

    def _is_worth_specialising(self, shape: Shape, rest: tuple[Any, ...]) -> bool:
        if max(shape.sizes) > _LARGEST_SPECIALISED:
            return False
        if shape.specialised is not None:
            return shape.specialised
        if (seconds := self._general_seconds.get((shape.sizes, type(rest[0])))) is not None:
            return seconds > _SECONDS_BEFORE_SPECIALISING
        with _compilations.lock:
            return self._dispatcher._cache.holds(_signature((_as_types(shape.sizes), *rest)))


def _signature(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, arguments))


def _call_checked(form: Callable[..., Any], signature: tuple[Any, ...], *arguments: Any) -> Any:
    for position, kinds in enumerate(zip(signature, _signature(arguments), strict=True)):
        if kinds[0] != kinds[1]:
            raise TypeError("argument {} was {} at first, and is now {}".format(position, *kinds))
    return form(*arguments)


@cache
def _as_types(sizes: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    return tuple((0,) * size for size in sizes)
