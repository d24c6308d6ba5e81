"""Predicted work, by which linear solvers are chosen and a factorization that cannot finish is refused.

Work is counted in the seconds of a nominal core. No choice reads the clock, so a solve takes the same steps every time.
"""

import os

import loky

from ..machine import GIGABYTE, free_memory
from ..nlp.optimality.status import Halt, Meter, Status

DENSE_FLOP = 1.2e-10  # in a supernode
SCALAR_FLOP = 6e-10  # in a factorization without supernodes
ENTRY = 1.5e-9  # of a sparse product, a triangular solve or an operation on vectors
CALL = 5e-6  # of a library from Python
FASTEST = 5.0  # times the nominal speed: no machine is quicker than this


def worker_count() -> int:
    """Threads for factorizations. OMP_NUM_THREADS limits them, as it does other numerical libraries."""
    cores = loky.cpu_count()
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(wanted)) if wanted.isdigit() and int(wanted) else cores


def refusal(work: float, memory: float, meter: Meter | None) -> Halt | None:
    """Why a factorization with this work and these bytes must not start."""
    if memory > (free := free_memory()):
        need = f"{memory / GIGABYTE:.3g} GB of memory, and {free / GIGABYTE:.3g} GB are free"
        return Halt(Status.STALLED, f"The next factorization would need {need}. Use a coarser mesh.", is_final=True)
    left = None if meter is None else meter.remaining
    if left is not None and work > FASTEST * left:
        need = f"about {work:.3g} s, and {max(left, 0.0):.3g} s of the time limit are left"
        return Halt(Status.TIME_LIMIT, f"The next factorization would take {need}. Raise time_limit.")
    return None
