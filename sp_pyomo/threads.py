"""Keep BLAS on one thread during an SP solve.

Most of its BLAS calls are products of vectors, which threads do not speed up. On a busy machine their
spinning makes the solve several times slower.
"""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

THREADED = 10_000  # the length of a vector from which OpenBLAS starts threads


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()  # finding them takes milliseconds


def one_blas_thread(unknowns: int = THREADED) -> AbstractContextManager[Any]:
    return _libraries().limit(limits=1, user_api="blas") if unknowns >= THREADED else nullcontext()
