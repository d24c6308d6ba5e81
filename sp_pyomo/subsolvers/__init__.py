"""A subsolver says how a subproblem is solved. Each is one file and one line of the table."""

from collections.abc import Callable

from ..problem.subproblem import Subsolver
from .context import Context
from .ipopt import IpoptSubsolver

SUBSOLVERS: dict[str, Callable[[Context], Subsolver]] = {
    "auto": IpoptSubsolver,
    "ipopt": IpoptSubsolver,
}
