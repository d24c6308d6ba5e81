"""What one solve gives to its method, its subsolver and the driver."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from .ipopt.session import resolve_binding
from .linalg.structure.structure import Structure
from .options import Options
from .problem.problem import Problem
from .vectors import Matrix, Vector
from .verdict.status import Meter


class Curvature(NamedTuple):
    """A Hessian of the Lagrangian, and what the point at which it was taken looked like."""

    hessian: Matrix
    x: Vector
    multipliers: Vector
    gradient: Vector
    slopes: Vector


@dataclass
class Carryover:
    """What a method leaves to its next step, in this solve or the next warm one."""

    curvature: Curvature | None = None


@dataclass
class Context:
    problem: Problem
    options: Options
    ipopt_options: Mapping[str, Any]  # checked
    structure: Structure
    carryover: Carryover
    meter: Meter
    is_warm: bool  # whether the start is near a solution, so that its active set is nearly right

    @property
    def ipopt_binding(self) -> str:
        """Asking loads Ipopt, which takes longer than a small solve."""
        return resolve_binding(self.options.ipopt_binding)
