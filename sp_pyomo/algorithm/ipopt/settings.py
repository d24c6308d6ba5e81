"""Users' Ipopt options, checked before a solve relies on them."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, lru_cache
from numbers import Real
from typing import Any

import numpy as np

from ...errors import OptionError
from ...nlp.problem.problem import Bounds
from ...options import parse_value
from ...vectors import Pattern
from .nlp import Duals, Nlp
from .session import Code, Session

logger = logging.getLogger("sp_pyomo")

LINEAR_SOLVERS = ("ma27", "ma57", "ma77", "ma86", "ma97", "mumps", "pardiso", "pardisomkl", "spral", "wsmp", "custom")
LIBRARY_PATHS = ("hsllib", "pardisolib")
HSL_ROUTINES = {"linear_system_scaling": "mc19", "dependency_detector": "ma28"}
# The C interface needs each value's type. A wrong guess works too, after a complaint from Ipopt.
INTEGER_ENDINGS = (
    *("_iter", "_iters", "_level", "_max_history", "_trigger", "_iter_max", "max_soc", "_refinement_steps", "_resets"),
    *("_mem_percent", "_pivot_order", "mumps_scaling", "_permuting_scaling", "_max_steps", "soc_method", "_skipping"),
)

LARGEST_PUSH = 1e-3  # Ipopt's own default for a warm start


def warm_start(barrier: float) -> dict[str, Any]:
    """Options that resume from a primal-dual point whose KKT error is about the barrier parameter."""
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    push = min(float(barrier), LARGEST_PUSH)
    return {"warm_start_init_point": "yes", "mu_init": float(barrier)} | {f"warm_start_{name}": push for name in pushes}


def depends_on_build(name: str, value: Any) -> bool:
    """Whether Ipopt may lack this setting, which then changes no answer."""
    return name == "linear_solver" or name in LIBRARY_PATHS or _is_of_a_solver(name) or _needs_hsl(name, value)


def checked_options(binding: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with the types that Ipopt wants, tried on a problem in one variable.

    A linear solver that is missing is left out, with all that goes with it.
    """
    checked = {}
    paths = tuple((name, str(options[name])) for name in LIBRARY_PATHS if name in options)
    if (given := options.get("linear_solver")) is not None:
        if (solver := str(given).lower()) not in LINEAR_SOLVERS:
            known = ", ".join(LINEAR_SOLVERS)
            raise OptionError(f"Ipopt's option 'linear_solver' must be one of {known}, not {given!r}.")
        if has_linear_solver(binding, solver):
            checked["linear_solver"] = solver
        elif paths and has_linear_solver(binding, solver, paths):
            checked |= {"linear_solver": solver, **dict(paths)}
        else:
            logger.warning("Ipopt's linear solver '%s' is not available; using its default.", solver)
    chosen = checked.get("linear_solver", "mumps")
    for name, value in options.items():
        is_for_chosen = str(name).startswith(f"{chosen}_") or (_needs_hsl(name, value) and chosen.startswith("ma"))
        if is_for_chosen or not depends_on_build(str(name), value):
            checked[name] = _accepted(binding, name, *_readings(str(name), value))
    return checked


def _is_of_a_solver(name: str) -> bool:
    return name.startswith(tuple(f"{solver}_" for solver in LINEAR_SOLVERS if solver != "mumps"))


def _needs_hsl(name: str, value: Any) -> bool:
    return HSL_ROUTINES.get(name) == str(value).lower()


@lru_cache(typed=True)  # a flowsheet makes hundreds of solves with the same options
def _accepted(binding: str, name: str, *readings: Any) -> Any:
    session = Session(binding, _parabola())
    for reading in readings[:-1]:
        with suppress(OptionError):
            session.set_options({name: reading})
            return reading
    session.set_options({name: readings[-1]})
    return readings[-1]


def _readings(name: str, value: Any) -> list[Any]:
    if isinstance(value, bool):
        return ["yes" if value else "no"]
    value = parse_value(value) if isinstance(value, str) else value
    if not isinstance(value, Real):
        return [str(value)]
    number = float(value)
    if not number.is_integer():
        return [number]
    return [int(number), number] if name.endswith(INTEGER_ENDINGS) else [number, int(number)]


@cache
def has_linear_solver(binding: str, linear_solver: str, paths: tuple[tuple[str, str], ...] = ()) -> bool:
    if linear_solver not in LINEAR_SOLVERS:
        return False
    session = Session(binding, _parabola())
    try:
        session.set_options({"linear_solver": linear_solver, **dict(paths)})
    except OptionError:
        return False
    return session.solve(np.ones(1), Duals(np.zeros(0), np.zeros(1), np.zeros(1)), lambda *_: True).code == Code.SOLVED


def _parabola() -> Nlp:
    none = np.zeros(0)
    origin = np.zeros(1, int)
    return Nlp(
        bounds=Bounds(np.array([-np.inf]), np.array([np.inf]), none, none),
        jacobian_entries=(origin[:0], origin[:0]),
        hessian_pattern=Pattern((1, 1), origin, origin),
        objective=lambda x: float(x @ x),
        gradient=lambda x: 2 * x,
        constraints=lambda _: none,
        jacobian=lambda _: none,
        hessian=lambda _x, _multipliers, weight: np.array([2 * weight]),
    )
