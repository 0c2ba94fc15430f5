import sys

import pytest

from jmls.support.cores import available_cores

SLOW_FOLDERS = ("workflow", "together")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since workers wait for each other's kernels and for Snakemake."""
    return available_cores() + 1


def pytest_collection_modifyitems(items):
    """The slow files go first, so that none of them runs alone at the end."""
    items.sort(key=lambda item: item.path.parent.name not in SLOW_FOLDERS)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder for a user's files. Small fits do not repay the kernels of their shape."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))
    monkeypatch.setattr("jmls.studies.jobs.fits.prepare", lambda *_: None)
    return tmp_path
