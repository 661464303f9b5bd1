"""Assembled systems, KSPs of a user's own, and their solutions by LU."""

import itertools

from mpi4py import MPI
from petsc4py import PETSc

import dolfinx.fem.petsc
import numpy as np
from dolfinx import fem
from scipy.sparse import csr_array, eye_array, vstack
from scipy.sparse.linalg import spsolve

COMM = MPI.COMM_WORLD
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
PREFIXES = (f"script{k}_" for k in itertools.count())


def everywhere(values):
    """The owned parts of an array, a vector, a function or a list of functions, on every rank."""
    if isinstance(values, list | tuple):
        return np.concatenate([everywhere(function) for function in values])
    if isinstance(values, fem.Function):
        dofmap = values.function_space.dofmap
        values = values.x.array[: dofmap.index_map.size_local * dofmap.index_map_bs]
    return np.concatenate(COMM.allgather(getattr(values, "array_r", values)))


def gap(found, exact):
    found, exact = (v if isinstance(v, np.ndarray) else everywhere(v) for v in (found, exact))
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def matrix_of(a, bcs=()):
    A = dolfinx.fem.petsc.assemble_matrix(fem.form(a), bcs=list(bcs))
    A.assemble()
    return A


def load_of(L, a=None, bcs=()):
    b = dolfinx.fem.petsc.assemble_vector(fem.form(L))
    if bcs:
        dolfinx.fem.petsc.apply_lifting(b, [fem.form(a)], bcs=[bcs])
    b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    dolfinx.fem.petsc.set_bc(b, bcs)
    return b


def gathered(A):
    rows = csr_array(A.getValuesCSR()[::-1], shape=(A.local_size[0], A.size[1]))
    return vstack(COMM.allgather(rows), format="csr")


def distributed(S, owned=PETSc.DECIDE):
    """A PETSc matrix with the entries of a SciPy one that every rank has."""
    vector = PETSc.Vec().createMPI((owned, S.shape[0]), comm=COMM)
    rows = csr_array(S)[slice(*vector.getOwnershipRange())].sorted_indices()
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return PETSc.Mat().createAIJ((vector.getSizes(),) * 2, csr=csr, comm=COMM)


def krylov(A, kind=None, **tolerances):
    ksp = PETSc.KSP().create(COMM)
    ksp.setOperators(A)
    if kind:
        ksp.setType(kind)
        ksp.setTolerances(rtol=1e-9, max_it=300)
    ksp.setTolerances(**tolerances)
    return ksp


def error_of(ksp, b, *, transposed=False):
    """Solve, and return the distance from LU's solution."""
    S, x = gathered(ksp.getOperators()[0]), b.duplicate()
    (ksp.solveTranspose if transposed else ksp.solve)(b, x)
    return gap(x, spsolve((S.T if transposed else S).tocsc(), everywhere(b)))


def by_lu(a, L, **arguments):
    """The solution by DOLFINx's own class."""
    return dolfinx.fem.petsc.LinearProblem(
        a, L, petsc_options_prefix=next(PREFIXES), petsc_options=LU, **arguments
    ).solve()


def places(V):
    owned = V.tabulate_dof_coordinates()[: V.dofmap.index_map.size_local]
    return np.repeat(everywhere(owned), V.dofmap.bs, axis=0)


def wrapping(V, axes):
    """`K` for the unit box, from a dictionary of the dofs' places."""
    x, first, bs = places(V).round(9), {}, V.dofmap.bs
    for k, point in enumerate(x):
        first[*point, k % bs] = k
    x[:, axes] %= 1
    return eye_array(len(x), format="csr")[[first[*point, k % bs] for k, point in enumerate(x)]]
