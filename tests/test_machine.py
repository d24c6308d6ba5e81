"""Limits of containers, and processes that fork."""

import os
import subprocess
import sys

import pytest

from sp_pyomo import machine

LAYOUTS = {
    "0::/pod/box": {
        "pod/memory.max": "5000",
        "pod/memory.current": "3000",
        "pod/memory.stat": "anon 2500\ninactive_file 100\nactive_file 400",
        "pod/box/memory.max": "max",
        "pod/box/memory.current": "1000",
    },
    "4:memory:/of/the/host\n2:cpu,cpuacct:/of/the/host": {
        "memory/memory.limit_in_bytes": "5000",
        "memory/memory.usage_in_bytes": "2500",
    },
}


@pytest.mark.parametrize("membership", LAYOUTS, ids=["version 2", "version 1"])
def test_the_limits_of_control_groups_hold(membership, tmp_path, monkeypatch):
    for name, text in (LAYOUTS[membership] | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "OWN_GROUPS", tmp_path / "own")
    assert machine.free_memory() == 2500


FORKING = """
import os, signal
import numpy as np
from scipy import sparse
from sp_pyomo.linalg.factors.supernodal import Supernodal

line = sparse.diags([-1.0, 3.0, -1.0], [-1, 0, 1], (25, 25))
matrix = sparse.kronsum(sparse.kronsum(line, line), line)
lower, ones = sparse.csc_matrix(sparse.tril(matrix)), np.ones(25**3)

def factored():
    factor = Supernodal(lower, is_symmetric=True)
    factor.factor(lower.data, None)
    return factor

inherited = factored()
assert inherited.solve(np.zeros((25**3, 0))).shape == (25**3, 0)
for generation in range(2):
    if os.fork():
        raise SystemExit(os.wait()[1] != 0)
    signal.alarm(60)
    for factor in (inherited, factored()):
        assert np.allclose(factor.solve(matrix @ ones), 1)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_factors_and_solves_after_its_parent_has():
    assert subprocess.run([sys.executable, "-c", FORKING]).returncode == 0
