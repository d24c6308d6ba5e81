"""Sequential Programming for Pyomo. Importing the package registers its solvers and transformations."""

from . import plugins as _plugins  # noqa: F401
from .arrays.components import ArrayConstraint, ArrayParam, ArrayVar
from .driver.comparison import Comparison, compare
from .driver.solver import Solver, solve
from .errors import ModelError, OptionError
from .grid import Grid
from .plugins.stand_in import use_as_ipopt
from .refinement.refine import refine
from .refinement.result import Refinement
from .results.covariance import Covariance
from .results.profile import Profile
from .results.result import Result
from .results.sensitivity import Sensitivity
from .scenarios.result import ScenarioResult
from .scenarios.solve import solve_scenarios
from .studies.study import Study, read_study, study

__all__ = [
    "ArrayConstraint",
    "ArrayParam",
    "ArrayVar",
    "Comparison",
    "Covariance",
    "Grid",
    "ModelError",
    "OptionError",
    "Profile",
    "Refinement",
    "Result",
    "ScenarioResult",
    "Sensitivity",
    "Solver",
    "Study",
    "compare",
    "read_study",
    "refine",
    "solve",
    "solve_scenarios",
    "study",
    "use_as_ipopt",
]
