import subprocess
import sys
from types import SimpleNamespace

import pytest

from jmls.support import spare_cores
from jmls.support.cores import available_cores

SLOW_FOLDERS = ("workflow", "together")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since workers wait for each other's kernels and for Snakemake."""
    return available_cores() + 1


def pytest_collection_modifyitems(items):
    """The slow files go first, so that none of them runs alone at the end."""
    items.sort(key=lambda item: item.path.parent.name not in SLOW_FOLDERS)


@pytest.fixture(autouse=True, scope="session")
def _no_workers():
    """The tests keep all cores busy themselves."""
    spare_cores.MOST_PROCESSES = 0


@pytest.fixture
def workers(monkeypatch):
    """Allows worker processes, and lists those that were started."""
    started, start = [], subprocess.Popen

    def listed(*arguments, **keywords):
        started.append(start(*arguments, **keywords))
        return started[-1]

    monkeypatch.setattr(spare_cores, "MOST_PROCESSES", 3)
    monkeypatch.setattr(
        spare_cores, "subprocess", SimpleNamespace(**vars(subprocess) | {"Popen": listed})
    )
    yield started
    assert all(process.poll() is not None for process in started)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder for a user's files. Small fits do not repay the kernels of their shape."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))
    monkeypatch.setattr("jmls.studies.jobs.fits.prepare", lambda *_: None)
    return tmp_path
