import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

# The tests run in parallel processes, and their matrices are too small to gain from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell makes its background jobs ignore Ctrl-C


@pytest.fixture(params=["cyipopt", "casadi"])
def binding(request):
    return request.param


@pytest.fixture
def without_dense_sqp(monkeypatch):
    """A small model takes the path of a large one."""
    monkeypatch.setattr("sp_pyomo.algorithm.methods.method.LARGEST_DENSE_SQP", 0)


@pytest.fixture
def pounce():
    """An Ipopt-like executable from outside the project."""
    import pyomo.environ as pyo
    import pyomo_pounce  # noqa: F401

    return pyo.SolverFactory("pounce")


@pytest.fixture
def library(tmp_path):
    """Of AMPL functions."""
    if not (compiler := shutil.which("cc")):
        pytest.skip("needs a C compiler")
    library, source = tmp_path / "library.so", Path(__file__).parent / "support" / "library.c"
    subprocess.run([compiler, "-shared", "-fPIC", "-o", library, source, "-lm"], check=True)
    return library
