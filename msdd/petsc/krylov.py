"""The outer Krylov method: its defaults, its stopping rule and its failures."""

import warnings

from petsc4py import PETSc

import numpy as np

from msdd.errors import AccuracyWarning, ConvergenceError
from msdd.petsc.pc import Schwarz, check_flexible
from msdd.solver.method import Method
from msdd.solver.report import Report

RTOL = 1e-8

_PETSC_RTOL = 1e-5
_OWN_RULE = ("ksp_min_it", "ksp_convergence_test", "ksp_converged_maxits")
_Reason = PETSc.KSP.ConvergedReason


def choose_krylov(ksp: PETSc.KSP, method: Method) -> None:
    """Give the defaults to a KSP that has no type yet."""
    if ksp.getType() is not None:
        check_flexible(ksp, method)
        return
    asked = PETSc.Options(ksp.getOptionsPrefix()).getString("ksp_type", "")
    ksp.setType(asked or ("cg" if method.cycle.linear else "fcg"))
    check_flexible(ksp, method)
    if ksp.getType() in ("cg", "fcg"):
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setComputeSingularValues(True)
    if ksp.getTolerances()[0] == _PETSC_RTOL:
        ksp.setTolerances(rtol=RTOL)


def watch_energy(ksp: PETSc.KSP) -> None:
    """Under the natural norm, also ask for an error that is small beside the solution's energy.

    PETSc compares with the first residual. Where Dirichlet data meet a highly conducting region,
    that residual is larger than the solution's energy norm by the square root of the contrast, and
    its reduction says little. So CG goes on until the residual is also below `100 rtol` times that
    norm, or has fallen as far as rounding lets it. An option that changes PETSc's rule keeps that.
    """
    options = PETSc.Options(ksp.getOptionsPrefix())
    if ksp.getNormType() != PETSc.KSP.NormType.NATURAL or any(map(options.hasName, _OWN_RULE)):
        return
    first = 0.0

    def test(ksp: PETSc.KSP, iteration: int, residual: float) -> int:
        nonlocal first
        rtol, atol, divtol, most = ksp.getTolerances()
        schwarz: Schwarz = ksp.getPC().getPythonContext()
        if not np.isfinite(residual):
            return _Reason.DIVERGED_NANORINF
        if iteration == 0:
            first = residual
            if ksp.getInitialGuessNonzero():
                first = schwarz.system.natural_norm(ksp.getRhs().array_r)
        if residual <= atol:
            return _Reason.CONVERGED_ATOL
        if residual <= rtol * first and (
            residual <= 1e-15 * first
            or residual <= 100 * rtol * schwarz.system.energy(ksp.getSolution().array_r)
        ):
            return _Reason.CONVERGED_RTOL
        if first > 0 and residual > divtol * first and not ksp.getInitialGuessNonzero():
            return _Reason.DIVERGED_DTOL
        return _Reason.DIVERGED_MAX_IT if iteration >= most else _Reason.ITERATING

    ksp.setConvergenceTest(test)


def raise_unless_converged(ksp: PETSc.KSP, report: Report) -> None:
    """Turn a failed solve into an exception, and one that rounding has limited into a warning."""
    reason, error = ksp.getConvergedReason(), report.rounding_error or 0.0
    limit = f"rounding leaves a relative error of about {error:.0e} in the energy norm"
    if error > 0.1:
        raise ConvergenceError(f"{limit}: the contrast is too high for double precision")
    if error:
        warnings.warn(f"{limit}, which is more than was asked for", AccuracyWarning, stacklevel=4)
    if reason > 0:
        return
    causes = {
        _Reason.DIVERGED_MAX_IT: "it reached ksp_max_it",
        _Reason.DIVERGED_NANORINF: "the residual is not finite; check the load and boundary values",
        _Reason.DIVERGED_INDEFINITE_MAT: "the matrix is not positive definite",
        _Reason.DIVERGED_INDEFINITE_PC: "the preconditioner is not positive definite",
        _Reason.DIVERGED_DTOL: "the residual grew; the problem may have no solution",
    }
    raise ConvergenceError(
        f"the solve did not converge in {ksp.getIterationNumber()} iterations: "
        + causes.get(reason, f"PETSc gives the reason {reason}")
    )
