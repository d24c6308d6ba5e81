"""subsolver="auto": the subsolver with the least predicted work, with others behind it."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from ...linalg.band import is_thin
from ...linalg.direct.factorization import KktFactorization
from ...linalg.krylov.reduced import ReducedCg
from ...linalg.krylov.schur import SchurCg
from ...linalg.preconditioners.periodic import opened
from ...linalg.structure.matching import has_own_pivots
from ...linalg.structure.split import Split
from ...linalg.structure.structure import FEW_CONSTRAINTS, Structure
from ...linalg.system import Accuracy, SaddleSolver, SaddleSystem
from ...linalg.work import DENSE_FLOP, SCALAR_FLOP
from ...nlp.optimality.point import Point
from ...nlp.optimality.status import Meter
from ...nlp.subproblem.subproblem import Fault, Inequalities, Step, Subproblem, SubproblemError, Subsolver
from ...vectors import Vector
from ..context import Context
from .direct import Direct
from .ipopt import IpoptSubsolver
from .saddle_point import SaddlePoint

SWEEPING = ("reduced-cg", "schur-cg")  # chosen where a factorization costs far more than they do
SMALL = 2000  # equations below which a factorization takes less time than looking for states and controls
SWEEPS = 3.5e-6  # the work of a typical solve by CG, for each state
BAND_FLOPS = 3.0  # times the squared width of the mesh: at most what a factorization takes for each state,
SEPARATOR_FLOPS = 100.0  # and times the width: at least what it takes, if the mesh is as wide as its band
ANALYSIS = 6e-6  # the work of predicting it exactly, for each state
DOUBTFUL = 120  # collocation makes the band of an ODE about this wide, but not its factors
INERTIA_WORTH = 2.0  # solves by CG, that a factorization may cost in a problem that is not convex
NETWORK = 20_000  # states up to which that is checked in any case, since a network is wide and fills in little
DISTRIBUTED, LOCAL = 0.5, 0.05  # controls for each state: all over the mesh, and on a part of it or its boundary
TRIES = 2  # failures after which an iterative subsolver is given up


class _WhileMild:
    """Declines an active set that holds states. Such a set settles slowly, and the barrier does better."""

    is_direct, takes_soft_constraints = False, True

    def __init__(
        self, solver: SaddleSolver, structure: Structure, on_concavity: Callable[[SaddleSystem], None]
    ) -> None:
        self._solver = solver
        self._structure = structure
        self._on_concavity = on_concavity

    def solve(self, system: SaddleSystem, top: Vector, bottom: Vector, accuracy: Accuracy) -> tuple[Vector, Vector]:
        problem = system.scaling.problem
        bounds = system.scaling.problem.bounds
        if not problem.has_kinks:  # only an active set gives their exact zeros
            self._structure.split_of(system)
        inequalities = np.count_nonzero(system.active & ~bounds.is_equation)
        if inequalities > FEW_CONSTRAINTS and not system.has_barrier:
            raise SubproblemError(Fault.UNSUITED, "many inequalities are active")
        try:
            return self._solver.solve(system, top, bottom, accuracy)
        except SubproblemError as error:
            if error.fault is Fault.UNBOUNDED:
                self._on_concavity(system)
            raise


class Automatic:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._factorization = KktFactorization()
        self._direct = SaddlePoint("kkt", self._factorization, Direct(self._factorization))
        self._ipopt = IpoptSubsolver(context)
        self._iterative: list[Subsolver] | None = None
        self._least_direct_work = 0.0
        self._has_state_bounds = False
        self._has_multigrid = False
        self._failures: Counter[str] = Counter()
        self.name = "auto"

    def inequalities(self, start: Point) -> Inequalities:
        """With bounds on the controls of a PDE, the active set settles in as few steps on any mesh."""
        iterative = self._chosen(start)
        self.name = (iterative or [self._direct])[0].name if self.name == "auto" else self.name
        is_hard = self._has_state_bounds and not start.has_convex_cost
        return Inequalities.ACTIVE_SET if iterative and not is_hard else Inequalities.BARRIER

    def solve(self, subproblem: Subproblem, meter: Meter) -> Step:
        self._meter = meter
        *fast, last = self._chain(subproblem)
        for subsolver in fast:
            try:
                step = subsolver.solve(subproblem, meter)
            except SubproblemError as error:
                self._failures[subsolver.name] += error.fault is Fault.UNSOLVED
                # A proximal term cures this more cheaply than the next subsolver would confirm it.
                if error.fault is Fault.UNBOUNDED and subproblem.safeguard.is_checked:
                    raise
            else:
                self._failures[subsolver.name] = 0
                self.name = subsolver.name
                return step
        self.name = last.name
        return last.solve(subproblem, meter)

    def _chain(self, subproblem: Subproblem) -> list[Subsolver]:
        safeguard = subproblem.safeguard
        chain = [each for each in self._chosen(subproblem.point) if self._failures[each.name] < TRIES]
        if safeguard.barrier is not None and not self._has_multigrid:
            chain = chain[-1:]  # reduced steps keep the constraints, which the filter needs near the limits
        if safeguard.barrier is None and safeguard.passes is not None:  # the barrier takes over if these fail
            return chain or [self._direct]
        return [*chain, self._direct, *([] if safeguard.is_checked else [self._ipopt])]

    def _chosen(self, start: Point) -> list[Subsolver]:
        if self._iterative is None:
            self._iterative = self._choose(start)
        return self._iterative

    def _choose(self, start: Point) -> list[Subsolver]:
        bounds = start.problem.bounds
        structure = self._context.structure
        if np.count_nonzero(bounds.is_equation) < SMALL:
            return []
        pattern = start.problem.constraints.pattern
        is_quick = has_own_pivots(pattern, start.jacobian.data)
        if not is_quick and is_thin(pattern.columns, start.problem.n + pattern.rows, sum(pattern.shape)):
            return []
        try:
            split = structure.split(start.jacobian, start.cost_hessian.diagonal())
        except SubproblemError:
            return []
        sharing = split.sharing if len(split.controls) > DOUBTFUL else 1.0  # so few only border the factors
        width = sharing * split.width
        flops = BAND_FLOPS * width**2
        if SCALAR_FLOP * flops > SWEEPS and (width < DOUBTFUL or self._may_be_network(split)):
            flops = min(flops, sharing**2 * split.kkt_flops)
        if SCALAR_FLOP * flops <= SWEEPS:
            return []
        self._least_direct_work = (DENSE_FLOP * SEPARATOR_FLOPS * width + ANALYSIS) * len(split.states)
        self._has_state_bounds = bounds.has_inequality_constraints or bool(
            np.isfinite([bounds.lower[split.states], bounds.upper[split.states]]).any()
        )
        solvers: dict[str, SaddleSolver] = {"reduced-cg": ReducedCg(structure, self._outbids)}
        if structure.is_stationary(split) and self._suits_complement(split):
            solvers = {"schur-cg": SchurCg(structure, self._outbids)} | solvers
            self._has_multigrid = split.is_three_dimensional
        return [SaddlePoint(name, _WhileMild(solver, structure, self._reconsider)) for name, solver in solvers.items()]

    def _suits_complement(self, split: Split) -> bool:
        """Under the barrier, sweeps would have to factor a whole period anew in each step."""
        share = len(split.controls) / len(split.states)
        return share >= DISTRIBUTED or (
            share >= LOCAL and self._has_state_bounds and opened(split.positions) is not None
        )

    def _may_be_network(self, split: Split) -> bool:
        """Wide time steps that hand their states on do fill in."""
        has_wide_steps = (
            split.is_three_dimensional and split.is_connected and not self._context.structure.is_stationary(split)
        )
        return len(split.states) < NETWORK and not has_wide_steps

    def _reconsider(self, system: SaddleSystem) -> None:
        """CG sees negative curvature only along its own directions, and a factorization all of it."""
        if self._is_factoring_cheaper(system, INERTIA_WORTH * SWEEPS * len(system.active)):
            self._iterative = []

    def _outbids(self, system: SaddleSystem, work: float) -> bool:
        """Under the barrier that holds for good, since CG only gets slower as μ falls."""
        is_cheaper = self._is_factoring_cheaper(system, work)
        if is_cheaper and system.has_barrier:
            self._iterative = []
        return is_cheaper

    def _is_factoring_cheaper(self, system: SaddleSystem, work: float) -> bool:
        """The factorization is analysed only once that could be so."""
        return work > self._least_direct_work and work > self._factorization.work(system, self._meter)
