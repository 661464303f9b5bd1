"""Local eigenproblems through SLEPc, on one rank's own communicator."""

from contextlib import ExitStack

from petsc4py import PETSc

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array, diags_array, eye_array
from slepc4py import SLEPc

from msdd.coarse.spectral.eigenpairs import Eigenpairs
from msdd.coarse.spectral.pencils import Pencils
from msdd.errors import InputError, MsddError
from msdd.kernels.base import Array, Stack


def count_below(pencils: Pencils, threshold: float) -> Array:
    """How many eigenvalues of each pencil lie below a threshold, by MUMPS's inertia."""
    counts = np.zeros(len(pencils.sizes), np.int64)
    for k in np.flatnonzero(pencils.sizes).tolist():
        A, M, _ = _scaled(pencils, k)
        counts[k] = _negatives(A - threshold * M + pencils.rounding.least * eye_array(A.shape[0]))
    return counts


def lowest(pencils: Pencils, wanted: Array, prefix: str) -> Eigenpairs:
    """The wanted eigenpairs and the next, from `M v = mu (A + M) v` with `lambda = 1 / mu - 1`."""
    pairs = Eigenpairs.room(pencils.sizes, wanted)
    for k in np.flatnonzero(pencils.sizes).tolist():
        A, M, scale = _scaled(pencils, k)
        n, count = len(scale), int(wanted[k]) + 1
        shifted = (A + M + shift * eye_array(n) for shift in pencils.rounding.shifts())
        K = next(matrix for matrix in shifted if not _negatives(matrix))
        if 4 * count + 20 > np.count_nonzero(M.diagonal()):  # no room for a Krylov space
            mu, vectors = eigh(M.toarray(), K.toarray())
        else:
            mu, vectors, pairs.capped[k] = _largest(M, K, count, prefix)
        # Where M leaves a vector only rounding, its basis function would be a zero function.
        energy = (vectors * (M @ vectors)).sum(axis=0)
        mu = np.where(energy > 10 * pencils.rounding.least * (vectors**2).sum(axis=0), mu, 0.0)
        best = np.argsort(-mu)[:count]
        best = best[mu[best] > 1e-9]
        pairs.values[pairs.value_ptr[k] :][: len(best)] = 1 / mu[best] - 1
        pairs.vectors[pairs.vector_ptr[k] :][: n * len(best)] = (vectors[:, best].T * scale).ravel()
    return pairs


def _scaled(pencils: Pencils, k: int) -> tuple[csr_array, csr_array, Array]:
    """One pencil, scaled so that `A + M` has a unit diagonal, and the scale."""
    A, M = full_matrix(pencils.A, k), full_matrix(pencils.M, k)
    diagonal = np.abs(A.diagonal()) + np.abs(M.diagonal())
    scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    D = diags_array(scale)
    return D @ A @ D + diags_array(1.0 * (diagonal == 0)), D @ M @ D, scale


def full_matrix(stack: Stack, k: int) -> csr_array:
    """One matrix of a stack, with both triangles."""
    at, n = slice(stack.ptr[k], stack.ptr[k + 1]), stack.dof_ptr[k + 1] - stack.dof_ptr[k]
    lower = csr_array((stack.value[at], (stack.row[at], stack.col[at])), shape=(n, n))
    return lower + lower.T - diags_array(lower.diagonal())


def _petsc_matrix(matrix: csr_array, cleanup: ExitStack) -> PETSc.Mat:
    rows = csr_array(matrix).sorted_indices()
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    mat = PETSc.Mat().createAIJ(rows.shape, csr=csr, comm=PETSc.COMM_SELF)
    cleanup.callback(mat.destroy)
    mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return mat


def _negatives(matrix: csr_array, room: int = 20) -> int:
    with ExitStack() as cleanup:
        pc = PETSc.PC().create(PETSc.COMM_SELF)
        cleanup.callback(pc.destroy)
        pc.setOperators(_petsc_matrix(matrix, cleanup))
        pc.setType("cholesky")
        pc.setFactorSolverType("mumps")
        pc.setFactorSetUpSolverType()
        factor = pc.getFactorMatrix()
        cleanup.callback(factor.destroy)
        factor.setMumpsIcntl(14, room)
        pc.setUp()
        code, negatives = factor.getMumpsInfog(1), factor.getMumpsInfog(12)
    if code in (-8, -9) and room < 10**4:  # delayed pivots have outgrown the workspace
        return _negatives(matrix, 4 * room)
    if code < 0 and code != -10:
        raise MsddError(f"MUMPS failed on a patch with INFOG(1) = {code}")
    return int(negatives)


def view(prefix: str, viewer: PETSc.Viewer) -> None:
    """Show the EPS as the options make it, for a patch that wants one mode."""
    with ExitStack() as cleanup:
        _solver(viewer.comm, 1, prefix, cleanup).view(viewer)


def _solver(comm: PETSc.Comm, count: int, prefix: str, cleanup: ExitStack) -> SLEPc.EPS:
    eps = SLEPc.EPS().create(comm)
    cleanup.callback(eps.destroy)
    eps.setOptionsPrefix(prefix)
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
    eps.setDimensions(count, 2 * count + 16)
    eps.setTolerances(1e-8, 500)
    pc = eps.getST().getKSP().getPC()
    pc.setType("cholesky")
    pc.setFactorSolverType("mumps")
    try:
        eps.setFromOptions()
    except (PETSc.Error, SystemError) as error:  # slepc4py wraps the first in the second
        cause = str(error.__cause__ or error).strip().splitlines()[-1]
        raise InputError(f"SLEPc refuses an option that begins with {prefix}: {cause}") from None
    return eps


def _largest(M: csr_array, K: csr_array, count: int, prefix: str) -> tuple[Array, Array, bool]:
    """At least `count` of the largest eigenpairs, and whether SLEPc stopped at its cap.

    A Krylov space can miss a copy of a repeated eigenvalue. So the search goes on, beside the
    vectors found, until it turns up nothing that belongs among the largest.
    """
    with ExitStack() as cleanup:
        eps, mass = _solver(PETSc.COMM_SELF, count, prefix, cleanup), _petsc_matrix(M, cleanup)
        eps.setOperators(mass, _petsc_matrix(K, cleanup))
        values: list[float] = []
        found: list[PETSc.Vec] = []
        while True:
            eps.setDeflationSpace(found)
            eps.solve()
            capped = eps.getConvergedReason() < 0
            level = sorted(values)[-count] * (1 + 1e-6) if len(values) >= count else -np.inf
            fresh = [i for i in range(eps.getConverged()) if eps.getEigenvalue(i).real > level]
            for i in fresh[:count]:
                found.append(mass.createVecRight())
                cleanup.callback(found[-1].destroy)
                values.append(eps.getEigenpair(i, found[-1]).real)
            if capped or not fresh:
                vectors = np.array([v.array_r for v in found]).reshape(len(found), M.shape[0])
                return np.array(values), vectors.T, capped
