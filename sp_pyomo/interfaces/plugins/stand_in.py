"""`sp.use_as_ipopt`: answer to Ipopt's names in Pyomo's factories."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.opt import SolverFactory as ClassicFactory

from ...frontend.expressions.internals import registered
from ..driver.workspace import checked
from .appsi import LikeAppsi
from .classic import ClassicSequentialProgramming
from .ipopt_options import translate
from .modern import SequentialProgramming

APPSI = "appsi_ipopt"
NAMES = ("ipopt", "ipopt_v2", APPSI)
DESCRIPTION = "sp_pyomo, standing in for Ipopt"
# WaterTAP reaches Ipopt through a solver of its own, which scales the rows with a library that pip does not install.
WATERTAP_MODULE, WATERTAP_NAME = "watertap_solvers", "ipopt-watertap"
WATERTAP_OPTIONS = {"constr_viol_tol": 1e-8}  # its default


class use_as_ipopt:
    """Make "ipopt", "ipopt_v2" and "appsi_ipopt" mean this solver, with these options as its defaults.

    It holds from the call on. Used in a `with` statement, it is undone at the end of that.
    """

    def __init__(self, **options: Any) -> None:
        checked(translate(options | {"option_file_name": ""})[0])
        self._replaced: list[tuple[Any, str, Any, Any]] = []
        for name in NAMES:
            self._answer_to(ClassicFactory, LikeAppsi if name == APPSI else ClassicSequentialProgramming, name, options)
            self._answer_to(NewFactory, SequentialProgramming, name, options)
        if find_spec(WATERTAP_MODULE):
            import_module(WATERTAP_MODULE)  # a later import would take its name back
            self._answer_to(ClassicFactory, ClassicSequentialProgramming, WATERTAP_NAME, WATERTAP_OPTIONS | options)

    def _answer_to(self, factory: Any, base: type, name: str, options: dict[str, Any]) -> None:
        members = {"defaults": options, "stands_in": True, "solver_name": name, "name": name}
        solver = type(base.__name__, (base,), members | {"__module__": __name__, "__reduce__": _reduced})
        self._replaced.append((factory, name, *_exchange(factory, name, solver, DESCRIPTION)))

    def __enter__(self) -> "use_as_ipopt":
        return self

    def __exit__(self, *_: object) -> None:
        while self._replaced:
            _exchange(*self._replaced.pop())


def _exchange(factory: Any, name: str, solver: Any, description: str | None) -> tuple[Any, str | None]:
    """Register a class, or None for none, and return what was there. IDAES's wrapper, with its defaults, stays."""
    classes, descriptions = registered(factory)
    old = classes.pop(name, None)
    old_description = descriptions.pop(name, None)
    if old is not None and not isinstance(old, type) and isinstance(getattr(old, "solver", None), type):
        wrapper = old
        old = old.solver
        if solver is not None:
            wrapper.solver = solver
            solver = wrapper
    if solver is not None:
        classes[name] = solver
        descriptions[name] = description
    return old, old_description


def _reduced(solver: Any) -> tuple[Any, ...]:
    """These classes have no importable name, so a pickle holds the base class and the instance's own defaults."""
    own = {name: getattr(solver, name) for name in ("defaults", "stands_in", "solver_name", "name")}
    state = solver.__getstate__() if isinstance(solver, ClassicSequentialProgramming) else vars(solver)
    return object.__new__, (type(solver).__base__,), state | own
