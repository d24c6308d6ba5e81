"""The solvers and transformations that Pyomo's factories create. Importing this package registers them."""

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core import TransformationFactory

from ..transformations.expand import Expand
from ..transformations.gauss import Gauss
from ..transformations.linearize import Linearize
from .classic import ClassicDirectIpopt, ClassicSequentialProgramming
from .modern import DirectIpopt, SequentialProgramming

SolverFactory.register("sp", doc="Sequential Programming")(SequentialProgramming, ClassicSequentialProgramming)
SolverFactory.register("sp.ipopt", doc="Direct Ipopt, with no executable")(DirectIpopt, ClassicDirectIpopt)
TransformationFactory.register("sp.linearize", doc="Turn a model into its SP subproblem")(Linearize)
TransformationFactory.register("sp.gauss", doc="Discretize by the Runge-Kutta-Gauss scheme")(Gauss)
TransformationFactory.register("sp.expand", doc="Write arrays as scalar components")(Expand)
