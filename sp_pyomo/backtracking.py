"""The step lengths of every line search: Nocedal and Wright, Algorithm 3.1."""

from collections.abc import Iterator

ARMIJO = 1e-4  # their c₁: of the decrease that the gradient promises
CONTRACTION = 0.5  # their ρ


def backtracking(trials: int, first: float = 1.0) -> Iterator[float]:
    return (first * CONTRACTION**count for count in range(trials))
