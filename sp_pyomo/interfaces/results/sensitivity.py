"""Derivatives of a solution with respect to the model's parameters."""

from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, Var

from ...errors import ModelError, OptionError
from ...frontend.compile.compiled import CompiledModel
from ...frontend.compile.controls import entry_columns
from ...frontend.solution.parameters import DataSlopes, entries_of, key_of, parameters_in
from ...frontend.solution.solution import Solution
from ...linalg.direct.active import NoDerivative
from ...linalg.direct.tangent import Tangents
from ...modelling.arrays.expressions import Entries
from ...modelling.arrays.graph import Unknowns
from ...nlp.optimality.point import Point
from ...nlp.subproblem.subproblem import SubproblemError
from ...vectors import Vector, join


class Sensitivity:
    """`sensitivity[component, parameter]` is the derivative of a variable, the objective, or a constraint's dual.

    An indexed component or parameter gives a dict by index. Arrays give an array, with the component's axes first.
    """

    def __init__(self, solution: Solution, parameters: tuple[Any, ...]) -> None:
        self._parameters = parameters_in(solution.model, parameters)
        self._columns: dict[tuple[int, int], Vector] = {}  # over the columns, the rows and the cost
        with np.errstate(all="ignore"):
            compiled, point = solution.recompiled("sensitivities")
        self._compiled = compiled
        n, m = compiled.problem.n, compiled.problem.m
        self._places = {id(variable): place for place, variable in enumerate(compiled.scalars)}
        self._places |= {id(row): n + place for place, row in enumerate(compiled.constraints)}
        self._places[id(compiled.objective)] = n + m
        with np.errstate(all="ignore"):
            self._differentiate(compiled, point)

    def __getitem__(self, key: tuple[Any, Any]) -> Any:
        is_pair = isinstance(key, tuple) and len(key) == 2
        if not (is_pair and all(hasattr(part, "ctype") or isinstance(part, Entries) for part in key)):
            raise OptionError("Index a sensitivity as [component, parameter], with two components of the model.")
        component, parameter = key
        if not isinstance(component, Entries) and component.is_indexed():
            return {index: self[member, parameter] for index, member in component.items()}
        if isinstance(parameter, Entries):
            slopes = np.stack([self._derivative(component, entry) for entry in entries_of(parameter)], axis=-1)
            return slopes.reshape(slopes.shape[:-1] + parameter.shape)[()]
        if parameter.is_indexed():
            return {index: self[component, member] for index, member in parameter.items()}
        return self._derivative(component, parameter)

    def _derivative(self, component: Any, parameter: Any) -> Any:
        if key_of(parameter) not in self._columns:
            raise OptionError(f"'{parameter.name}' is not among the parameters of this sensitivity.")
        column = self._columns[key_of(parameter)]
        derivative: Any
        spans = [span for span in self._compiled.array_rows.spans if span.component is component]
        if isinstance(component, Entries):
            places = entry_columns(self._compiled, component)
            unknowns, at = component.selection(Unknowns, "differentiated")
            owner, place = key_of(parameter)
            is_itself = (np.arange(unknowns.size)[at] == place) & (owner == id(unknowns.component))
            derivative = np.where(places < 0, is_itself.reshape(component.shape), column[places])[()]
        elif spans:
            derivative = spans[0].spread(column[self._compiled.problem.n :], 0.0)
        elif component.ctype is Var and component.fixed:
            return float(component is parameter)
        elif id(component) in self._places:
            derivative = float(column[self._places[id(component)]])
        else:
            kinds = "" if component.ctype in (Var, Constraint, Objective) else " as a variable, constraint or objective"
            raise OptionError(f"'{component.name}' took no part in the solve{kinds}.")
        if np.isnan(derivative).any():
            what = "its dual" if getattr(component, "ctype", None) is Constraint else "its optimal value"
            raise ModelError(f"'{component}' has no derivative, because {what} is not unique.")
        return derivative

    def __repr__(self) -> str:
        return f"<Sensitivity to {len(self._parameters)} parameters>"

    def _differentiate(self, compiled: CompiledModel, point: Point) -> None:
        subject = "The solution has no derivatives"
        try:
            tangents = Tangents(point)
            slopes = DataSlopes(compiled, self._parameters)
            for place, parameter in enumerate(self._parameters):
                subject = f"The solution has no derivative with respect to '{parameter.name}'"
                data, bounds = slopes.along(place)
                dx, multipliers, cost = tangents.along(compiled.data_derivatives(point, data), bounds)
                column = join([dx * compiled.units, -compiled.sense * multipliers]) + 0.0
                column[tangents.is_undetermined[: len(column)]] = np.nan
                self._columns[key_of(parameter)] = np.append(column, compiled.sense * cost)
        except SubproblemError as error:
            raise ModelError(f"{subject}: {error.detail}.") from None
        except NoDerivative as error:
            n = len(point.x)
            index = error.index
            culprit = None if index is None else compiled.columns[index] if index < n else compiled.row_owner(index - n)
            raise ModelError(f"{subject}: {error}" + ("." if culprit is None else f", at '{culprit.name}'.")) from None
