"""The wall-clock time that a user waits for compiling and starting up."""

import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from table import row

ROOT = Path(__file__).parents[1]
EARLIER = "92f1826"  # the last release of version 0.1.0
FIT = "fit log.csv --inputs voltage --outputs speed --time time --out fit --overwrite"
README_FIT = f"{FIT} --modes 2 --states 1"
# Each has its command, whether the kernel cache is emptied first, and its target.
WAITS = {
    "The README's fit, first": (README_FIT, True, 0.4),
    "The README's fit, again": (README_FIT, False, 0.5),
    "A driven fit, first": (
        f"{FIT} --modes 2 --states 2 --switch-on state --focus simulation",
        True,
        0.4,
    ),
    "Twelve orders, first": (f"{FIT} --modes 1-3 --states 1-4", True, 0.5),
    "The paper's figures, first": ("reproduce", True, 0.6),
}
FIGURES = [f"results/figures/figure{name}.png" for name in ("1", "2a", "2b")]
SMALL_FIT = (
    "import jmls; from jmls.studies.jobs.systems import *;"
    "p = draw_problem(Scenario(n_steps=200), 0);"
    "jmls.fit(p.y, p.u, init=p.start, n_iterations=1)"
)


class Installation:
    """A copy of jmls as pip installs it, with a working folder and a kernel cache of its own."""

    def __init__(self, source: Path, folder: Path) -> None:
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.check_call([*pip, "--no-deps", "--target", folder / "packages", source])
        self.folder, self.environment = (
            folder,
            os.environ | {"PYTHONPATH": str(folder / "packages")},
        )
        self.empty_cache()
        self.seconds(
            f"simulate {shlex.quote(str(ROOT))}/examples/motor.json --steps 2000 --out log.csv"
        )

    def empty_cache(self) -> None:
        self.environment["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=self.folder)

    def seconds(self, command: str) -> float:
        """Run a command, and return the seconds until it ends or the paper's figures exist."""
        began, arguments = (
            time.perf_counter(),
            [sys.executable, "-m", "jmls", *shlex.split(command)],
        )
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(
            arguments, cwd=self.folder, env=self.environment, start_new_session=True, **quiet
        ) as process:
            try:
                while process.poll() is None:
                    if all((self.folder / figure).exists() for figure in FIGURES):
                        return time.perf_counter() - began
                    time.sleep(0.02)
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
        if process.returncode:
            sys.exit(f"jmls {command} failed")
        return time.perf_counter() - began


def beside_earlier_release() -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        subprocess.check_call(["git", "clone", "--quiet", "--no-checkout", ROOT, folder / "git"])
        subprocess.check_call(["git", "-C", folder / "git", "checkout", "--quiet", EARLIER])
        both = Installation(ROOT, folder / "now"), Installation(folder / "git", folder / "earlier")
        for label, (command, is_first, target) in WAITS.items():
            if is_first:
                for installation in both:
                    installation.empty_cache()
            times = [[each.seconds(command) for each in both] for _ in range(1 if is_first else 5)]
            now, earlier = map(min, zip(*times, strict=True))
            detail = f"{now:.1f} s against {earlier:.1f} s"
            row(f"{label}, over version 0.1.0", now / earlier, f"<= {target}", detail)


def starting() -> None:
    for label, target, arguments in (
        ("jmls --help", "<= 0.3", ("-m", "jmls", "--help")),
        ("a new process to start a small fit", "<= 1.5", ("-c", SMALL_FIT)),
    ):
        times = []
        for _ in range(4):  # the first may compile
            began = time.perf_counter()
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
            times.append(time.perf_counter() - began)
        row(f"Seconds for {label}", min(times), target)
