"""The decorators of kernels and steps, and the rules for when a kernel is compiled.

A kernel exists in a general form, for all sizes, and in a faster form for each shape that has been
worth compiling. The two give the same bits, so the choice never changes a result.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, partial
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numba
import numpy as np

from jmls.compiler import ahead, bounds
from jmls.compiler.announcements import Announcements
from jmls.compiler.cache import KernelCache
from jmls.compiler.pipeline import KernelCompiler, StepCompiler
from jmls.support.clocks import thread_seconds
from jmls.support.errors import InputError
from jmls.support.interrupts import postponing_interrupts, raise_if_interrupted

# Kernels allocate nothing, so they run without numba's reference counting.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_OPTIONS["boundscheck"] = bounds.ARE_CHECKED
_LARGEST_SPECIALISED = 32
# Compiling takes about this long, so waiting as long at most doubles the best possible cost.
_SECONDS_BEFORE_SPECIALISING = 3.0

# Converts a stored number to an index. Inside a kernel the result is a plain int.
as_index: Callable[[Any], int] = np.int64  # type: ignore[assignment]


class Shape(NamedTuple):
    """The sizes of a problem, and the form of kernel that it should get."""

    sizes: tuple[int, int, int]  # states, outputs, inputs
    specialised: bool | None = None  # None: whichever is quicker, compilation included


_lock, _spent, _announcements = threading.Lock(), threading.local(), Announcements()


def cpu_seconds() -> float:
    """Return this thread's CPU time, minus the time it spent compiling and loading kernels."""
    return thread_seconds() - compiling_seconds()


def compiling_seconds() -> float:
    return getattr(_spent, "seconds", 0.0)


@contextmanager
def _loading() -> Iterator[None]:
    """Count this thread's time within the context as that of compiling and loading kernels."""
    started = thread_seconds()
    try:
        yield
    finally:
        _spent.seconds = compiling_seconds() + thread_seconds() - started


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
        self.name = f"{function.__module__}:{function.__name__}"
        self.__doc__ = function.__doc__
        self._forms: dict[Any, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self._form(None, type(arguments[0]), arguments)(*arguments)

    def _form(self, sizes: Any, kind: type, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        if (sizes, kind) not in self._forms:
            with _loading():
                self._forms[sizes, kind] = self._load(sizes, _signature(arguments))
        return self._forms[sizes, kind]

    @cached_property
    def _dispatcher(self) -> Any:
        config: Any = numba.config
        if config.DISABLE_JIT:
            raise InputError(
                "NUMBA_DISABLE_JIT is set, but jmls's kernels run only when they are compiled: "
                "unset it, or set it to 0, before Python starts"
            )
        dispatcher: Any = numba.njit(
            nogil=self.releases_gil, pipeline_class=KernelCompiler, **_OPTIONS
        )(self.function)
        dispatcher._cache = KernelCache(dispatcher)
        return dispatcher

    def _load(self, sizes: Any, signature: tuple[Any, ...]) -> Callable[..., Any]:
        with _lock:
            raise_if_interrupted()
            stored = self._dispatcher._cache
            is_new = not (signature in self._dispatcher.overloads or stored.holds(signature))
            if is_new:
                _announcements.begin(self.name, sizes)
                ahead.start_foreseen()
            with stored.turn_to_compile(signature), postponing_interrupts():
                entry_point = self._dispatcher.compile(signature)
            if is_new:
                _announcements.end()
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
        self._shaped_signatures: dict[Any, tuple[Any, ...]] = {}

    def __call__(self, shape: Shape, *rest: Any) -> Any:
        sizes, kind = key = shape.sizes, type(rest[0])
        if key in self._forms and shape.specialised is not False:
            return self._forms[key](_as_types(sizes), *rest)
        if self._is_worth_specialising(shape, rest):
            arguments = _as_types(sizes), *rest
            return self._form(sizes, kind, arguments)(*arguments)
        form = self._general_form(sizes, rest)
        started = thread_seconds()
        result = form(sizes, *rest)
        spent = thread_seconds() - started
        self._general_seconds[key] = self._general_seconds.get(key, 0.0) + spent
        return result

    def bound_to(self, sizes: tuple[int, int, int], *rest: Any) -> Callable[[], Any]:
        """Return the general form bound to these arguments, for many brief calls.

        Such a call never stops to compile a specialised form.
        """
        return partial(self._general_form(sizes, rest), sizes, *rest)

    def _general_form(self, sizes: tuple[int, ...], rest: tuple[Any, ...]) -> Callable[..., Any]:
        """Return the general form for the class of `rest[0]`.

        The form for a subclass does the same and more, so one that is already loaded is reused to
        spare compiling.
        """
        if (None, kind := type(rest[0])) in self._forms:
            return self._forms[None, kind]
        with _loading(), _lock:
            signature = _signature((sizes, *rest))
            wider = [
                key for key in list(self._forms) if key[0] is None and issubclass(key[1], kind)
            ]
            if wider and not (bounds.ARE_CHECKED or self._dispatcher._cache.holds(signature)):
                self._forms[None, kind] = self._forms[wider[0]]
        return self._form(None, kind, (sizes, *rest))

    def _is_worth_specialising(self, shape: Shape, rest: tuple[Any, ...]) -> bool:
        if max(shape.sizes) > _LARGEST_SPECIALISED:
            return False
        if shape.specialised is not None:
            return shape.specialised
        if (seconds := self._general_seconds.get((shape.sizes, type(rest[0])))) is not None:
            return seconds > _SECONDS_BEFORE_SPECIALISING and not self._is_on_its_way(shape, rest)
        with _loading(), _lock:
            return self._dispatcher._cache.holds(_signature((_as_types(shape.sizes), *rest)))

    def _is_on_its_way(self, shape: Shape, rest: tuple[Any, ...]) -> bool:
        """Return whether a worker is still compiling this shape's form.

        The first call starts that task.
        """
        if (key := (shape.sizes, type(rest[0]))) not in self._shaped_signatures:
            self._shaped_signatures[key] = _signature((_as_types(shape.sizes), *rest))
        task = ahead.start((_compile, self.name, shape.sizes, self._shaped_signatures[key]))
        return task is not None and not task.future.done()


def _compile(name: str, sizes: tuple[int, int, int], signature: tuple[Any, ...]) -> None:
    resolve_name(name)._load(sizes, signature)


def _signature(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, arguments))


def _call_checked(form: Callable[..., Any], signature: tuple[Any, ...], *arguments: Any) -> Any:
    for position, kinds in enumerate(zip(signature, _signature(arguments), strict=True)):
        if kinds[0] != kinds[1]:
            raise TypeError("argument {} was {} at first, and is now {}".format(position, *kinds))
    return form(*arguments)


@cache
def _as_types(sizes: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """Return each size as a tuple of that length, which makes the size part of numba's type."""
    return tuple((0,) * size for size in sizes)
