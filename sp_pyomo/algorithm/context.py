"""What one solve gives to its method, its subsolver and the driver."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..linalg.structure.structure import Structure
from ..nlp.optimality.status import Meter
from ..nlp.problem.problem import Problem
from ..options import Options
from .ipopt.session import resolve_binding


@dataclass
class Context:
    problem: Problem
    options: Options
    ipopt_options: Mapping[str, Any]  # checked
    structure: Structure
    meter: Meter
    is_warm: bool  # whether the start is near a solution, so that its active set is nearly right

    @property
    def ipopt_binding(self) -> str:
        """Asking loads Ipopt, which takes longer than a small solve."""
        return resolve_binding(self.options.ipopt_binding)
