"""Making msdd the preconditioner of a KSP."""

from petsc4py import PETSc

from msdd.errors import InputError
from msdd.petsc import garbage
from msdd.petsc.krylov import choose_krylov
from msdd.petsc.pc import Schwarz, Source
from msdd.solver.method import Method
from msdd.solver.report import Report


class Attached(PETSc.PC):
    """A PETSc PC that is msdd."""

    @property
    def report(self) -> Report:
        """The levels, and how the last solve went."""
        return self.getPythonContext().report

    @property
    def method(self) -> Method:
        """The parts in use, after the PETSc options have changed them."""
        return self.getPythonContext().method


def install(
    pc: Attached, ksp: PETSc.KSP, source: Source, method: Method | None, *, attached: bool = True
) -> None:
    """Create a PC for the elements of a source, read its options, and give it to a KSP."""
    if not isinstance(method, Method | None):
        raise InputError(f"method must be a msdd.Method, not {method!r}")
    garbage.collect(ksp.comm)
    pc.createPython(Schwarz(source, method or Method(), ksp, attached=attached), ksp.comm)
    garbage.watch(ksp.comm, pc.getPythonContext())
    pc.setOptionsPrefix(ksp.getOptionsPrefix())
    pc.getPythonContext().setFromOptions(pc)
    operator, matrix = ksp.getOperators()
    if operator.getType() is not None:
        pc.setOperators(operator, matrix)
    ksp.setPC(pc)
    choose_krylov(ksp, pc.method)
