"""Tuning the garbage collector in a process that jmls owns: a command, a job or a worker."""

import atexit
import gc


def collect_seldom() -> None:
    """Make garbage collection rare.

    Imports, compiling and drawing make many long-lived objects and few cycles.
    """
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)  # skips the final collection of everything imported
