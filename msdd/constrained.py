"""The system `K' A K x = K' b` of a `LinearProblem` under constraints `u = K u`."""

from dataclasses import replace

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from msdd.assembly.constraints import as_petsc, combined, slaves, sparing
from msdd.assembly.form import FormSource, whole_space
from msdd.errors import InputError
from msdd.kernels.base import Array
from msdd.parallel.matrix import Matrix
from msdd.parallel.ragged import pattern, row_of_entry, where
from msdd.petsc.operator import product


class Reduction:
    """The step from DOLFINx's system to the constrained one, and back. Its methods are collective.

    It is made for the Dirichlet dofs as they are, and for DOLFINx's matrix `A` with those. A slave
    may be such a dof only if its masters are.
    """

    def __init__(self, source: FormSource, A: PETSc.Mat) -> None:
        space, _ = whole_space(source.a, source.bcs)
        self._A, self._fixed, self._dofs = A, space.fixed, space.dofs
        self._given = K = combined(source.constraint_rows(), space.dofs)
        fixed = space.dofs.extended(space.fixed)
        if space.comm.allreduce((pattern(K.local) @ ~fixed)[space.fixed].any(), op=MPI.LOR):
            raise InputError(
                "a Dirichlet condition holds a slave of the constraints and not its masters. On a "
                "periodic mesh, put the condition on the low side, or on both"
            )
        self._K = K = sparing(K, space.fixed)
        self._slave, rows = slaves(K), K.local
        # A slave's share of the Dirichlet values is known, and goes to the right-hand side.
        known = self._slave[row_of_entry(rows.indptr)] & fixed[rows.indices]
        self._unknown = replace(K, stored=where(rows, ~known))

    def matrix(self) -> PETSc.Mat:
        """`K' A K`, with ones on the diagonal at the slaves."""
        K = as_petsc(self._unknown)
        reduced = self._A.ptap(K)
        ones = reduced.createVecLeft()
        ones.array_w[:] = self._slave
        reduced.setDiagonal(ones, PETSc.InsertMode.ADD_VALUES)
        for held in (K, ones):
            held.destroy()
        return reduced

    def load(self, b: Array) -> Array:
        """The right-hand side, given DOLFINx's."""
        values = b * self._fixed
        b = b - product(self._A, self._times(self._K, values) - values)
        return self._dofs.summed(self._unknown.local.T @ b)

    def solution(self, x: Array) -> Array:
        """The function's values, given those of the masters."""
        u, comm = self._times(self._K, x), self._dofs.comm
        mismatch, size = (np.abs(v).max(initial=0) for v in (self._times(self._given, u) - u, u))
        if comm.allreduce(mismatch, op=MPI.MAX) > 1e-8 * comm.allreduce(size, op=MPI.MAX):
            raise InputError("the Dirichlet values do not meet the constraints")
        return u

    def _times(self, K: Matrix, x: Array) -> Array:
        return K.local @ self._dofs.extended(x)
