"""Ipopt's further tests for stopping, which hold where a user sets them. They are absolute, as they are in Ipopt."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...nlp.optimality.point import Point
from ...vectors import largest

logger = logging.getLogger("sp_pyomo")

# Ipopt's defaults, for those that a user leaves while setting another.
ACCEPTABLE = {
    "acceptable_tol": 1e-6,
    "acceptable_iter": 15,
    "acceptable_constr_viol_tol": 1e-2,
    "acceptable_dual_inf_tol": 1e10,
    "acceptable_compl_inf_tol": 1e-2,
    "acceptable_obj_change_tol": 1e20,
}
HARMLESS_RELAXATION = 1e-6  # of the bounds: Ipopt's default of 1e-8 is a numerical device, not a change of the model
# Options with which Ipopt solves another problem, each with the test of a value that does so.
CHANGING = {
    "obj_scaling_factor": lambda factor: factor < 0,
    "mu_target": lambda weight: weight > 0,
    "bound_relax_factor": lambda share: share > HARMLESS_RELAXATION,
    "nlp_lower_bound_inf": lambda _: True,
    "nlp_upper_bound_inf": lambda _: True,
    "diverging_iterates_tol": lambda _: True,
}


def warn_of_unheeded(ipopt_options: Mapping[str, Any]) -> None:
    for name, value in ipopt_options.items():
        if name in CHANGING and CHANGING[name](value):
            logger.warning("Ipopt's option %s=%s would change the answer, and is not applied to it.", name, value)


class Acceptance:
    def __init__(self, ipopt_options: Mapping[str, Any]) -> None:
        self._given = ipopt_options
        self._settings = ACCEPTABLE | dict(ipopt_options)
        self._is_lenient = any(name in ACCEPTABLE for name in ipopt_options)
        self._streak = 0
        self._last_cost = np.inf

    @property
    def message(self) -> str:
        return f"Solved to an acceptable level: the KKT conditions hold to {self._settings['acceptable_tol']:g}."

    def confirms(self, point: Point) -> bool:
        """Whether a point that meets `tol` also meets dual_inf_tol and compl_inf_tol."""
        limits = [self._given.get(name, np.inf) for name in ("dual_inf_tol", "compl_inf_tol")]
        return min(limits) == np.inf or _is_within(point, *limits)

    def allows(self, point: Point) -> bool:
        settings = self._settings
        return (
            self._is_lenient
            and point.has_derivatives
            and max(point.dual_error, point.infeasibility) <= settings["acceptable_tol"]
            and largest(point.violation) <= settings["acceptable_constr_viol_tol"]
            and _is_within(point, settings["acceptable_dual_inf_tol"], settings["acceptable_compl_inf_tol"])
        )

    def count(self, point: Point) -> None:
        if self._is_lenient:
            change = abs(point.cost - self._last_cost) / max(abs(point.cost), 1.0)
            is_steady = change <= self._settings["acceptable_obj_change_tol"] or self._last_cost == np.inf
            self._streak = self._streak + 1 if is_steady and self.allows(point) else 0
            self._last_cost = point.cost

    @property
    def has_lasted(self) -> bool:
        return 0 < self._settings["acceptable_iter"] <= self._streak


def _is_within(point: Point, dual_limit: float, complementarity_limit: float) -> bool:
    """A derivative is left over unless it presses on a bound, whose multiplier it then is. Kinks take up their own."""
    bounds = point.problem.bounds
    sizes = point.sizes
    gradient = np.maximum(np.abs(point.lagrangian_gradient) - sizes.gradient_noise, 0.0)
    if point.kinks is not None:
        gradient = gradient * ((point.kinks <= 0) | (point.x != 0))
    room = bounds.room(point.x, point.lagrangian_gradient)
    slack = bounds.slack(point.constraints, point.multipliers)
    forces = np.abs(point.multipliers) * ~bounds.is_equation
    return bool(
        ((gradient <= dual_limit) | (np.isfinite(room) & (gradient * room <= complementarity_limit))).all()
        and ((forces * slack <= complementarity_limit) | (forces <= dual_limit) & np.isinf(slack) | (forces == 0)).all()
    )
