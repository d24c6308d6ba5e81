"""Different inputs differ, equal ones are equal in every process, and what cannot be read counts as changed."""

import functools
import os
import re
import shutil
import subprocess
import sys
import threading
from collections import OrderedDict, defaultdict, deque, namedtuple
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import model
from scipy import special

import sp_pyomo as sp
from sp_pyomo.studies.fingerprint import Fingerprints

MAKERS = [
    lambda k: [np.sin, np.cos][k],
    lambda k: [special.erf, special.gamma][k],
    lambda k: dict.fromkeys(["ab", "ba"][k]),
    lambda k: OrderedDict.fromkeys(["ab", "ba"][k]),
    lambda k: defaultdict(lambda: k),
    lambda k: {"a": k}.values(),
    lambda k: {"a": k}.get,
    lambda k: re.compile("ab"[k]),
    lambda k: deque([1], k + 1),
    lambda k: namedtuple("Pair", ["a b", "b a"][k])(1, 2),
    lambda k: functools.cache(lambda: k),
    lambda k: functools.partial(max, k),
    lambda k: np.vectorize(lambda x: x + k),
    lambda k: np.ma.array([1, 2], mask=[0, k]),
    lambda k: np.random.default_rng(k),
]


@pytest.mark.parametrize("make", MAKERS)
def test_the_content_decides(make):
    first, other, same = (Fingerprints()(make(k)) for k in (0, 1, 0))
    assert first == same != other


@pytest.mark.parametrize("value", [threading.Lock(), (k for k in "a"), np.frompyfunc(abs, 1, 1), lambda: globals()])
def test_what_cannot_be_read_counts_as_changed(value):
    assert Fingerprints()([value]) != Fingerprints()([value])


CYCLES = """
import dataclasses, enum
from sp_pyomo.studies.fingerprint import Fingerprints
def even(n): return n == 0 or odd(n - 1)
def odd(n): return n != 0 and even(n - 1) and n in {"a", "b", "c"}
class Mode(enum.Enum): ON, OFF = 1, 2
@dataclasses.dataclass
class Data: rule: object = even
BOTH = {even, odd, Mode.ON, Mode.OFF}
def build(): return BOTH, Data(), even(2), odd(3)
print(Fingerprints().of(build))
"""


def test_one_fingerprint_in_every_process():
    settings = (os.environ | {"PYTHONHASHSEED": str(seed)} for seed in range(3))
    assert len({subprocess.check_output([sys.executable, "-c", CYCLES], env=env) for env in settings}) == 1


def study(build, file, grid=None):
    with ThreadPoolExecutor(1) as executor:
        return sp.study(build, grid, executor=executor, record="x", file=file, progress=False).rows


@pytest.mark.parametrize("head, body", [("import plant.data", "pass"), ("", "import plant.data")])
def test_an_edit_behind_a_module_is_seen_and_named(head, body, tmp_path, monkeypatch, caplog):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "plant").mkdir()
    source = f"{head}\ndef build():\n    {body}\n    return model(lambda x, y: (x - plant.data.target()) ** 2)"
    found = []
    for target in (1, 1, 2):
        (tmp_path / "plant" / "data.py").write_text(f"def target(): return {target}")
        exec(source, scope := {"__name__": "script", "model": model})
        found += study(scope["build"], tmp_path / "study.jsonl")
        del sys.modules["plant"], sys.modules["plant.data"]
    assert found[0] == found[1] and found[2]["values"]["x"] == pytest.approx(2)
    assert caplog.messages == ["1 case runs again, because the builder, or something that it reads, has changed."]


def test_the_study_names_what_it_cannot_compare(tmp_path, caplog):
    for _ in range(2):
        study(lambda sin: model(lambda x, y: x**2), tmp_path / "study.jsonl", {"sin": [lambda: globals()["np"].sin]})
    assert "finds through 'globals' cannot be compared" in caplog.text


def test_rows_with_the_first_fingerprint_resume(tmp_path):
    """The file's builder is a library's, whose digest does not depend on the version of Python."""
    file = Path(shutil.copy(Path(__file__).with_name("released") / "fingerprinted.jsonl", tmp_path))
    before = file.read_text()
    rows = study(dict, file, {"a": [1, 2.5], "b": [{"y": [1], "x": "text"}]})
    assert [row["values"]["x"] for row in rows] == [1, 2.5] and file.read_text() == before
