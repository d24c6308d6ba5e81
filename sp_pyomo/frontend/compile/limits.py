"""The bounds of a compiled model's columns."""

from itertools import chain

import numpy as np
from pyomo.core.base.global_set import GlobalSetBase

from ...vectors import Vector, greatest, join, least
from ..expressions.internals import bounds_of, domain_members, is_plain, stored_limits
from ..expressions.kinds import Column, same_nodes
from .array_parts import Span
from .checks import discrete_error

NO_LIMIT = 1e19  # a bound of this size means none, as it does to Ipopt, unless the solution violates it


class ColumnLimits:
    def __init__(self, scalars: Column, arrays: list[Span]) -> None:
        self._scalars = scalars
        self._arrays = arrays
        # The bounds and the domains as they were held, if no value in them can change.
        self._sources: tuple[Column, ...] = ()

    def read(self) -> tuple[Vector, Vector]:
        """The same arrays, for as long as the variables hold the same numbers and the same built-in domains."""
        scalars = self._scalars
        if self._sources and all(map(same_nodes, self._sources, stored_limits(scalars))):
            return self._limits
        self._sources = ()
        domains = domain_members(scalars)
        samples = [variable for variable, _ in domains] or scalars
        if not all(variable.is_continuous() for variable in samples):
            raise discrete_error([variable for variable in scalars if not variable.is_continuous()])
        lower, upper = bounds_of(scalars, domains)
        if self._arrays:
            lower = join([lower, *(span.of(span.term.lower) for span in self._arrays)])
            upper = join([upper, *(span.of(span.term.upper) for span in self._arrays)])
        elif domains and all(isinstance(variable.domain, GlobalSetBase) for variable in samples):
            held = stored_limits(scalars)
            self._sources = held if is_plain(chain(*held[:2])) else ()
        self._limits: tuple[Vector, Vector] = (lower, upper)
        return self._limits


def without_huge_limits(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    if least(lower) > -NO_LIMIT and greatest(upper) < NO_LIMIT:
        return lower, upper
    is_open = lower < upper
    lower = np.where(is_open & (lower <= -NO_LIMIT), -np.inf, lower)
    return lower, np.where(is_open & (upper >= NO_LIMIT), np.inf, upper)
