import numpy as np
import pytest

from jmls.compiler import jit


@pytest.fixture(autouse=True)
def general_kernels(monkeypatch):
    """Compiling for each of the many shapes would take far longer than the checks."""
    monkeypatch.setattr(jit, "_SECONDS_BEFORE_SPECIALISING", np.inf)
