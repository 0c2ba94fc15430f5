"""Trouble with the kernel cache may cost time, and never a result."""

import errno
import fcntl
import importlib
import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time

import numba
import pytest
from filelock import FileLock

from jmls.compiler import ahead, announcements, cache, jit, pipeline
from jmls.compiler.jit import Shape
from jmls.estimation.search.workers import Workers
from jmls.support.errors import InputError
from jmls.support.spare_cores import spare_cores, worker_variables

SOURCES = {
    "constants": "OFFSET = 1\nUNUSED = 0",
    "steps": """
from typing import NamedTuple
from numba.extending import overload
from jmls.compiler.jit import step
from toy import constants

class Pair(NamedTuple):
    left: int
    right: int

    @staticmethod
    def bonus():
        return 0

    def for_python(self):
        return "unused"

@step
def scaled(x):
    return 10 * x + constants.OFFSET

def chosen(x): ...

@overload(chosen)
def _choose(x):
    bonus = Pair.bonus()
    return lambda x: x + bonus
""",
    "kernels": """
from jmls.compiler.jit import Kernel, ShapedKernel
from toy.steps import Pair, chosen, scaled

@Kernel
def compute(pair):
    return scaled(pair.left)

@Kernel
def compute_chosen(pair):
    return chosen(pair.left)

@ShapedKernel
def first(sizes, pair):
    return pair.left

def use_chosen():
    compute_chosen(Pair(2, 3))
""",
}
ANSWER = 21
LONG_AGO = time.time() - 40 * 24 * 3600


class Toy:
    """A package with kernels. Each `start` imports it anew, as a new process would."""

    def __init__(self, root):
        self.root = root
        self.cache = root / "cache" / "jmls-kernels"
        (root / "toy").mkdir()
        for name, source in SOURCES.items():
            (root / "toy" / f"{name}.py").write_text(source)

    def edit(self, name, old, new):
        path = self.root / "toy" / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        for remembered in (cache.folders, cache._remove_unused, cache._report_unsaved):
            remembered.cache_clear()

    def start(self):
        self.forget()
        importlib.invalidate_caches()
        return importlib.import_module("toy.kernels")

    def run(self, kernels=None, name="compute"):
        """The kernel's answer, and whether it had to be compiled."""
        kernels = kernels or self.start()
        kernel = getattr(kernels, name)
        return kernel(kernels.Pair(2, 3)), bool(kernel._dispatcher.stats.cache_misses)

    def entry(self):
        (path,) = self.cache.iterdir()
        return path


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache.platformdirs, "user_cache_dir", lambda _: str(tmp_path / "user"))
    monkeypatch.setitem(worker_variables, "NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    package = Toy(tmp_path)
    yield package
    package.forget()


def failing(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


def test_a_kernel_outlasts_a_move_and_edits_that_it_does_not_reach(toy, monkeypatch):
    assert toy.run() == (ANSWER, True)
    toy.edit("constants", "UNUSED = 0", "UNUSED = 5")
    toy.edit("steps", "@step", "# A comment\n@step")
    (toy.root / "elsewhere").mkdir()
    shutil.move(toy.root / "toy", toy.root / "elsewhere")
    monkeypatch.syspath_prepend(toy.root / "elsewhere")
    assert toy.run() == (ANSWER, False)


def test_each_edit_that_a_kernel_reaches_compiles_it_again(toy):
    assert toy.run() == (ANSWER, True)
    for *edit, answer in [
        ("constants", "OFFSET = 1", "OFFSET = 2", 22),
        ("steps", "10 * x +", "10 * x -", 18),
        ("steps", "left: int\n    right: int", "right: int\n    left: int", 28),
        ("kernels", "scaled(pair.left)", "scaled(pair.right)", 18),
    ]:
        toy.edit(*edit)
        assert toy.run() == (answer, True)


def test_code_that_runs_while_compiling_counts_too(toy):
    assert toy.run(name="compute_chosen") == (2, True)
    toy.edit("steps", "unused", "still unused")
    assert toy.run(name="compute_chosen") == (2, False)
    toy.edit("steps", "return 0", "return 5")
    assert toy.run(name="compute_chosen") == (7, True)
    toy.edit("steps", "x + bonus", "x - bonus")
    assert toy.run(name="compute_chosen") == (-3, True)


def test_code_edited_between_import_and_first_call_is_not_kept_as_the_new_code(toy):
    kernels = toy.start()
    toy.edit("steps", "10 * x", "100 * x")
    assert toy.run(kernels) == (ANSWER, True)
    assert toy.run() == (201, True)


def test_a_step_compiled_before_a_reload_is_not_kept_as_the_new_code(toy):
    kernels = toy.start()
    toy.run(kernels)
    toy.edit("constants", "OFFSET = 1", "OFFSET = 7")
    importlib.reload(sys.modules["toy.constants"])
    assert toy.run(importlib.reload(kernels))[0] == ANSWER  # numba holds on to the old step
    assert toy.run() == (27, True)


def test_a_shape_that_was_compiled_once_is_used_at_once(toy):
    def is_specialised(specialised):
        kernels = toy.start()
        assert kernels.first(Shape((1, 2, 0), specialised), kernels.Pair(2, 3)) == 2
        ((sizes, _),) = kernels.first._forms
        return sizes is not None

    assert [is_specialised(wish) for wish in (None, True, None, False)] == [0, 1, 1, 0]


def test_a_worker_compiles_what_is_foreseen_but_only_once_a_kernel_is_missing(toy, workers):
    def run_beside_worker():
        kernels = toy.start()
        with spare_cores(2):
            ahead.foresee([call := (kernels.use_chosen,)])
            assert toy.run(kernels)[0] == ANSWER
            if is_started := bool(workers):
                ahead.start(call).future.result(timeout=100)
        return is_started, toy.run(kernels, "compute_chosen")

    assert run_beside_worker() == (True, (2, False))
    workers.clear()
    assert run_beside_worker() == (False, (2, False))


def test_a_shaped_form_takes_over_once_a_worker_has_compiled_it(toy, workers, monkeypatch):
    monkeypatch.setattr(jit, "_SECONDS_BEFORE_SPECIALISING", -1.0)
    kernels, n_calls, deadline = toy.start(), 0, time.time() + 100
    with spare_cores(2):
        while len(kernels.first._forms) < 2 and time.time() < deadline:
            assert kernels.first(Shape((1, 2, 0)), kernels.Pair(2, 3)) == 2
            n_calls += 1
            time.sleep(0.01)
    assert n_calls > 3
    assert sum(kernels.first._dispatcher.stats.cache_hits.values()) == 1


def test_a_worker_that_is_stopped_leaves_no_lock(toy, workers):
    with spare_cores(2):
        ahead.start((toy.start().use_chosen,))
        for _ in range(20_000):
            if locks := list(toy.cache.glob("*.lock")):
                break
            time.sleep(0.005)
    assert locks
    assert not list(toy.cache.glob("*.lock"))


def test_a_worker_shares_a_relative_folder_after_a_change_of_directory(toy, workers, monkeypatch):
    del worker_variables["NUMBA_CACHE_DIR"]
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")
    monkeypatch.chdir(toy.root)
    toy.run(kernels := toy.start())
    monkeypatch.chdir(toy.root / "toy")
    with spare_cores(2):
        ahead.start((kernels.use_chosen,)).future.result(timeout=100)
    assert toy.run(kernels, "compute_chosen") == (2, False)
    assert not (toy.root / "toy" / "cache").exists()


@pytest.fixture
def ctrl_c():
    """A function that presses Ctrl-C, which a process in the background would ignore."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_is_not_lost_in_a_callback_from_llvm(toy, ctrl_c, monkeypatch):
    def set_attribute(library, name, value):
        if name == "_compiled_object" and value:  # LLVM hands over the machine code
            ctrl_c()
        object.__setattr__(library, name, value)

    kernels = toy.start()
    with monkeypatch.context() as patch:
        patch.setattr(pipeline._KernelLibrary, "__setattr__", set_attribute)
        with pytest.raises(KeyboardInterrupt):
            toy.run(kernels)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert toy.run(kernels)[0] == ANSWER
    assert toy.run() == (ANSWER, False)


def test_ctrl_c_stops_a_thread_in_the_middle_of_a_kernel(toy, ctrl_c, monkeypatch):
    def begin(*_):
        ctrl_c()
        deadline = time.time() + 60
        while not cores.is_interrupted and time.time() < deadline:
            time.sleep(0.01)

    def compile_side_by_side():
        with Workers(2) as threads:
            threads.map(threading.Barrier(2).wait, [60, 60])  # both threads now exist
            threads.map(lambda name: toy.run(kernels, name), ["compute", "compute_chosen"])

    kernels = toy.start()
    with monkeypatch.context() as patch, spare_cores(2) as cores:
        patch.setattr(jit._announcements, "begin", begin)
        with pytest.raises(KeyboardInterrupt):
            compile_side_by_side()
    assert not list(toy.cache.iterdir())
    assert toy.run(kernels) == (ANSWER, True)


def test_numba_s_switch_against_compiling_is_refused_by_name(toy, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(InputError, match="NUMBA_DISABLE_JIT"):
        toy.run()


def test_a_long_compilation_shows_how_far_it_has_come(toy, monkeypatch, capsys):
    monkeypatch.setattr(jit, "_announcements", announcements.Announcements())
    monkeypatch.setattr(announcements, "_QUIET_SECONDS", 0.0)
    toy.run(kernels := toy.start())
    toy.run(kernels, "compute_chosen")
    first, second = capsys.readouterr().err.splitlines()
    assert "compiling its general kernels" in first
    assert second.startswith("jmls: 1 kernel(s) compiled in ")
    toy.run()
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: bytes(len(content)),
        # This one would still load.
        lambda content: content.replace(b"pair", b"pear"),
    ],
    ids=["empty", "cut", "zeroed", "altered"],
)
def test_a_damaged_entry_is_replaced(toy, damage):
    toy.run()
    content = toy.entry().read_bytes()
    assert damage(content) != content
    toy.entry().write_bytes(damage(content))
    assert toy.run() == (ANSWER, True)
    assert toy.run() == (ANSWER, False)


def test_a_full_quota_leaves_no_file_and_is_reported(toy, capsys):
    kernels = toy.start()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        result = toy.run(kernels)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result == (ANSWER, True)
    assert not list(toy.cache.iterdir())
    assert f"cannot keep kernels in {toy.cache}" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:flock not supported")
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_still_keeps_kernels(toy, code, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(code))
    assert toy.run() == (ANSWER, True)
    assert toy.run() == (ANSWER, False)


def test_a_lock_that_is_never_released_only_costs_time(toy, monkeypatch):
    toy.run()
    entry = toy.entry()
    entry.unlink()
    monkeypatch.setattr(cache, "_LONGEST_WAIT_SECONDS", 0.1)
    with FileLock(entry.with_suffix(".lock")):
        assert toy.run() == (ANSWER, True)
    assert entry.exists()


def test_a_read_only_folder_is_read_and_new_kernels_go_to_the_users_own(toy, monkeypatch):
    toy.run()
    # Permissions would not stop root.
    create, refuse = tempfile.TemporaryFile, failing(errno.EROFS)
    monkeypatch.setattr(
        tempfile, "TemporaryFile", lambda dir: refuse() if dir == toy.cache else create(dir=dir)
    )
    monkeypatch.setattr(os, "utime", refuse)
    assert toy.run() == (ANSWER, False)
    toy.edit("constants", "OFFSET = 1", "OFFSET = 2")
    assert [toy.run(), toy.run()] == [(22, True), (22, False)]
    assert len(list(toy.cache.iterdir())) == len(list(toy.root.glob("user/*/*"))) == 1


def test_kernels_run_with_no_folder_at_all(toy, capsys):
    for name in ("cache", "user"):
        (toy.root / name).write_text("a file is in the way")
    assert toy.run() == (ANSWER, True)
    assert "set NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_the_folder_may_be_deleted_during_a_run(toy):
    toy.run()
    kernels = toy.start()
    assert toy.run(kernels) == (ANSWER, False)
    shutil.rmtree(toy.root / "cache")
    assert toy.run(kernels) == (ANSWER, False)
    assert toy.run(kernels, "compute_chosen") == (2, True)
    assert toy.entry().suffix == ".kernel"


def test_of_processes_that_start_together_one_compiles(toy):
    program = (
        "from toy.kernels import *; print(flush=True); input();"
        "print(compute(Pair(2, 3)), len(compute._dispatcher.stats.cache_misses))"
    )
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", program]
    processes = [subprocess.Popen(command, cwd=toy.root, text=True, **pipes) for _ in range(2)]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        print(file=process.stdin, flush=True)
    answers = sorted(process.communicate()[0] for process in processes)
    assert answers == [f"{ANSWER} 0\n", f"{ANSWER} 1\n"]
    assert toy.run() == (ANSWER, False)


def test_the_real_kernels_have_the_same_names_in_every_process():
    program = """
import gc, importlib, pkgutil, jmls
from jmls.compiler.fingerprint import fingerprint
from jmls.compiler.jit import Kernel
for package in ("model", "inference", "estimation"):
    for module in pkgutil.walk_packages([f"{jmls.__path__[0]}/{package}"], f"jmls.{package}."):
        importlib.import_module(module.name)
print(*sorted(fingerprint(k.function) for k in gc.get_objects() if issubclass(type(k), Kernel)))
"""
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", program], env=os.environ | {"PYTHONHASHSEED": seed}
        ).split()
        for seed in "12"
    )
    assert first == second
    assert len(set(first)) == len(first) > 10


def test_only_our_own_long_unused_files_are_removed(toy):
    toy.run()
    used_again, key = toy.entry(), "0123456789abcdef"
    removed = [
        f"jmls-kernels/jmls.old.sweep-{key * 2}.kernel",
        f"jmls-kernels/jmls.old.sweep-{key * 2}.lock",
        f"jmls-kernels/.jmls.old.sweep-{key * 2}.0123abcd.kernel",
        f"kernels-{key}/jmls.inference.rb_cpf_as.sweep.lock",
        f"kernels-{key}/jmls.inference.rb_cpf_as.sweep-1-1-1.ready",
        f"kernels-{key}/inference_5f1e/rb_cpf_as.sweep-102.py311.nbi",
        f"kernels-{key}/inference_5f1e/rb_cpf_as.sweep-102.py311.1.nbc",
    ]
    kept = [
        "jmls-kernels/notes.kernel",
        "other_5f1e/other.function-1.py311.nbi",
        f"kernels-{'1' * 16}/other.function-1.py311.nbi",
        f"kernels-{'2' * 16}/jmls.inference.rb_cpf_as.sweep.lock",
        f"kernels-{'2' * 16}/thesis.tex",
        f"kernels-{'3' * 16}/jmls.inference.rb_cpf_as.sweep.lock",
        f"kernels-{'3' * 16}/inference_5f1e/rb_cpf_as.sweep-102.py311.1.nbc",
    ]
    root = toy.cache.parent
    for name in removed + kept:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    for path in root.rglob("*"):
        os.utime(path, (LONG_AGO, LONG_AGO))
    os.utime(root / kept[-1], (time.time(), LONG_AGO))  # read lately
    assert toy.run() == (ANSWER, False)
    assert toy.run(name="compute_chosen") == (2, True)
    assert [name for name in removed + kept if (root / name).exists()] == kept
    assert not (root / f"kernels-{key}").exists()
    assert used_again.exists()
