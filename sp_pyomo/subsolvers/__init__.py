"""A subsolver says how a subproblem is solved. Each is one file and one line of the table."""

from collections.abc import Callable

from ..context import Context
from ..linalg.direct.factorization import KktFactorization
from ..linalg.krylov.conjugate_residual import ConjugateResidual
from ..linalg.krylov.reduced import ReducedCg
from ..linalg.krylov.schur import SchurCg
from ..linalg.krylov.uzawa import Uzawa
from ..linalg.krylov.whole import Gmres, Minres
from ..subproblem.subproblem import Subsolver
from .admm import Admm
from .augmented_lagrangian import AugmentedLagrangian
from .automatic import Automatic
from .direct import Direct
from .ipopt import IpoptSubsolver
from .primal import PrimalActiveSet
from .quadratic import Newton
from .saddle_point import SaddlePoint


def _factorization(_: Context) -> Subsolver:
    factorization = KktFactorization()
    return SaddlePoint("kkt", factorization, Direct(factorization))


SUBSOLVERS: dict[str, Callable[[Context], Subsolver]] = {
    "auto": Automatic,
    "ipopt": IpoptSubsolver,
    "kkt": _factorization,
    "reduced-cg": lambda context: SaddlePoint("reduced-cg", ReducedCg(context.structure)),
    "schur-cg": lambda context: SaddlePoint("schur-cg", SchurCg(context.structure)),
    "minres": lambda _: SaddlePoint("minres", Minres()),
    "gmres": lambda _: SaddlePoint("gmres", Gmres()),
    "conjugate-residual": lambda context: SaddlePoint("conjugate-residual", ConjugateResidual(context.structure)),
    "uzawa": lambda _: SaddlePoint("uzawa", Uzawa()),
    "augmented-lagrangian": lambda _: Newton("augmented-lagrangian", AugmentedLagrangian()),
    "admm": lambda _: Newton("admm", Admm()),
    "active-set": lambda _: Newton("active-set", PrimalActiveSet()),
}
