"""Progress messages that tell the user that kernels are being compiled."""

import sys
import time

_QUIET_SECONDS = 5.0


class Announcements:
    """A printer of one line for each shape of kernel, and of another after each long wait."""

    def __init__(self) -> None:
        self._subjects: set[str] = set()
        self._n_ready, self._seconds, self._told_at, self._began = 0, 0.0, 0.0, 0.0

    def begin(self, name: str, sizes: tuple[int, int, int] | None) -> None:
        subject = (
            "kernels for {} state(s), {} output(s) and {} input(s)".format(*sizes)
            if sizes
            else "its general kernels"
        )
        if subject not in self._subjects:
            self._subjects.add(subject)
            self._tell(f"compiling {subject}; later runs reuse them")
        elif self._seconds - self._told_at > _QUIET_SECONDS:
            self._tell(f"{self._n_ready} kernel(s) compiled in {self._seconds:.0f} s; now {name}")
        self._began = time.monotonic()

    def end(self) -> None:
        self._n_ready += 1
        self._seconds += time.monotonic() - self._began

    def _tell(self, text: str) -> None:
        self._told_at = self._seconds
        print(f"jmls: {text}", file=sys.stderr)
