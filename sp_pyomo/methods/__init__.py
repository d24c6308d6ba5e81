"""A method says which subproblem to pose. Each is one file and one line of the table."""

from .adaptive import Adaptive
from .augmented_sqp import AugmentedSqp
from .gradient import Gradient
from .method import Method
from .partial import Partial
from .predictor_corrector import PredictorCorrector
from .sequential import FirstOrder, SecondOrder
from .sqp import Sqp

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
