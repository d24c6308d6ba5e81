"""The methods and the subsolvers by their names. Each is one file, and one line here."""

from collections.abc import Callable

from ..linalg.direct.factorization import KktFactorization
from ..linalg.krylov.reduced import ReducedCg
from ..linalg.krylov.schur import SchurCg
from ..nlp.subproblem.subproblem import Subsolver
from .context import Context
from .methods.adaptive import Adaptive
from .methods.method import Method
from .methods.sequential import FirstOrder, SecondOrder
from .papers.admm import Admm
from .papers.augmented_lagrangian import AugmentedLagrangian
from .papers.augmented_sqp import AugmentedSqp
from .papers.conjugate_residual import ConjugateResidual
from .papers.gradient import Gradient
from .papers.krylov import Gmres, Minres
from .papers.partial import Partial
from .papers.predictor_corrector import PredictorCorrector
from .papers.primal import PrimalActiveSet
from .papers.sqp import Sqp
from .papers.uzawa import Uzawa
from .subsolvers.automatic import Automatic
from .subsolvers.direct import Direct
from .subsolvers.ipopt import IpoptSubsolver
from .subsolvers.quadratic import Newton
from .subsolvers.saddle_point import SaddlePoint

METHODS: dict[str, type[Method]] = {
    "auto": Adaptive,
    "sp1": FirstOrder,
    "sp2": SecondOrder,
    "predictor-corrector": PredictorCorrector,
    "partial": Partial,
    "sqp": Sqp,
    "al-sqp": AugmentedSqp,
    "gradient": Gradient,
}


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
