"""The set-up: coarsen level by level, then factorise what the cycle solves with."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from msdd.coarse.partitions import Cubic, Linear, Partition
from msdd.coarse.spaces import Basis
from msdd.decomposition.agglomerates import agglomerate
from msdd.decomposition.colouring import colour
from msdd.decomposition.decomposed import Decomposed
from msdd.decomposition.discretisation import Discretisation, Geometry, Space
from msdd.decomposition.matrix import Matrix
from msdd.decomposition.patches import Plan
from msdd.solver.coarsest import Coarsest
from msdd.solver.level import Level, Subdomains
from msdd.solver.method import Method
from msdd.solver.report import LevelReport, ModeCounts
from msdd.solver.timer import Timer

#: Rounding errors of assembled and of Galerkin matrices, relative to their diagonals.
FINE_ROUNDING, COARSE_ROUNDING = 1e-15, 1e-14


def partition_of(method: Method, geometry: Geometry) -> Partition:
    """The method's partition of unity, or the one that suits the form."""
    return method.partition or (Cubic() if geometry.fourth_order else Linear())


def decompose(
    problem: Discretisation, plan: Plan, partition: Partition, rounding: float, timer: Timer
) -> Decomposed:
    """Cover a level with patches, and sum its element matrices."""
    with timer.phase("patches"):
        cover = plan.cover(problem, partition.profile)
    with timer.phase("matrices"):
        agglomerates = agglomerate(problem, cover.weights)
        return Decomposed(problem, plan, cover, agglomerates, agglomerates.assemble(), rounding)


@dataclass(frozen=True)
class _Coarsened:
    """What is left of a level's set-up once the next level exists."""

    space: Space
    A: Matrix
    basis: Basis | None
    subdomains: Subdomains
    rounding: float
    report: LevelReport


class Hierarchy:
    """The levels of a preconditioner. Building and destroying it are collective."""

    def __init__(
        self, problem: Discretisation, geometry: Geometry, method: Method, prefix: str
    ) -> None:
        comm, timer = problem.space.comm, Timer()
        self._method, self._prefix, self._timer = method, prefix, timer
        self._partition = partition_of(method, geometry)
        with timer.phase("patches"):
            plan: Plan = method.patches.plan(comm, geometry)
        steps: list[_Coarsened] = []
        remaining: Discretisation | None = problem
        while remaining is not None and (not steps or self._goes_on(remaining.space, steps)):
            step, remaining = self._coarsen(remaining, plan, len(steps))
            steps.append(step)
            plan = plan.coarser()
        reports = [step.report for step in steps]
        self.coarsest: Coarsest | None = None
        if remaining is not None:
            with timer.phase("matrices"):
                A = agglomerate(remaining, None).assemble()
            reports.append(_level_report(remaining.space, A))
            space, remaining = remaining.space, None  # frees the agglomerate matrices
        else:
            space = None

        with timer.phase("smoothers"):
            self.levels = [
                Level(s.space, s.A, s.basis.R if s.basis else None, s.subdomains, s.rounding)
                for s in steps
            ]
        if space is not None:
            with timer.phase("coarsest"):
                self.coarsest = Coarsest(space, A, COARSE_ROUNDING, prefix)
        self.apply = method.cycle.preconditioner(
            self.levels, self.coarsest.solve if self.coarsest else None
        )

        for k, level in enumerate(self.levels):
            reports[k] = replace(reports[k], largest_subdomain=int(level.largest_subdomain))
        self.reports = (replace(reports[0], dofs=problem.space.dofs.total), *reports[1:])
        self.warnings = tuple(
            f"level {k}: {warning}"
            for k, step in enumerate(steps)
            for warning in (step.basis.warnings if step.basis else ())
        )
        held = sum(level.nbytes for level in self.levels)
        self.nbytes = comm.allreduce(int(held + (self.coarsest.nbytes if self.coarsest else 0)))
        self.seconds = timer.seconds(comm)

    def _goes_on(self, space: Space, steps: list[_Coarsened]) -> bool:
        """Whether to coarsen a level further, rather than solve on it directly."""
        return len(steps) + 1 < (self._method.levels or 2)

    def _coarsen(
        self, problem: Discretisation, plan: Plan, depth: int
    ) -> tuple[_Coarsened, Discretisation | None]:
        """One step: the patches and basis of a level, and from them the next level."""
        method, timer = self._method, self._timer
        rounding = COARSE_ROUNDING if depth else FINE_ROUNDING
        level = decompose(problem, plan, self._partition, rounding, timer)
        cover, agglomerates = level.cover, level.agglomerates
        basis = following = colours = None
        if method.levels != 1:
            with timer.phase("partition"):
                xi = self._partition.weights(level)
            with timer.phase("coarse space"):
                basis = method.coarse_space.basis(level, xi, self._prefix)
        if basis is not None:
            with timer.phase("matrices"):
                elements = agglomerates.projected(basis.R.transposed())
            following = Discretisation(basis.space, agglomerates.classes, (elements,))
        if method.cycle.coloured:
            with timer.phase("smoothers"):
                colours = colour(
                    cover.patches, agglomerates.classes, agglomerates.sides, cover.priority
                )
        subdomains = Subdomains(cover.weights, colours, cover.node_key)
        report = replace(
            _level_report(level.space, level.A),
            patches=cover.patches.total,
            decomposition=str(plan),
            modes=_mode_counts(basis.space) if basis else None,
            least_left_out=basis.least_left_out if basis else None,
        )
        return _Coarsened(level.space, level.A, basis, subdomains, rounding, report), following

    def destroy(self) -> None:
        """Free the PETSc objects."""
        if self.coarsest is not None:
            self.coarsest.destroy()


def _level_report(space: Space, A: Matrix) -> LevelReport:
    comm = space.comm
    return LevelReport(
        dofs=space.free_dofs(),
        nonzeros=comm.allreduce(int(np.diff(A.stored.indptr)[~space.fixed].sum())),
        ranks=comm.allreduce(int(space.dofs.owned > 0)),
    )


def _mode_counts(coarse: Space) -> ModeCounts:
    comm = coarse.comm
    counts = np.bincount(coarse.node_of_dof[~coarse.fixed], minlength=coarse.nodes.owned)
    return ModeCounts(
        least=comm.allreduce(int(counts.min(initial=coarse.dofs.total)), op=MPI.MIN),
        mean=coarse.free_dofs() / max(coarse.nodes.total, 1),
        most=comm.allreduce(int(counts.max(initial=0)), op=MPI.MAX),
    )
