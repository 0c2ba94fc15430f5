"""This code and the last release, installed side by side so that one run can time both."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from table import row

ROOT = Path(__file__).parents[1]
EARLIER, EARLIER_NAME = "be62f17", "version 0.2.0"


class Installation:
    """A copy of jmls as pip installs it, with a working folder and a kernel cache of its own."""

    def __init__(self, source: Path, folder: Path) -> None:
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.check_call([*pip, "--no-deps", "--target", folder / "packages", source])
        self.folder = folder
        self.environment = os.environ | {"PYTHONPATH": str(folder / "packages")}
        self.empty_cache()

    def empty_cache(self) -> None:
        self.environment["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=self.folder)


@contextmanager
def now_and_earlier() -> Iterator[tuple[Installation, Installation]]:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        subprocess.check_call(["git", "clone", "--quiet", "--no-checkout", ROOT, folder / "git"])
        subprocess.check_call(["git", "-C", folder / "git", "checkout", "--quiet", EARLIER])
        yield Installation(ROOT, folder / "now"), Installation(folder / "git", folder / "earlier")


def ratio_row(label: str, now: float, earlier: float, target: float, note: str = "") -> None:
    detail = f"{now:.3g} s against {earlier:.3g} s{note}"
    row(f"{label}, over {EARLIER_NAME}", now / earlier, f"<= {target}", detail)
