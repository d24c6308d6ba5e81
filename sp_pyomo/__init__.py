"""Sequential Programming for Pyomo. Importing the package registers its solvers and transformations."""

from . import plugins as _plugins  # noqa: F401
from .driver.comparison import Comparison, compare
from .driver.result import Result
from .driver.solver import Solver, solve
from .errors import ModelError, OptionError
from .grid import Grid

__all__ = ["Comparison", "Grid", "ModelError", "OptionError", "Result", "Solver", "compare", "solve"]
