"""The garbage collector in a process of our own: a command, a job or a worker."""

import atexit
import gc


def collect_seldom() -> None:
    """Imports, compiling and drawing make many objects that last, and few cycles."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)  # spares the last collection, of all that was imported
