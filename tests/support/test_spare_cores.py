"""Worker processes may save time, and never cost a result or outlive their use."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError
from functools import partial

import psutil
import pytest

from jmls.support.spare_cores import spare_cores

UNGUARDED = """
import time
from functools import partial
from jmls.support.spare_cores import spare_cores

print("script", flush=True)
with spare_cores(2) as cores:
    cores.submit(int).future.result()
    task = cores.submit(partial(time.sleep, 600))
    while not task.future.running():
        time.sleep(0.01)
    print("busy", flush=True)
    task.result()
"""


def by_a_worker(cores, function):
    task = cores.submit(function)
    task.future.exception(timeout=60)
    return task.result()


def test_a_worker_answers_and_what_it_prints_is_no_part_of_the_answer(workers):
    with spare_cores(2) as cores:
        assert by_a_worker(cores, os.getpid) == workers[0].pid
        assert by_a_worker(cores, partial(os.write, 1, b"noise")) == 5
        assert cores.map([partial(pow, 2, n) for n in range(5)]) == [1, 2, 4, 8, 16]


@pytest.mark.parametrize("ending", ["\n", ""])
def test_what_a_worker_prints_as_it_starts_is_no_answer(workers, tmp_path, monkeypatch, ending):
    (tmp_path / "sitecustomize.py").write_text(f"print('(hello)', end={ending!r}, flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with spare_cores(2) as cores:
        assert cores.submit(os.getpid).future.result(timeout=60) == workers[0].pid


@pytest.mark.parametrize(("n_jobs", "n_workers"), [(1, 0), (2, 1), (3, 2), (64, 3)])
def test_workers_leave_a_core_to_this_process(workers, n_jobs, n_workers):
    with spare_cores(n_jobs) as cores, spare_cores(99) as inner:
        for _ in range(9):
            inner.submit(partial(time.sleep, 600))
        assert inner is cores
        assert cores.submit(os.getpid).result() == os.getpid()
    assert len(workers) == n_workers


def test_a_busy_worker_takes_the_place_of_a_thread(workers):
    with spare_cores(2) as cores:
        task, entered = cores.submit(partial(time.sleep, 600)), threading.Event()
        while not task.future.running():
            time.sleep(0.01)

        def second():
            with cores.one_core():
                entered.set()

        with cores.one_core():
            threading.Thread(target=second).start()
            assert not entered.wait(0.2)
            workers[0].kill()
            assert entered.wait(60)


def test_what_a_worker_cannot_do_is_done_here(workers, monkeypatch):
    with spare_cores(2) as cores:
        assert by_a_worker(cores, lambda: "unpicklable") == "unpicklable"
        with pytest.raises(ZeroDivisionError):
            by_a_worker(cores, partial(divmod, 1, 0))
        workers[0].kill()
        workers[0].wait()
        assert cores.submit(os.getpid).result() == os.getpid()
    monkeypatch.setattr(sys, "executable", "/no/such/python")
    with spare_cores(2) as cores:
        assert cores.submit(os.getpid).result() == os.getpid()


def test_no_call_stays_queued_once_the_last_worker_has_died(workers):
    with spare_cores(2) as cores:
        busy, queued = cores.submit(partial(time.sleep, 600)), cores.submit(int)
        while not busy.future.running():
            time.sleep(0.01)
        workers[0].kill()
        for task in (queued, cores.submit(int)):
            with pytest.raises((CancelledError, BrokenPipeError, EOFError)):
                task.future.result(timeout=60)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_script_without_a_main_guard_runs_once_and_leaves_no_process(tmp_path, ending):
    (script := tmp_path / "script.py").write_text(UNGUARDED)
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, script], preexec_fn=heed, **pipes) as process:
        assert [process.stdout.readline() for _ in range(2)] == ["script\n", "busy\n"]
        (worker,) = psutil.Process(process.pid).children()
        process.send_signal(ending)
        assert process.stdout.read() == ""
    for _ in range(600):
        if has_ended(worker):
            break
        time.sleep(0.1)
    assert has_ended(worker)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
