"""Background compilation on spare cores, whose kernels reach this process through the cache."""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from jmls.compiler import cache
from jmls.support import spare_cores
from jmls.support.spare_cores import SpareCores, Task

Call = tuple[Callable[..., Any], *tuple[Hashable, ...]]  # a function and its arguments

_foreseen: WeakKeyDictionary[SpareCores, dict[Call, Task[Any] | None]] = WeakKeyDictionary()


def foresee(calls: Iterable[Call]) -> None:
    """Register calls whose kernels will soon be needed, for workers to compile in advance.

    No worker starts for them until a kernel is found missing, so a full cache costs nothing.
    """
    if cores := spare_cores.current():
        for call in calls:
            _calls_of(cores).setdefault(call, None)
        if cores.has_workers:
            start_foreseen()


def start_foreseen() -> None:
    if cores := spare_cores.current():
        for call in list(_calls_of(cores)):
            start(call)


def start(call: Call) -> Task[Any] | None:
    """Submit `call` to a worker unless that was done before, and return its task.

    Return None if there is no worker, or if the cache cannot be written and the kernels would be
    lost.
    """
    if not ((cores := spare_cores.current()) and cores.can_have_workers):
        return None
    calls = _calls_of(cores)
    if calls.get(call) is None and cache.is_writable():
        calls[call] = cores.submit(partial(call[0], *call[1:]))
    return calls.get(call) if cores.has_workers else None


def _calls_of(cores: SpareCores) -> dict[Call, Task[Any] | None]:
    if cores not in _foreseen:
        _foreseen[cores] = {}
        cores.afterwards.callback(_tidy_after, cores)
    return _foreseen[cores]


def _tidy_after(cores: SpareCores) -> None:
    if cores.has_workers:
        cache.remove_idle_locks()
