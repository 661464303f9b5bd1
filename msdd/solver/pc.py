"""The context of PETSc's Python preconditioner: a thin layer over `Hierarchy`."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from threadpoolctl import ThreadpoolController

from msdd.decomposition.discretisation import Discretisation, Geometry
from msdd.errors import InputError, MsddError
from msdd.kernels.base import Array
from msdd.solver.compilation import announcing_compilation
from msdd.solver.hierarchy import Hierarchy
from msdd.solver.method import Method
from msdd.solver.options import PREFIX, with_options
from msdd.solver.report import Report
from msdd.solver.updates import Keep, Rebuild, Refresh

_log = logging.getLogger("msdd")

_FLEXIBLE = {
    "fcg",
    "pipefcg",
    "fgmres",
    "pipefgmres",
    "gcr",
    "pipegcr",
    "fbcgs",
    "richardson",
    "preonly",
}

type Source = Callable[[], tuple[Discretisation, Geometry]]


class Schwarz:
    """The methods that PETSc calls.

    Args:
        source: Gives the finest level, with the form's coefficients as they are at that moment.
        method: The parts, before any PETSc option changes them.
    """

    def __init__(self, source: Source, method: Method) -> None:
        self.source, self.method = source, method
        self.hierarchy: Hierarchy | None = None
        self._report: Report | None = None
        self._unreported_setup = 0.0
        self._residuals: list[float] = []
        self._lifting: tuple[Array, Array] | None = None

    @property
    def report(self) -> Report:
        """The levels, and how the last solve went."""
        if self._report is None:
            raise MsddError("there is no report yet: solve first, or call the KSP's setUp()")
        return self._report

    def energy(self, iterate: PETSc.Vec) -> float:
        """During a solve, `sqrt(a(u, u))` for an iterate with its Dirichlet values put back."""
        assert self.hierarchy is not None
        level = self.hierarchy.levels[0]
        u = iterate.array_r + (0.0 if self._lifting is None else self._lifting[0])
        return max(level.dot(u, level.times(level.spread(u))), 0.0) ** 0.5

    def natural_norm(self, b: PETSc.Vec) -> float:
        """`sqrt(b' B b)`, where `B` is the preconditioner."""
        assert self.hierarchy is not None
        return abs(self.hierarchy.levels[0].dot(b.array_r, self.hierarchy.apply(b.array_r))) ** 0.5

    def setFromOptions(self, pc: PETSc.PC) -> None:
        """Read the options `pc_msdd_*`."""
        options = PETSc.Options((pc.getOptionsPrefix() or "") + PREFIX)
        given = {name.lower(): options.getString(name, "") for name in options.getAll()}
        self.method = with_options(self.method, given)

    def setUp(self, pc: PETSc.PC) -> None:
        """Build or update the hierarchy. PETSc calls this whenever the matrix has changed."""
        start = time.perf_counter()
        _log.debug("setting up on %s unknowns", f"{pc.getOperators()[1].getSize()[0]:,}")
        matrix, comm = pc.getOperators()[1], pc.comm.tompi4py()
        with _blas().limit(limits=1, user_api="blas"), announcing_compilation(comm):
            problem, geometry = self.source()
            space = problem.space
            if comm.allreduce(matrix.getLocalSize()[0] != space.dofs.owned, op=MPI.LOR):
                raise InputError(
                    f"the KSP's matrix ({matrix.getSize()[0]} rows) is not laid out like the "
                    f"form's function space ({space.dofs.total} dofs)"
                )
            hierarchy, update = self.hierarchy, self.method.update
            if hierarchy is None or update == Rebuild() or not hierarchy.fits(problem):
                hierarchy, update = None, Rebuild()
                self.reset(pc)
                prefix = pc.getOptionsPrefix() or ""
                hierarchy = self.hierarchy = Hierarchy(problem, geometry, self.method, prefix)
            elif update == Refresh():
                self.hierarchy = None  # until it is whole again
                hierarchy.refresh(problem)
                self.hierarchy = hierarchy
        self._fixed = np.flatnonzero(space.fixed)
        self._fixed_diagonal = diagonal_of(matrix)[self._fixed]
        warnings = (*hierarchy.warnings, *(() if update == Keep() else self._compare(matrix)))
        self._unreported_setup = comm.allreduce(time.perf_counter() - start, op=MPI.MAX)
        self._report = Report(
            method=hierarchy.method.summary(),
            levels=hierarchy.reports,
            memory_bytes=hierarchy.nbytes,
            setup_seconds=self._unreported_setup,
            phase_seconds=hierarchy.seconds,
            update=type(update).__name__.lower(),
            warnings=warnings,
            gamma=hierarchy.indicators.get("gamma"),
            pi=hierarchy.indicators.get("pi"),
        )

    def _compare(self, matrix: PETSc.Mat) -> list[str]:
        """A warning if the KSP's matrix is not that of the form and the boundary conditions."""
        assert self.hierarchy is not None
        level = self.hierarchy.levels[0]
        free, scale = ~level.space.fixed, np.abs(diagonal_of(matrix)) ** -0.5
        probe = np.random.default_rng(level.space.comm.rank).standard_normal(level.owned)
        probe *= free * scale
        difference = free * scale * (product(matrix, probe) - level.times(level.spread(probe)))
        if level.dot(difference, difference) <= 1e-12 * level.space.dofs.total:
            return []
        return ["the KSP's matrix is not the one of the form and bcs, so convergence may be slow"]

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """One cycle."""
        assert self.hierarchy is not None
        rhs = b.array_r
        solution = self.hierarchy.apply(rhs)
        solution[self._fixed] = rhs[self._fixed] / self._fixed_diagonal
        x.array_w[:] = solution

    applyTranspose = apply

    def preSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Take the Dirichlet values out of the system.

        Their rows have a diagonal of one whatever the form's units, so they could swamp the
        residual's norm and stop the iteration early.
        """
        check_flexible(ksp, self.method)
        self._residuals = []
        # A monitor would make a method that takes no norms compute them.
        if ksp.getNormType() != PETSc.KSP.NormType.NONE and not any(
            monitor is _monitor for monitor, *_ in ksp.getMonitor() or ()
        ):
            ksp.setMonitor(_monitor)
        self._started = time.perf_counter()
        self._lifting = None
        values = np.zeros(b.getLocalSize())
        values[self._fixed] = b.array_r[self._fixed] / self._fixed_diagonal
        if pc.comm.tompi4py().allreduce(bool(values.any()), op=MPI.LOR):
            self._lifting = values, b.array_r.copy()
            b.array_w[:] = self._lifting[1] - product(pc.getOperators()[0], values)
        if ksp.getInitialGuessNonzero():
            x.array_w[self._fixed] = 0.0

    def note_residual(self, iteration: int, norm: float) -> None:
        """Keep the norm for the report. A restart gives that of one iteration twice."""
        self._residuals[iteration:] = [norm]
        _log.debug("iteration %d, residual %.0e", iteration, norm / (self._residuals[0] or 1.0))

    def postSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Put the Dirichlet values back, and note how the solve went."""
        if self._lifting is not None:
            x.array_w[:] = x.array_r + self._lifting[0]
            b.array_w[:] = self._lifting[1]
            self._lifting = None
        elapsed = time.perf_counter() - self._started
        warnings = self.report.warnings
        for name, solver in self.hierarchy.direct.items() if self.hierarchy else ():
            if solver.capped:
                warnings = tuple(dict.fromkeys([*warnings, f"the {name} solve did not converge"]))
        self._report = replace(
            self.report,
            setup_seconds=self._unreported_setup,
            update=self.report.update if self._unreported_setup else "none",
            warnings=warnings,
            converged=ksp.getConvergedReason() > 0,
            iterations=ksp.getIterationNumber(),
            condition=_condition(ksp),
            residuals=tuple(self._residuals),
            solve_seconds=pc.comm.tompi4py().allreduce(elapsed, op=MPI.MAX),
        )
        self._unreported_setup = 0.0

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """Show the report, and the KSPs of the direct solves."""
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        text = str(self._report) if self._report else f"msdd: {self.method.summary()}, not set up"
        for line in text.splitlines():
            viewer.printfASCII(f"{line}\n")
        for name, solver in self.hierarchy.direct.items() if self.hierarchy else ():
            if solver.ksp is not None:
                viewer.printfASCII(f"{name} solve:\n")
                viewer.pushASCIITab()
                solver.ksp.view(viewer)
                viewer.popASCIITab()

    def reset(self, pc: PETSc.PC) -> None:
        """Free the hierarchy."""
        if self.hierarchy is not None:
            self.hierarchy.destroy()
            self.hierarchy = None

    destroy = reset


def _monitor(ksp: PETSc.KSP, iteration: int, norm: float) -> None:
    pc = ksp.getPC()
    if pc.getType() == PETSc.PC.Type.PYTHON and isinstance(pc.getPythonContext(), Schwarz):
        pc.getPythonContext().note_residual(iteration, norm)


@cache
def _blas() -> ThreadpoolController:
    """The BLAS libraries, whose own threads would fight ranks and kernels."""
    return ThreadpoolController()


def check_flexible(ksp: PETSc.KSP, method: Method) -> None:
    """Refuse a Krylov method that needs a linear preconditioner, if the cycle is not one."""
    kind = ksp.getType()
    if not method.cycle.linear and kind not in _FLEXIBLE:
        raise InputError(
            f"the {type(method.cycle).__name__} cycle changes from one iteration to the next, "
            f"which ksp_type {kind} cannot take. Use fcg, or the linear W cycle"
        )


def diagonal_of(matrix: PETSc.Mat) -> Array:
    """The owned part of a matrix's diagonal, with ones in place of zeros."""
    vector = matrix.getDiagonal()
    diagonal = np.where(vector.array_r == 0, 1.0, vector.array_r)
    vector.destroy()
    return diagonal


def product(matrix: PETSc.Mat, values: Array) -> Array:
    """A matrix times a vector, on their owned parts."""
    x, y = matrix.createVecs()
    x.array_w[:] = values
    matrix.mult(x, y)
    result = y.array_r.copy()
    x.destroy()
    y.destroy()
    return result


def _condition(ksp: PETSc.KSP) -> float | None:
    """The Lanczos estimate, where the Krylov method has made one."""
    if not ksp.getComputeSingularValues() or ksp.getIterationNumber() == 0:
        return None
    largest, smallest = ksp.computeExtremeSingularValues()
    return float(largest / smallest) if smallest > 0 else None
