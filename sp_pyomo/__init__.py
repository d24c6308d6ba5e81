"""Sequential Programming for Pyomo. Importing the package registers its solvers and transformations."""

from .errors import ModelError, OptionError
from .interfaces import plugins as _plugins  # noqa: F401
from .interfaces.driver.solver import Solver, solve
from .interfaces.plugins.stand_in import use_as_ipopt
from .interfaces.results.covariance import Covariance
from .interfaces.results.profile import Profile
from .interfaces.results.result import Result
from .interfaces.results.sensitivity import Sensitivity
from .modelling.arrays.components import ArrayConstraint, ArrayParam, ArrayVar
from .modelling.grid import Grid
from .modelling.quadrature import at_quadrature
from .tools.comparison import Comparison, compare
from .tools.refinement.refine import refine
from .tools.refinement.result import Refinement
from .tools.scenarios.result import ScenarioResult
from .tools.scenarios.solve import solve_scenarios
from .tools.studies.study import Study, read_study, study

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
    "at_quadrature",
    "compare",
    "read_study",
    "refine",
    "solve",
    "solve_scenarios",
    "study",
    "use_as_ipopt",
]
