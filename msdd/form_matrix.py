"""The matrix of a `LinearProblem`, kept in step with its form.

On cores, the preconditioner's finest level is that very matrix, so the cells are integrated once
and the matrix is stored once. Otherwise DOLFINx assembles it.
"""

from collections.abc import Sequence

from mpi4py import MPI
from petsc4py import PETSc

import dolfinx.fem.petsc
import numpy as np
from dolfinx import fem

from msdd.assembly.form import fingerprint
from msdd.petsc.borrowed import aij_over, is_reused, replace_contents
from msdd.petsc.operator import check_symmetry
from msdd.petsc.pc import Schwarz
from msdd.solver.updates import Keep


def empty_matrix(a: fem.Form) -> PETSc.Mat:
    """A matrix with the layout and local numbering of a form's, and as yet no pattern."""
    dofmap, comm = a.function_spaces[0].dofmap, a.mesh.comm
    nodes, block = dofmap.index_map, dofmap.index_map_bs
    size = (block * nodes.size_local, block * nodes.size_global)
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes((size, size), bsize=block)
    matrix.setType(PETSc.Mat.Type.AIJ)
    indices = np.append(np.arange(*nodes.local_range), nodes.ghosts).astype(PETSc.IntType)
    numbering = PETSc.LGMap().create(indices, bsize=block, comm=comm)
    matrix.setLGMap(numbering, numbering)
    numbering.destroy()
    return matrix


class FormMatrix:
    """Fills a matrix with a form under a list of Dirichlet conditions, which may both change."""

    def __init__(self, matrix: PETSc.Mat, a: fem.Form, bcs: Sequence[fem.DirichletBC]) -> None:
        self._matrix, self._a, self._bcs = matrix, a, bcs
        self._state: tuple[int, ...] | None = None
        self._has_own_arrays = False

    def update(self, pc: PETSc.PC) -> None:
        """Assemble anew if anything that the matrix depends on has changed. Collective."""
        state, comm = fingerprint(self._a, self._bcs), self._a.mesh.comm
        if not comm.allreduce(state != self._state, op=MPI.LOR):
            return
        self._state = None
        schwarz: Schwarz = pc.getPythonContext()
        if self._can_borrow(pc, schwarz):
            self._borrow(pc, schwarz)
        else:
            self._assemble()
        self._state = state

    def _can_borrow(self, pc: PETSc.PC, schwarz: Schwarz) -> bool:
        """Whether the next solve will set up cores for this matrix, and it is a plain AIJ one."""
        kept = schwarz.method.update == Keep() or is_reused(pc)
        return (
            schwarz.method.takes_cores()
            and not (kept and schwarz.hierarchy is not None)
            and all(held == self._matrix for held in pc.getOperators())
            and not PETSc.Options().hasName("mat_type")
        )

    def _borrow(self, pc: PETSc.PC, schwarz: Schwarz) -> None:
        assembled = False

        def assemble() -> None:
            # The elements' unsymmetric parts may cancel in their sum, which only assembly shows.
            nonlocal assembled
            self._assemble()
            assembled = True

        hierarchy = schwarz.prepare(pc, assemble)
        level, comm = hierarchy.levels[0], self._a.mesh.comm
        if assembled:
            return
        # A dof that no element touches has no diagonal entry for a Dirichlet condition to set.
        if not comm.allreduce(hierarchy.on_cores and np.diff(level.A.indptr).all(), op=MPI.LAND):
            self._assemble()
            return
        block = self._matrix.getBlockSize()
        new = aij_over(level.constrained(), level.space.dofs, block, self._matrix.comm)
        self._has_own_arrays = False
        replace_contents(self._matrix, new)

    def _assemble(self) -> None:
        if not self._has_own_arrays:
            replace_contents(self._matrix, dolfinx.fem.petsc.create_matrix(self._a))
            self._has_own_arrays = True
        self._matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self._matrix, self._a, bcs=self._bcs)
        self._matrix.assemble()
        check_symmetry(self._matrix)
