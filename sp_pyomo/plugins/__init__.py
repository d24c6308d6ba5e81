"""The solvers and transformations that Pyomo's factories create. Importing this package registers them."""

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core import TransformationFactory

from .classic import ClassicDirectIpopt, ClassicSequentialProgramming
from .expand import Expand
from .gauss import Gauss
from .linearize import Linearize
from .modern import DirectIpopt, SequentialProgramming

SolverFactory.register("sp", doc="Sequential Programming")(SequentialProgramming, ClassicSequentialProgramming)
SolverFactory.register("sp.ipopt", doc="Direct Ipopt, with no executable")(DirectIpopt, ClassicDirectIpopt)
TransformationFactory.register("sp.linearize", doc="Turn a model into its SP subproblem")(Linearize)
TransformationFactory.register("sp.gauss", doc="Discretize by the Runge-Kutta-Gauss scheme")(Gauss)
TransformationFactory.register("sp.expand", doc="Write arrays as scalar components")(Expand)
