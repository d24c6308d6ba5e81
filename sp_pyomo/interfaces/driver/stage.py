"""What is kept of one problem between solves: its structure and scaling, and the subsolver with its factors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...algorithm.catalogue import SUBSOLVERS
from ...algorithm.context import Context
from ...linalg.structure.structure import Hints, Structure
from ...nlp.problem.problem import Problem
from ...nlp.subproblem.scaling import Scaler
from ...nlp.subproblem.subproblem import Subsolver
from ...options import Options
from ...vectors import Mask, join


def signature(problem: Problem, controls: Mask | None, options: Options, ipopt_options: Mapping[str, Any]) -> object:
    """All that the presolve, the split and the choice of a subsolver rest on. Factors check their own matrices."""
    bounds = problem.bounds
    kinds = [np.isfinite(bounds.lower), np.isfinite(bounds.upper), bounds.lower < bounds.upper]
    kinds += [np.isfinite(bounds.constraint_lower), np.isfinite(bounds.constraint_upper)]
    kinds += [~bounds.is_equation, *([] if controls is None else [controls])]
    return id(problem), join(kinds, bool).tobytes(), options.ipopt_binding, dict(ipopt_options), options.method


class Stage:
    def __init__(self, problem: Problem, controls: Mask | None, hints: Hints, signature: object) -> None:
        self.problem = problem
        self.structure = Structure(problem, controls, hints)
        self.signature = signature
        self.scaler = Scaler()
        self._subsolvers: dict[str, Subsolver] = {}

    def subsolver(self, name: str, context: Context) -> Subsolver:
        if name not in self._subsolvers:
            self._subsolvers = {name: SUBSOLVERS[name](context)}
        return self._subsolvers[name]
