"""The debugging mode catches what it should, and passes over the data suit any thread."""

import json
import os
import re
import runpy
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from motor import MOTOR, run

import jmls
from jmls.compiler.jit import BriefKernel, Kernel, ShapedKernel, step
from jmls.compiler.small import view

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
MANUAL = (ROOT / "docs/contributing.md").read_text(encoding="utf-8")
N_STEPS = 1009


@pytest.fixture(scope="module")
def checked():
    path = os.pathsep.join(filter(None, [str(HERE.parent), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"JMLS_CHECK_BOUNDS": "1", "PYTHONPATH": path}
    command = [sys.executable, HERE / "checked_kernels.py"]
    return json.loads(subprocess.check_output(command, env=environment))


def test_each_check_allows_the_last_valid_case_and_refuses_the_next(checked):
    for name, (inside, outside) in checked["operations"].items():
        assert inside == "fine", name
        assert outside.startswith("IndexError"), name
    assert checked["operations"]["row"][1].endswith("an index is out of bounds in operate")


def test_a_real_kernel_passes_the_checks_with_the_same_result(checked):
    data = run(n_steps=20)
    assert checked["real"]["modes"] == jmls.most_probable_modes(MOTOR, data.y, data.u).tolist()


def test_the_checks_stop_a_real_kernel_that_is_given_a_wrong_buffer(checked):
    assert checked["real"]["a row short"].startswith("IndexError")
    assert checked["real"]["an input too few"].startswith("IndexError")
    assert "float32" in checked["real"]["another type"]


def test_the_manual_s_kernel_runs_as_it_stands(tmp_path):
    (tmp_path / "example.py").write_text(re.search(r"```python\n(.*?)```", MANUAL, re.S)[1])
    assert runpy.run_path(tmp_path / "example.py", run_name="example")["states"][1, 0] == 0.5


def test_the_files_that_the_manual_names_exist():
    names = set(re.findall(r"`([\w/.]+\.(?:py|yaml|smk))`", MANUAL))
    files = [path.as_posix() for top in ("src", "workflow") for path in (ROOT / top).rglob("*")]
    assert len(names) > 20
    assert [name for name in names if not any(f.endswith(f"/{name}") for f in files)] == []


@step
def _add_twice(matrix, total):
    for _ in range(2):
        total += 3.0 * matrix - matrix.T


@Kernel
def add_repeatedly(matrix, total, n_times):
    for _ in range(n_times):
        _add_twice(view(matrix, ()), view(total, ()))


@pytest.mark.parametrize("size", [14, 15, 400])
def test_results_on_the_stack_and_on_the_heap_are_right(size):
    matrix, total = np.arange(size**2, dtype=float).reshape(size, size), np.zeros((size, size))
    add_repeatedly(matrix, total, 2)
    assert np.array_equal(total, 4 * (3 * matrix - matrix.T))


def test_a_step_frees_its_large_results():
    matrix, total, process = np.ones((200, 200)), np.zeros((200, 200)), psutil.Process()
    add_repeatedly(matrix, total, 1)
    before = process.memory_info().rss
    add_repeatedly(matrix, total, 200)  # its results take 384 MB in all
    assert process.memory_info().rss - before < 50e6


def test_the_largest_models_work_in_a_thread_with_a_small_stack():
    assert subprocess.run([sys.executable, HERE / "small_stack.py"]).returncode == 0


def spans_the_data(argument):
    if isinstance(argument, tuple):
        return any(map(spans_the_data, argument))
    return N_STEPS in np.shape(argument) and np.size(argument) > 0 and argument.dtype != bool


class Watcher:
    """Notes the kernels that were running when another thread got to run."""

    def __init__(self, monkeypatch):
        self.running, self.passes, self.seen = None, set(), set()
        for kind in (Kernel, ShapedKernel):
            monkeypatch.setattr(kind, "__call__", self._watched(kind.__call__))

    def _watched(self, call):
        def watched(kernel, *arguments):
            if any(map(spans_the_data, arguments[isinstance(kernel, ShapedKernel) :])):
                self.passes.add(kernel)
            self.running = kernel
            result = call(kernel, *arguments)
            self.running = None
            return result

        return watched

    def watch(self, work):
        """Repeat the work until each pass has been seen, or it is plain that one never will be."""
        interval, done = sys.getswitchinterval(), threading.Event()

        def look():
            while not done.is_set():
                self.seen.add(self.running)
                time.sleep(1e-5)

        # No thread now loses the GIL unless it lets go of it.
        sys.setswitchinterval(1000.0)
        (thread := threading.Thread(target=look)).start()
        try:
            for _ in range(200):
                work()
                if self.passes <= self.seen:
                    break
        finally:
            done.set()
            thread.join()
            sys.setswitchinterval(interval)


@pytest.mark.filterwarnings("ignore::jmls.FitWarning")
def test_every_pass_over_the_data_releases_the_gil(monkeypatch):
    # Compiling for a shape would release it too.
    monkeypatch.setattr(ShapedKernel, "_is_worth_specialising", lambda *_: False)
    data = run(n_steps=N_STEPS)
    stateless = jmls.Model(D=[[[1.0]], [[-1.0]]], R=[[[1.0]]] * 2, Pi=MOTOR.Pi)

    def work():
        for method in ("rb-psaem", "psaem", "psem"):
            jmls.fit(data.y, data.u, init=MOTOR, method=method, n_iterations=1)
        for model in (MOTOR, stateless):
            jmls.filter(model, data.y, data.u, n_particles=8)
            jmls.smooth(model, data.y, data.u, n_sweeps=2)
            jmls.most_probable_modes(model, data.y, data.u)
        jmls.fit(data.y, data.u, init=MOTOR, n_iterations=1, n_jobs=1, effort=0.01)

    work()
    watcher = Watcher(monkeypatch)
    watcher.watch(work)
    assert len(watcher.passes) >= 8
    assert [kernel.function for kernel in watcher.passes - watcher.seen] == []
    assert not any(isinstance(kernel, BriefKernel) for kernel in watcher.seen)
