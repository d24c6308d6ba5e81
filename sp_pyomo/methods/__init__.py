"""A method says which subproblem to pose. Each is one file and one line of the table."""

from .adaptive import Adaptive
from .method import Method
from .sequential import FirstOrder, SecondOrder

METHODS: dict[str, type[Method]] = {
    "auto": Adaptive,
    "sp1": FirstOrder,
    "sp2": SecondOrder,
}
