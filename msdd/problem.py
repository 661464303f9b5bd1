"""`attach` and `LinearProblem`: where the DOLFINx side meets the algebraic side."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import dolfinx.fem.petsc
import ufl
from dolfinx import fem

from msdd.assembly.flags import with_fast_flags
from msdd.assembly.form import check_form, check_petsc, discretise
from msdd.errors import InputError
from msdd.form_matrix import FormMatrix, empty_matrix
from msdd.parallel.exchange import all_or_none
from msdd.petsc import garbage
from msdd.petsc.krylov import choose_krylov, raise_unless_converged, watch_energy
from msdd.petsc.pc import Schwarz
from msdd.preconditioner import Preconditioner
from msdd.solver.method import Method
from msdd.solver.report import Report


def attach(
    ksp: PETSc.KSP,
    a: ufl.Form | fem.Form,
    bcs: Sequence[fem.DirichletBC] | None = None,
    *,
    method: Method | None = None,
) -> Preconditioner:
    """Make msdd the preconditioner of a KSP whose matrix is that of `a` and `bcs`.

    The options `pc_msdd_*` under the KSP's prefix are read at once, and again by the KSP's
    `setFromOptions`. A KSP that has no type yet becomes CG with the natural norm, and with a
    relative tolerance of 1e-8 unless it was given one. The set-up runs when PETSc asks for it,
    with the form's coefficients as they are then.

    Args:
        ksp: Any KSP: your own, a SNES's, or that of a field-split block.
        a: A symmetric positive definite bilinear form, in UFL or compiled.
        bcs: The Dirichlet conditions that the matrix is assembled with.
        method: The parts of the preconditioner. Options take precedence over it.
    """
    compiled = _compiled(a)
    check_form(compiled)
    return _attach(ksp, a, compiled, list(bcs or []), method, nested=True)


def _attach(
    ksp: PETSc.KSP,
    a: Any,
    compiled: fem.Form,
    bcs: Sequence[Any],
    method: Method | None,
    *,
    nested: bool,
) -> Preconditioner:
    if not isinstance(method, Method | None):
        raise InputError(f"method must be a msdd.Method, not {method!r}")
    garbage.collect(ksp.comm)
    source = partial(discretise, compiled, bcs)
    pc = Preconditioner()
    pc.createPython(Schwarz(source, method or Method(), ksp, nested=nested), ksp.comm)
    garbage.watch(ksp.comm, pc.getPythonContext())
    pc.setOptionsPrefix(ksp.getOptionsPrefix())
    pc.getPythonContext().setFromOptions(pc)
    if isinstance(a, ufl.Form):
        pc._space = a.arguments()[0].ufl_function_space()
    operator, matrix = ksp.getOperators()
    if operator.getType() is not None:
        pc.setOperators(operator, matrix)
    ksp.setPC(pc)
    choose_krylov(ksp, pc.method)
    return pc


def _compiled(form: Any, **options: Any) -> fem.Form:
    check_petsc()
    options["jit_options"] = with_fast_flags(options.get("jit_options"))
    return fem.form(form, dtype=PETSc.ScalarType, **options)


def _linear(L: Any) -> fem.Form:
    if not isinstance(L, fem.Form) or L.rank != 1:
        raise InputError("L must be one linear form, with a test function only")
    return L


class LinearProblem:
    """Solves `a(u, v) = L(v)` for a symmetric positive definite `a`, like DOLFINx's class.

    Args:
        a: The bilinear form.
        L: The linear form.
        petsc_options_prefix: The prefix of the KSP's options.
        bcs: Dirichlet conditions.
        u: Where the solution goes. By default a new function.
        method: The parts of the preconditioner. Options take precedence over it.
        petsc_options: Options for the KSP and for msdd, without the prefix. They take precedence
            over the command line.
        form_compiler_options: For FFCx.
        jit_options: For the compilation of its code.
        entity_maps: For coefficients that live on other meshes.

    Attributes:
        solver: The KSP. It may outlive the problem.
        preconditioner: Its PC.
    """

    def __init__(
        self,
        a: ufl.Form,
        L: ufl.Form,
        *,
        petsc_options_prefix: str,
        bcs: Sequence[fem.DirichletBC] | None = None,
        u: fem.Function | None = None,
        method: Method | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        form_compiler_options: dict[str, Any] | None = None,
        jit_options: dict[str, Any] | None = None,
        entity_maps: Sequence[Any] | None = None,
    ) -> None:
        self._form_options = options = {
            "form_compiler_options": form_compiler_options,
            "jit_options": jit_options,
            "entity_maps": entity_maps,
        }
        self.a, self.L = _compiled(a, **options), _linear(_compiled(L, **options))
        check_form(self.a)
        self._a, self._bcs = a, list(bcs or [])
        self.u = fem.Function(a.arguments()[0].ufl_function_space()) if u is None else u
        self.A = empty_matrix(self.a)
        self._matrix = FormMatrix(self.A, self.a, self._bcs)
        self.b = dolfinx.fem.petsc.create_vector(self.u.function_space)
        self.x = self.b.duplicate()
        self._options = {petsc_options_prefix + k: v for k, v in (petsc_options or {}).items()}

        self.solver = PETSc.KSP().create(self.A.comm)
        garbage.watch(self.A.comm, self.A, self.solver)
        garbage.watch(self.b.comm, self.b, self.x)
        self.solver.setOptionsPrefix(petsc_options_prefix)
        self.solver.setOperators(self.A)
        with _options_set(self._options), _own_errors():
            self.preconditioner = _attach(self.solver, a, self.a, self._bcs, method, nested=False)
            self.solver.setFromOptions()
            if self.solver.getPC().getType() != PETSc.PC.Type.PYTHON:
                raise InputError("pc_type would replace msdd; use DOLFINx's LinearProblem for that")
            watch_energy(self.solver)

    @property
    def bcs(self) -> list[fem.DirichletBC]:
        """The Dirichlet conditions."""
        return self._bcs

    @bcs.setter
    def bcs(self, bcs: Sequence[fem.DirichletBC] | None) -> None:
        self._bcs[:] = bcs or []

    @property
    def report(self) -> Report:
        """The levels, and how the last solve went."""
        return self.preconditioner.report

    def solve(self) -> fem.Function:
        """Solve, and return `u`. The set-up is repeated only if the matrix has changed.

        Raises:
            ConvergenceError: If the Krylov method fails. `u` is then left as it was.
        """
        with all_or_none(self.a.mesh.comm):
            self._assemble_matrix()
            return self._solve(self.L, self.u)

    def solve_many(self, loads: Iterable[ufl.Form | fem.Form]) -> list[fem.Function]:
        """Solve for several linear forms in place of `L`, with one set-up and the same `bcs`.

        Returns a new function for each. The report is that of the last.
        """
        forms = [_linear(_compiled(L, **self._form_options)) for L in loads]
        with all_or_none(self.a.mesh.comm):
            self._assemble_matrix()
            return [self._solve(L, fem.Function(self.u.function_space)) for L in forms]

    def _solve(self, L: fem.Form, u: fem.Function) -> fem.Function:
        self._assemble_vector(L)
        with _options_set(self._options), _own_errors():
            self.solver.solve(self.b, self.x)
        raise_unless_converged(self.solver, self.report)
        u.x.array[: self.x.getLocalSize()] = self.x.array_r
        u.x.scatter_forward()
        return u

    def _recover(self) -> None:
        """After a solve that was cut short, PETSc keeps `b` locked and counts the PC as in use."""
        method, self.b = self.preconditioner.method, self.b.duplicate()
        garbage.watch(self.b.comm, self.b)
        self.preconditioner = _attach(self.solver, self._a, self.a, self._bcs, method, nested=False)

    def _assemble_matrix(self) -> None:
        if self.preconditioner.getPythonContext().solving:
            self._recover()
        with _options_set(self._options):
            self._matrix.update(self.preconditioner)

    def _assemble_vector(self, L: fem.Form) -> None:
        with self.b.localForm() as local:
            local.set(0.0)
        dolfinx.fem.petsc.assemble_vector(self.b, L)
        dolfinx.fem.petsc.apply_lifting(self.b, [self.a], bcs=[self.bcs])
        self.b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        dolfinx.fem.petsc.set_bc(self.b, self.bcs)


@contextmanager
def _options_set(options: Mapping[str, Any]) -> Iterator[None]:
    """Put options into PETSc's database for a while, and then restore what it held."""
    database = PETSc.Options()
    before = {name: database.getString(name, "") for name in options if database.hasName(name)}
    for name, value in options.items():
        sequence = isinstance(value, tuple | list)
        database[name] = ",".join(map(str, value)) if sequence else value
    try:
        yield
    finally:
        for name in options:
            del database[name]
        for name, value in before.items():
            database[name] = value or None


@contextmanager
def _own_errors() -> Iterator[None]:
    """Raise what msdd raised inside a PETSc call, in place of the error that PETSc wraps it in."""
    try:
        yield
    except PETSc.Error as error:
        cause: BaseException = error
        while isinstance(cause, PETSc.Error) and cause.__cause__ is not None:
            cause = cause.__cause__
        if cause is error:
            raise
        raise cause from None
