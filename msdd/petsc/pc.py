"""The context of PETSc's Python preconditioner: a thin layer over `Hierarchy`."""

import logging
import time
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache

from mpi4py import MPI
from petsc4py import PETSc

from threadpoolctl import ThreadpoolController

from msdd.coarse.spectral import slepc
from msdd.coarse.spectral.eigensolvers import Slepc
from msdd.decomposition.discretisation import Discretisation, Geometry
from msdd.errors import InputError, MsddError
from msdd.parallel.exchange import all_or_none
from msdd.petsc.compilation import announcing_compilation
from msdd.petsc.options import PREFIX, with_options
from msdd.petsc.system import System
from msdd.solver.hierarchy import Hierarchy
from msdd.solver.method import Method
from msdd.solver.report import Report
from msdd.solver.updates import Keep, Rebuild, Refresh, Update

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
        ksp: The solver that this is made for.
        nested: Whether the right-hand sides may be the residuals of an outer iteration.
    """

    def __init__(self, source: Source, method: Method, ksp: PETSc.KSP, *, nested: bool) -> None:
        self.source, self.method, self.nested = source, method, nested
        self.hierarchy: Hierarchy | None = None
        self._report: Report | None = None
        self._unreported_setup = 0.0
        self._residuals: list[float] = []
        self._system: System | None = None
        self._largest_load = 0.0
        self._during_solve = ExitStack()
        self.solving = False  # stays true after a solve that was cut short
        self._refusal: Exception | None = None
        self._ksp = weakref.ref(ksp)
        self._lanczos_room: int | None = None
        self._prepared: tuple[Update, float] | None = None  # what `prepare` did, and its seconds

    @property
    def system(self) -> System:
        """The hierarchy with the KSP's matrices."""
        if self._system is None:
            raise MsddError("the preconditioner is not set up, since its last set-up failed")
        return self._system

    @property
    def report(self) -> Report:
        """The levels, and how the last solve went."""
        if self._report is None:
            raise MsddError("there is no report yet: solve first, or call the KSP's setUp()")
        return self._report

    def setFromOptions(self, pc: PETSc.PC) -> None:
        """Read the options `pc_msdd_*`."""
        options = PETSc.Options((pc.getOptionsPrefix() or "") + PREFIX)
        given = {name.lower(): options.getString(name, "") for name in options.getAll()}
        self.method = with_options(self.method, given)

    def prepare(self, pc: PETSc.PC, on_asymmetry: Callable[[], None]) -> Hierarchy:
        """Do the next `setUp`'s work now, so that its finest matrix can become the KSP's."""
        start = time.perf_counter()
        self._prepared = None
        hierarchy, update = self._update(pc, on_asymmetry)
        self._prepared = update, time.perf_counter() - start
        return hierarchy

    def setUp(self, pc: PETSc.PC) -> None:
        """Build or update the hierarchy. PETSc calls this whenever the matrix has changed."""
        start, comm = time.perf_counter(), pc.comm.tompi4py()
        operator, matrix = pc.getOperators()
        if ksp := self._ksp():
            self._guard_lanczos(ksp)
        prepared, self._prepared = self._prepared, None
        if prepared is not None and self.hierarchy is not None:
            hierarchy, update, start = self.hierarchy, prepared[0], start - prepared[1]
        else:
            hierarchy, update = self._update(pc, lambda: None)
        with all_or_none(comm):
            self._system = System(hierarchy, operator, matrix)
        warnings = hierarchy.warnings
        if not (prepared or update == Keep() or self._system.is_of_the_form(matrix)):
            warnings += (
                "the KSP's matrix is not the one of the form and bcs, which may cost iterations",
            )
        self._setup_warnings = warnings
        self._unreported_setup = comm.allreduce(time.perf_counter() - start, op=MPI.MAX)
        self._report = Report(
            method=hierarchy.summary(),
            levels=hierarchy.reports,
            memory_bytes=hierarchy.nbytes,
            setup_seconds=self._unreported_setup,
            phase_seconds=hierarchy.seconds,
            update=type(update).__name__.lower(),
            null_space_dimension=self._system.null_space_dimension,
            warnings=warnings,
            gamma=hierarchy.indicators.get("gamma"),
            pi=hierarchy.indicators.get("pi"),
        )

    def _update(self, pc: PETSc.PC, on_asymmetry: Callable[[], None]) -> tuple[Hierarchy, Update]:
        """The hierarchy for the form as it is now, and what it took."""
        comm, matrix = pc.comm.tompi4py(), pc.getOperators()[1]
        _log.debug("setting up on %s unknowns", f"{matrix.getSize()[0]:,}")
        self._system = None
        with (
            all_or_none(comm),
            _blas().limit(limits=1, user_api="blas"),
            announcing_compilation(comm),
        ):
            hierarchy, update = self._coarsen(pc, matrix, on_asymmetry)
            if update != Keep():
                hierarchy.factorise()
        self.hierarchy = hierarchy
        return hierarchy, update

    def _coarsen(
        self, pc: PETSc.PC, matrix: PETSc.Mat, on_asymmetry: Callable[[], None]
    ) -> tuple[Hierarchy, Update]:
        """The part of an update that needs the form."""
        problem, geometry = self.source()
        problem = replace(problem, on_asymmetry=on_asymmetry)
        space, hierarchy, update = problem.space, self.hierarchy, self.method.update
        if space.comm.allreduce(matrix.getLocalSize()[0] != space.dofs.owned, op=MPI.LOR):
            raise InputError(
                f"the KSP's matrix ({matrix.getSize()[0]} rows) is not laid out like the form's "
                f"function space ({space.dofs.total} dofs)"
            )
        if hierarchy is None or update == Rebuild() or not hierarchy.fits(problem):
            hierarchy, update = None, Rebuild()
            self.reset(pc)
            hierarchy = Hierarchy(problem, geometry, self.method, pc.getOptionsPrefix() or "")
        elif update == Refresh():
            self.hierarchy = None  # until it is whole again
            hierarchy.refresh(problem)
        return hierarchy, update

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """One cycle."""
        with all_or_none(pc.comm.tompi4py()):
            x.array_w[:] = 0.0 if self._refusal else self.system.precondition(b.array_r)

    applyTranspose = apply

    def preSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Reduce the system. An error waits for `postSolve`, which PETSc counts against this."""
        self._refusal, self.solving = None, True
        self._during_solve.enter_context(_blas().limit(limits=1, user_api="blas"))
        try:
            with all_or_none(pc.comm.tompi4py()):
                self._begin(pc, ksp, b, x)
        except Exception as error:  # noqa: BLE001
            self._refusal, self._most = error, ksp.getTolerances()[3]
            ksp.setTolerances(max_it=0)

    def _guard_lanczos(self, ksp: PETSc.KSP) -> None:
        """CG sizes its Lanczos arrays once, by `max_it`, and would write past their end."""
        most = ksp.getTolerances()[3]
        self._lanczos_room = most if self._lanczos_room is None else self._lanczos_room
        if most > self._lanczos_room:
            ksp.setComputeSingularValues(False)

    def _begin(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._guard_lanczos(ksp)
        check_flexible(ksp, self.method)
        pc.setUp()  # after a change to the matrix alone, PETSc would wait until the first apply
        self._residuals = []
        # A monitor would make a method that takes no norms compute them.
        if ksp.getNormType() != PETSc.KSP.NormType.NONE and not any(
            monitor is _monitor for monitor, *_ in ksp.getMonitor() or ()
        ):
            ksp.setMonitor(_monitor)
        self._started = time.perf_counter()
        load = b.norm(PETSc.NormType.N1)
        # The last residuals of a Newton method are all rounding, so the first sets their scale.
        scale = self._largest_load if load < 1e-6 * self._largest_load and self.nested else load
        self._largest_load = max(self._largest_load, load)
        self.system.reduce(
            pc.getOperators()[0], b, x if ksp.getInitialGuessNonzero() else None, scale
        )

    def note_residual(self, iteration: int, norm: float) -> None:
        """Keep the norm for the report. A restart gives that of one iteration twice."""
        self._residuals[iteration:] = [norm]
        _log.debug("iteration %d, residual %.0e", iteration, norm / (self._residuals[0] or 1.0))

    def postSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Restore the system, and note how the solve went."""
        self._during_solve.close()
        self.solving = False
        if refusal := self._refusal:
            self._refusal = None
            ksp.setTolerances(max_it=self._most)
            raise refusal
        warnings, error, rtol = list(self._setup_warnings), 0.0, ksp.getTolerances()[0]
        natural = ksp.getNormType() == PETSc.KSP.NormType.NATURAL
        if natural and ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_RTOL:
            error = self.system.rounding_error(pc.getOperators()[0], b.array_r, x.array_r, rtol)
        self.system.restore(b, x)
        elapsed = time.perf_counter() - self._started
        limited = error > 100 * rtol
        if limited:
            warnings.append(
                f"the error is about {error:.0e} in the energy norm, though the tolerance is "
                f"{rtol:.0e}: at this contrast, rounding limits the accuracy"
            )
        for name, solver in self.hierarchy.direct.items() if self.hierarchy else ():
            if solver.capped:
                warnings.append(f"the {name} solve did not converge")
            solver.capped = False
        self._report = replace(
            self.report,
            setup_seconds=self._unreported_setup,
            update=self.report.update if self._unreported_setup else "none",
            warnings=tuple(warnings),
            rounding_error=error if limited else None,
            converged=ksp.getConvergedReason() > 0,
            iterations=ksp.getIterationNumber(),
            condition=_condition(ksp),
            residuals=tuple(self._residuals),
            solve_seconds=pc.comm.tompi4py().allreduce(elapsed, op=MPI.MAX),
        )
        self._unreported_setup = 0.0

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """Show the report, and the inner solvers."""
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        text = str(self._report) if self._report else f"msdd: {self.method.summary()}, not set up"
        for line in text.splitlines():
            viewer.printfASCII(f"{line}\n")
        for name, solver in self.hierarchy.direct.items() if self.hierarchy else ():
            viewer.printfASCII(f"{name} solve:\n")
            viewer.pushASCIITab()
            solver.view(viewer)
            viewer.popASCIITab()
        if getattr(self.method.coarse_space, "eigensolver", None) == Slepc():
            slepc.view((pc.getOptionsPrefix() or "") + "msdd_", viewer)

    def reset(self, pc: PETSc.PC) -> None:
        """Free the hierarchy."""
        if self.hierarchy is not None:
            self.hierarchy.destroy()
        self.hierarchy = self._system = None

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


def _condition(ksp: PETSc.KSP) -> float | None:
    """The Lanczos estimate, where the Krylov method has made one."""
    if not ksp.getComputeSingularValues() or ksp.getIterationNumber() == 0:
        return None
    largest, smallest = ksp.computeExtremeSingularValues()
    return float(largest / smallest) if smallest > 0 else None
