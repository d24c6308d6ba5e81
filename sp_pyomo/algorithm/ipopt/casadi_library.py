"""The Ipopt library inside CasADi's wheel, called through its C interface as cyipopt would call it.

CasADi's own `nlpsol` fixes Ipopt's options when it is built. A warm start changes them for each solve.
"""

import ctypes
import weakref
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_bool, c_char_p, c_double, c_int, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from ...vectors import Vector

FILE_NAMES = ("libipopt.so.3", "libipopt.3.dylib", "libipopt-3.dll")
OLDEST_VERSION = (3, 14, 0)  # with this interface; only later ones tell theirs
_P = c_void_p
_OF_X = CFUNCTYPE(c_bool, c_int, _P, c_bool, _P, _P)
_ROWS = CFUNCTYPE(c_bool, c_int, _P, c_bool, c_int, _P, _P)
_JACOBIAN = CFUNCTYPE(c_bool, c_int, _P, c_bool, c_int, c_int, _P, _P, _P, _P)
_HESSIAN = CFUNCTYPE(c_bool, c_int, _P, c_bool, c_double, c_int, _P, c_bool, c_int, _P, _P, _P, _P)
_INTERMEDIATE = CFUNCTYPE(c_bool, c_int, c_int, *[c_double] * 8, c_int, _P)
_SIGNATURES = {
    "CreateIpoptProblem": (
        _P,
        [c_int, _P, _P, c_int, _P, _P, c_int, c_int, c_int, _OF_X, _ROWS, _OF_X, _JACOBIAN, _HESSIAN],
    ),
    "FreeIpoptProblem": (None, [_P]),
    "AddIpoptStrOption": (c_bool, [_P, c_char_p, c_char_p]),
    "AddIpoptNumOption": (c_bool, [_P, c_char_p, c_double]),
    "AddIpoptIntOption": (c_bool, [_P, c_char_p, c_int]),
    "SetIntermediateCallback": (c_bool, [_P, _INTERMEDIATE]),
    "IpoptSolve": (c_int, [_P] * 8),
    "GetIpoptCurrentIterate": (c_bool, [_P, c_bool, c_int, _P, _P, _P, c_int, _P, _P]),
}


@cache
def library() -> ctypes.CDLL:
    folder = Path(casadi.__file__).parent
    found = [folder / name for name in FILE_NAMES if (folder / name).exists()]
    if not found:
        raise ImportError("this CasADi was not installed from its wheel, and has no Ipopt library beside it")
    loaded = ctypes.CDLL(str(found[0]))
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(loaded, name)
        function.restype = result
        function.argtypes = arguments
    return loaded


def ipopt_version() -> tuple[int, ...]:
    if not hasattr(library(), "GetIpoptVersion"):
        return OLDEST_VERSION
    parts = c_int(), c_int(), c_int()
    library().GetIpoptVersion(*map(ctypes.byref, parts))
    return tuple(part.value for part in parts)


def _read(address: int, size: int) -> Vector:
    values = np.empty(size)
    ctypes.memmove(values.ctypes.data, address, values.nbytes)
    return values


def _write(address: int, values: Any, dtype: type = np.float64) -> bool:
    array: Vector = np.ascontiguousarray(values, dtype)
    ctypes.memmove(address, array.ctypes.data, array.nbytes)
    return True


def _write_entries(rows: int, columns: int, entries: Callable[[], tuple[Vector, Vector]]) -> bool:
    return all(_write(address, indices, np.intc) for address, indices in zip((rows, columns), entries()))


class Problem:
    """The part of `cyipopt.Problem` that a session uses. `problem_obj` must not raise."""

    def __init__(self, n: int, m: int, problem_obj: Any, lb: Vector, ub: Vector, cl: Vector, cu: Vector) -> None:
        nlp = problem_obj
        self._n = n
        self._m = m
        self._library = library()

        def jacobian(_n: int, x: int, _new: bool, _m: int, _size: int, i: int, j: int, out: int, _data: int) -> bool:
            return _write(out, nlp.jacobian(_read(x, n))) if out else _write_entries(i, j, nlp.jacobianstructure)

        def hessian(_n: int, x: int, _new: bool, weight: float, _m: int, multipliers: int, *rest: int) -> bool:
            i, j, out = rest[2:5]
            if not out:
                return _write_entries(i, j, nlp.hessianstructure)
            return _write(out, nlp.hessian(_read(x, n), _read(multipliers, m), weight))

        self._callbacks = (  # kept alive here for as long as Ipopt holds their addresses
            _OF_X(lambda _n, x, _new, out, _data: _write(out, nlp.objective(_read(x, n)))),
            _ROWS(lambda _n, x, _new, _m, out, _data: _write(out, nlp.constraints(_read(x, n)))),
            _OF_X(lambda _n, x, _new, out, _data: _write(out, nlp.gradient(_read(x, n)))),
            _JACOBIAN(jacobian),
            _HESSIAN(hessian),
            _INTERMEDIATE(lambda *progress: nlp.intermediate(*progress[:-1])),
        )
        bounds = [np.ascontiguousarray(bound, float) for bound in (lb, ub, cl, cu)]
        pointers = [bound.ctypes.data for bound in bounds]
        counts = len(nlp.jacobianstructure()[0]), len(nlp.hessianstructure()[0])
        self._handle = self._library.CreateIpoptProblem(
            n, *pointers[:2], m, *pointers[2:], *counts, 0, *self._callbacks[:5]
        )
        if not self._handle:
            raise RuntimeError("Ipopt could not set the problem up.")
        self._library.SetIntermediateCallback(self._handle, self._callbacks[5])
        weakref.finalize(self, self._library.FreeIpoptProblem, self._handle)

    def add_option(self, name: str, value: str | float) -> None:
        if isinstance(value, str):
            accepted = self._library.AddIpoptStrOption(self._handle, name.encode(), value.encode())
        else:
            add = self._library.AddIpoptIntOption if isinstance(value, int) else self._library.AddIpoptNumOption
            accepted = add(self._handle, name.encode(), value)
        if not accepted:
            raise TypeError(name)

    def solve(self, x: Vector, lagrange: Vector, zl: Vector, zu: Vector) -> tuple[Vector, dict[str, Any]]:
        x, multipliers, *_ = arrays = [np.array(array, float) for array in (x, lagrange, zl, zu)]
        first, *others = (array.ctypes.data for array in arrays)
        status = self._library.IpoptSolve(self._handle, first, None, None, *others, None)
        return x, {"status": status, "mult_g": multipliers}

    def get_current_iterate(self) -> dict[str, Vector] | None:
        x, multipliers = np.empty(self._n), np.empty(self._m)
        found = self._library.GetIpoptCurrentIterate(
            self._handle, False, self._n, x.ctypes.data, None, None, self._m, None, multipliers.ctypes.data
        )
        return {"x": x, "mult_g": multipliers} if found else None
