"""Derivatives of a solution with respect to the model's parameters."""

from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, Var

from ..errors import ModelError, OptionError
from ..frontend.compiled import CompiledModel
from ..frontend.parameters import DataSlopes, parameters_in
from ..frontend.solution import Solution
from ..linalg.direct.tangent import NoDerivative, Tangents
from ..subproblem.subproblem import SubproblemError
from ..vectors import Vector, join


class Sensitivity:
    """`sensitivity[component, parameter]` is the derivative of a variable, the objective, or a constraint's dual.

    An indexed component or parameter gives a dict by index.
    """

    def __init__(self, solution: Solution, parameters: tuple[Any, ...]) -> None:
        self._parameters = parameters_in(solution.model, parameters)
        self._columns: dict[int, Vector] = {}
        compiled = CompiledModel(solution.model, *solution.lifts)
        self._components = [*compiled.columns, *compiled.constraints, compiled.objective]
        self._places = {id(component): place for place, component in enumerate(self._components)}
        with np.errstate(all="ignore"):
            self._differentiate(compiled, solution)

    def __getitem__(self, key: tuple[Any, Any]) -> Any:
        if not (isinstance(key, tuple) and len(key) == 2 and all(hasattr(part, "ctype") for part in key)):
            raise OptionError("Index a sensitivity as [component, parameter], with two components of the model.")
        component, parameter = key
        if component.is_indexed():
            return {index: self[member, parameter] for index, member in component.items()}
        if parameter.is_indexed():
            return {index: self[component, member] for index, member in parameter.items()}
        if id(parameter) not in self._columns:
            raise OptionError(f"'{parameter.name}' is not among the parameters of this sensitivity.")
        if component.ctype is Var and component.fixed:
            return float(component is parameter)
        if id(component) not in self._places:
            kinds = "" if component.ctype in (Var, Constraint, Objective) else " as a variable, constraint or objective"
            raise OptionError(f"'{component.name}' took no part in the solve{kinds}.")
        derivative = float(self._columns[id(parameter)][self._places[id(component)]])
        if np.isnan(derivative):
            what = "its dual" if component.ctype is Constraint else "its optimal value"
            raise ModelError(f"'{component.name}' has no derivative, because {what} is not unique.")
        return derivative

    def __repr__(self) -> str:
        return f"<Sensitivity to {len(self._parameters)} parameters>"

    def _differentiate(self, compiled: CompiledModel, solution: Solution) -> None:
        point = solution.point_of(compiled)
        rows = len(compiled.constraints)
        subject = "The solution has no derivatives"
        if point is None:
            raise ModelError("The model has changed since this result. Solve it again for sensitivities.")
        try:
            tangents = Tangents(point)
            slopes = DataSlopes(compiled, self._parameters)
            for place, parameter in enumerate(self._parameters):
                subject = f"The solution has no derivative with respect to '{parameter.name}'"
                data, bounds = slopes.along(place)
                dx, multipliers, cost = tangents.along(compiled.data_derivatives(point, data), bounds)
                column = join([dx * compiled.units, -compiled.sense * multipliers[:rows]]) + 0.0
                column[tangents.is_undetermined[: len(column)]] = np.nan
                self._columns[id(parameter)] = np.append(column, compiled.sense * cost)
        except SubproblemError as error:
            raise ModelError(f"{subject}: {error.detail}.") from None
        except NoDerivative as error:
            n = len(point.x)
            index = error.index
            culprit = None if index is None else compiled.columns[index] if index < n else compiled.row_owner(index - n)
            raise ModelError(f"{subject}: {error}" + ("." if culprit is None else f", at '{culprit.name}'.")) from None
