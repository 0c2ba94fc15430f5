import sys

import pytest


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder for a user's files. Small fits do not repay the kernels of their shape."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))
    monkeypatch.setattr("jmls.studies.jobs.fits.prepare", lambda *_: None)
    return tmp_path
