"""The KSP of a linear or a nonlinear problem, which stays msdd's whatever a script sets."""

from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np

from msdd.assembly.form import FormSource
from msdd.attachment import attach_source
from msdd.kernels.base import Array
from msdd.petsc.database import ProblemOptions, warn_of
from msdd.petsc.kinds import ONE_CYCLE, default_krylov
from msdd.petsc.krylov import own_errors, set_krylov, watch_energy
from msdd.petsc.operator import is_symmetric
from msdd.petsc.pc import context_of
from msdd.solver.method import Method

_INDEFINITE = PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT


class OwnSolver:
    """Sets up a KSP that has no type yet, and keeps it fit to solve. Its methods are collective.

    Args:
        solver: The KSP, or a SNES that has it.
        source: What the preconditioner is built from.
        method: The parts of the preconditioner.
        options: The problem's.

    Attributes:
        preconditioner: The KSP's PC.
    """

    def __init__(
        self,
        solver: PETSc.KSP | PETSc.SNES,
        source: FormSource,
        method: Method | None,
        options: ProblemOptions,
    ) -> None:
        self._in_newton = isinstance(solver, PETSc.SNES)
        self._ksp = ksp = solver.getKSP() if self._in_newton else solver
        self._source, self._options = source, options
        with self.working():
            self._attach(method)
            self._chosen = PETSc.Options(ksp.getOptionsPrefix()).hasName("ksp_type")
            solver.setFromOptions()
            watch_energy(ksp)

    def _attach(self, method: Method | None) -> None:
        pc = attach_source(self._ksp, self._source, method, attached=self._in_newton)
        self.preconditioner, self._context = pc, pc.getPythonContext()
        self._context.lenient = self._in_newton

    @contextmanager
    def working(self) -> Iterator[None]:
        """Have the problem's options in force, and msdd's errors raised as they are."""
        with self._options.applied(), own_errors():
            yield

    @property
    def was_cut_short(self) -> bool:
        """Whether the last solve was, so that PETSc keeps its right-hand side locked."""
        return self._context.solving

    def restore(self) -> None:
        """Undo what a script or an interrupt has done to the KSP since the last solve."""
        ksp, comm = self._ksp, self._ksp.comm.tompi4py()
        method, aside = self._context.method, []
        if context_of(ksp) is not self._context:
            aside.append(f"the preconditioner {ksp.getPC().getType()}")
        if aside or self.was_cut_short:  # PETSc counts an interrupted PC as still in use
            self._attach(method)
        if ksp.getType() in ONE_CYCLE:
            aside.append("ksp_type preonly")
            set_krylov(ksp, default_krylov(method))
            ksp.setTolerances(max_it=PETSc.DETERMINE if ksp.getTolerances()[3] == 1 else None)
        try:
            ksp.getNormType()
        except PETSc.Error:  # the script has chosen a type that lacks the natural norm
            ksp.setNormType(PETSc.KSP.NormType.DEFAULT)
        if aside:
            warn_of(comm, " and ".join(aside))

    def expect(self, load: Array) -> None:
        """Have the next load's imbalance judged against this one, from which it is derived."""
        self._context.least_load = self._ksp.comm.tompi4py().allreduce(float(np.abs(load).sum()))

    def suit(self, operator: PETSc.Mat, *, symmetric: bool = True) -> None:
        """Take GMRES in place of the default CG, unless the operator is and stays `symmetric`."""
        if self._has_default_type() and not (symmetric and is_symmetric(operator)):
            set_krylov(self._ksp, default_krylov(self._context.method, symmetric=False))

    def turn_indefinite(self) -> bool:
        """Take MINRES if CG met an indefinite matrix in a direct solver's place. Say whether."""
        indefinite = self._ksp.getConvergedReason() == _INDEFINITE
        if turn := indefinite and self._options.direct and self._has_default_type():
            set_krylov(self._ksp, "minres" if self._context.method.cycle.linear else "fgmres")
        return turn

    def _has_default_type(self) -> bool:
        return not self._chosen and self._ksp.getType() == default_krylov(self._context.method)
