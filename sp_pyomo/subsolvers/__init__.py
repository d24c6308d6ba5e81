"""A subsolver says how a subproblem is solved. Each is one file and one line of the table."""

from collections.abc import Callable

from ..linalg.conjugate_residual import ConjugateResidual
from ..linalg.krylov import Gmres, Minres
from ..linalg.reduced import ReducedCg
from ..linalg.schur import SchurCg
from ..linalg.system import SaddleSolver
from ..linalg.uzawa import Uzawa
from ..problem.subproblem import Subsolver
from .admm import Admm
from .augmented_lagrangian import AugmentedLagrangian
from .automatic import Automatic
from .context import Context
from .direct import Direct
from .ipopt import IpoptSubsolver
from .primal import PrimalActiveSet
from .primal_dual import PrimalDualActiveSet
from .quadratic import Newton


def _saddle_point(name: str, solver: SaddleSolver) -> Subsolver:
    return Newton(name, PrimalDualActiveSet(solver))


SUBSOLVERS: dict[str, Callable[[Context], Subsolver]] = {
    "auto": lambda context: Automatic(context, SUBSOLVERS),
    "ipopt": IpoptSubsolver,
    "kkt": lambda _: Newton("kkt", Direct()),
    "reduced-cg": lambda context: _saddle_point("reduced-cg", ReducedCg(context.structure)),
    "schur-cg": lambda context: _saddle_point("schur-cg", SchurCg(context.structure)),
    "minres": lambda _: _saddle_point("minres", Minres()),
    "gmres": lambda _: _saddle_point("gmres", Gmres()),
    "conjugate-residual": lambda context: _saddle_point("conjugate-residual", ConjugateResidual(context.structure)),
    "uzawa": lambda _: _saddle_point("uzawa", Uzawa()),
    "augmented-lagrangian": lambda _: Newton("augmented-lagrangian", AugmentedLagrangian()),
    "admm": lambda _: Newton("admm", Admm()),
    "active-set": lambda _: Newton("active-set", PrimalActiveSet()),
}
