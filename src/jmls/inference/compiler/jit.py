"""When kernels are compiled, and where they are kept.

A kernel exists in a general form, for all sizes, and in a faster form for each shape that has
been worth compiling. The two give the same bits, so the choice never changes a result.
"""

import hashlib
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding
import numba
import numpy as np
import platformdirs
from filelock import FileLock
from numba.core import event

# Kernels allocate nothing, so they run without numba's reference counting.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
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
    return time.thread_time() - getattr(_compilations.spent, "seconds", 0.0)


@cache
def cache_folder() -> Path:
    """A writable folder for this version of the kernels on this kind of processor."""
    # numba's own check misses edits to a callee in another file.
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    machine = llvmlite.binding.get_host_cpu_name(), sys.version_info[:2], numba.__version__
    digest.update(repr((__file__, machine)).encode())
    name = f"kernels-{digest.hexdigest()[:16]}"
    for root in (os.environ.get("NUMBA_CACHE_DIR"), platformdirs.user_cache_dir("jmls")):
        try:
            if root:
                (folder := Path(root, name)).mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        except OSError:
            continue
    print("jmls: no cache folder is writable; set NUMBA_CACHE_DIR to one", file=sys.stderr)
    return Path(tempfile.mkdtemp(prefix="jmls-"))


def step(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel. It is inlined, and cannot be called from Python."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


class Kernel:
    """A compiled function for all sizes."""

    checks_types = True
    releases_gil = True

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.name = f"{function.__module__}.{function.__name__}"
        self.__doc__ = function.__doc__
        self._dispatcher: Any = None
        self._forms: dict[Any, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self._form(None, arguments)(*arguments)

    def _form(self, sizes: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        if sizes not in self._forms:
            self._forms[sizes] = self._load(sizes, arguments)
        return self._forms[sizes]

    def _load(self, sizes: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        started = time.thread_time()
        # Two processes that add to numba's index at once can corrupt it.
        with _compilations.lock, FileLock(cache_folder() / f"{self.name}.lock"):
            if self._dispatcher is None:
                config: Any = numba.config
                users_folder, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder())
                try:
                    compiled = numba.njit(cache=True, nogil=self.releases_gil, **_OPTIONS)
                    self._dispatcher = compiled(self.function)
                finally:
                    config.CACHE_DIR = users_folder
            _compilations.subject = (
                "kernels for {} state(s), {} output(s) and {} input(s)".format(*sizes)
                if sizes
                else "its general kernels"
            )
            with event.install_listener("numba:compile", _compilations):
                entry_point = self._dispatcher.compile(tuple(map(numba.typeof, arguments)))
        spent = getattr(_compilations.spent, "seconds", 0.0)
        _compilations.spent.seconds = spent + time.thread_time() - started
        return self._dispatcher if self.checks_types else entry_point


class BriefKernel(Kernel):
    """A kernel that does not pass over the data."""

    # Handing the GIL to another thread and waiting for it would take longer than the call.
    releases_gil = False


class ShapedKernel(Kernel):
    """A kernel whose first argument is `Sizes`. Python passes a `Shape` in its place."""

    # Its arguments are an engine's own buffers, and checking them would cost a tenth of a pass.
    checks_types = False

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._general_seconds: dict[Any, float] = {}

    def __call__(self, shape: Shape, *rest: Any) -> Any:
        sizes = shape.sizes
        if sizes in self._forms and shape.specialised is not False:
            return self._forms[sizes](_as_types(sizes), *rest)
        if self._is_worth_specialising(shape):
            arguments = _as_types(sizes), *rest
            form = self._form(sizes, arguments)
            self._marker(sizes).touch()
            return form(*arguments)
        form = self._form(None, (sizes, *rest))
        started = time.thread_time()
        result = form(sizes, *rest)
        spent = time.thread_time() - started
        self._general_seconds[sizes] = self._general_seconds.get(sizes, 0.0) + spent
        return result

    def _marker(self, sizes: tuple[int, ...]) -> Path:
        return cache_folder() / "{}-{}-{}-{}.ready".format(self.name, *sizes)

    def _is_worth_specialising(self, shape: Shape) -> bool:
        if max(shape.sizes) > _LARGEST_SPECIALISED:
            return False
        if shape.specialised is not None:
            return shape.specialised
        if self._general_seconds.get(shape.sizes, 0.0) > _SECONDS_BEFORE_SPECIALISING:
            return True
        return shape.sizes not in self._general_seconds and self._marker(shape.sizes).exists()


@cache
def _as_types(sizes: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    return tuple((0,) * size for size in sizes)
