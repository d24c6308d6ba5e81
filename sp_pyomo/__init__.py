"""Sequential Programming for Pyomo. Importing the package registers its solvers and transformations."""

from . import plugins as _plugins  # noqa: F401
from .driver.result import Result
from .driver.solver import Solver, solve
from .errors import ModelError, OptionError

__all__ = ["ModelError", "OptionError", "Result", "Solver", "solve"]
