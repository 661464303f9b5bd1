"""The KSP's system as the cycle needs it: with no Dirichlet values, and balanced if singular.

The KSP's operator need not be the form's matrix. Each change to the system is exact for that
operator and for its transpose, or is left out.
"""

import ctypes
from functools import cached_property

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from msdd.errors import InputError
from msdd.kernels.base import Array
from msdd.petsc.operator import diagonal_of, product
from msdd.solver.hierarchy import Hierarchy
from msdd.solver.null_space import NullSpace

#: The share of a load that may be out of balance, as rounding and quadrature leave it.
_IMBALANCE = 1e-6

#: An operator with less stiffness than this along a vector, beside its diagonal's, is singular.
_NO_STIFFNESS = 1e-13


class System:
    """A hierarchy and the matrices of the KSP that it serves. Every method is collective.

    Args:
        hierarchy: That of the form, times `sign`.
        pc: Has the matrices.
        sign: Negative for a negative definite form.
        rows: Those of the form's owned dofs that the matrices have rows for; by default all.

    Attributes:
        positive: Whether the preconditioner must be positive even for a negative form.
    """

    def __init__(self, hierarchy: Hierarchy, pc: PETSc.PC, sign: int, rows: Array | None) -> None:
        operator, matrix = pc.getOperators()
        self.hierarchy, self._level, self._sign = hierarchy, hierarchy.levels[0], sign
        self.comm, self.positive, self._rows = self._level.space.comm, False, rows
        self._place = hierarchy.numbering.new
        if rows is not None:
            self._place = np.arange(self._level.owned)[self._place][rows]
        self._fixed = np.flatnonzero(self._level.space.fixed[self._place])
        self._diagonal, self._state = diagonal_of(matrix), _state(operator)
        self._undo: tuple[Array, Array] | None = None
        self._deflation: NullSpace | None = None  # the form's kernel
        self._kernel: NullSpace | None = None  # the part of it that the operator shares
        self._stiffened: Array | None = None  # the rest, scaled to a stiffness of one
        if found := hierarchy.null_space:
            vectors, weight = found.vectors[self._place], found.weight[self._place]
            self._deflation = NullSpace(self.comm, vectors, weight)
            self._part_kernel(operator, self._deflation.weighted(self.weight))

    def is_for(self, operator: PETSc.Mat) -> bool:
        """Whether an operator is the one that this was made for, and is as it was."""
        return self.comm.allreduce(_state(operator) == self._state, op=MPI.LAND)

    @cached_property
    def weight(self) -> Array:
        """The sizes of the entries on the matrix's diagonal."""
        return np.abs(self._diagonal)

    @property
    def null_space_dimension(self) -> int:
        """How many independent solutions the homogeneous problem has."""
        return 0 if self._kernel is None else self._kernel.vectors.shape[1]

    def dot(self, x: Array, y: Array) -> float:
        """The scalar product over all ranks."""
        return self._level.dot(x, y)

    def _part_kernel(self, operator: PETSc.Mat, kernel: NullSpace) -> None:
        """Find where in the form's kernel the operator is singular too, and how stiff elsewhere."""
        Z, stiffness = kernel.vectors, 0.0
        for transposed in (False, True):
            forces = np.column_stack([product(operator, z, transposed=transposed) for z in Z.T])
            _, sizes, axes = np.linalg.svd(self.comm.allreduce(Z.T @ forces))
            squares = self.comm.allreduce(forces.T @ (forces / self.weight[:, None]))
            stiffness = stiffness + (axes.T * sizes @ axes + squares) / 2
        values, axes = np.linalg.eigh(stiffness)
        shared = values < _NO_STIFFNESS
        if shared.any():
            self._kernel = NullSpace(self.comm, Z @ axes[:, shared], kernel.weight).euclidean()
        if not shared.all():
            self._stiffened = Z @ axes[:, ~shared] / np.sqrt(values[~shared])

    def _on_level(self, x: Array) -> Array:
        if self._rows is None:
            return x[self.hierarchy.numbering.dofs]
        whole = np.zeros(self._level.owned)
        whole[self._place] = x
        return whole

    def _cycle(self, b: Array) -> Array:
        return self.hierarchy.apply(self._on_level(b))[self._place]

    def _times(self, x: Array) -> Array:
        """The hierarchy's matrix, with no Dirichlet condition applied, times a vector."""
        return self._level.times(self._level.spread(self._on_level(x)))[self._place]

    def is_of_the_form(self, matrix: PETSc.Mat) -> bool:
        """Whether a matrix is that of the form and the boundary conditions."""
        scale = self.weight**-0.5
        probe = scale * np.random.default_rng(self.comm.rank).standard_normal(len(scale))
        probe[self._fixed] = 0.0
        expected = self._sign * self._times(probe)
        expected[self._fixed] = 0.0
        difference = scale * (product(matrix, probe) - expected)
        return self.dot(difference, difference) <= 1e-12 * self._level.space.dofs.total

    def precondition(self, b: Array) -> Array:
        """One cycle, and the exact solution at the Dirichlet dofs."""
        x = self._cycle(b) if self._deflation is None else self._deflation.deflated(self._cycle)(b)
        if self._stiffened is not None:
            x = x + self._stiffened @ self.comm.allreduce(self._stiffened.T @ b)
        if self._sign < 0 and not self.positive:
            x = -x
        x[self._fixed] = b[self._fixed] / self._diagonal[self._fixed]
        return x

    def natural_norm(self, b: Array) -> float:
        """`sqrt(b' B b)`, where `B` is the preconditioner."""
        return abs(self.dot(b, self.precondition(b))) ** 0.5

    def energy(self, iterate: Array) -> float:
        """During a solve, `sqrt(a(u, u))` for an iterate with its Dirichlet values put back."""
        u = iterate if self._undo is None else iterate + self._undo[0]
        return abs(self.dot(u, self._times(u))) ** 0.5

    def balanced(self, b: Array) -> Array:
        """A load without the part that no solution can meet."""
        return b if self._kernel is None else self._kernel.balanced(b)

    def orthogonal(self, x: Array) -> Array:
        """A solution without its part in the kernel."""
        return x if self._kernel is None else self._kernel.orthogonal(x)

    def dirichlet_values(self, b: Array) -> Array:
        """The solution at the Dirichlet dofs, and zero elsewhere."""
        values = np.zeros_like(b)
        values[self._fixed] = b[self._fixed] / self._diagonal[self._fixed]
        return values

    def reduce(
        self,
        operator: PETSc.Mat,
        b: PETSc.Vec,
        guess: PETSc.Vec | None,
        scale: float,
        *,
        symmetric: bool,
    ) -> None:
        """Take the Dirichlet values out of `b`, and the rounding that keeps it from balance.

        Dirichlet rows have a diagonal of one whatever the form's units, so they could swamp the
        residual's norm and stop the iteration early. An imbalance is measured against `scale`.

        PETSc does not say whether a solve is transposed. So the values stay in where that would
        matter, unless the Krylov method is one for `symmetric` matrices.
        """
        self._undo, given = None, b.array_r.copy()
        rhs, values = given, self.dirichlet_values(given)
        if self.comm.allreduce(bool(values.any()), op=MPI.LOR):
            forces = product(operator, values)
            other = forces if symmetric else product(operator, values, transposed=True)
            if self.comm.allreduce(np.allclose(forces, other, 1e-13, 0.0), op=MPI.LAND):
                rhs = given - forces
            else:
                values[:], guess = 0.0, None
        if self._kernel is not None:
            balanced = self._kernel.balanced(rhs)
            excess = self.comm.allreduce(np.abs(rhs - balanced).sum())
            if excess > _IMBALANCE * scale and not operator.getNullSpace():
                raise InputError(
                    f"the problem has no solution: the form is singular, and {excess / scale:.2g} "
                    "of the load is out of balance. Add a Dirichlet condition, or make the sources "
                    "(or the forces and their moments) add up to zero"
                )
            rhs = balanced
        if rhs is not given:
            self._undo = values, given
            _overwrite(b, rhs)
        if guess is not None:
            guess.array_w[self._fixed] = 0.0

    def restore(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Undo `reduce`, and choose the solution that is orthogonal to the kernel."""
        if self._undo is not None:
            x.array_w[:] = x.array_r + self._undo[0]
            _overwrite(b, self._undo[1])
            self._undo = None
        if self._kernel is not None:
            x.array_w[:] = self._kernel.orthogonal(x.array_r)

    def rounding_error(self, operator: PETSc.Mat, b: Array, x: Array, rtol: float) -> float:
        """During a solve, the relative error in energy if rounding may exceed `rtol`, else zero.

        CG's recurrence for the residual goes on falling after the true residual has stopped. That
        happens where `x' D x` is far above `x' A x`, and is worth one more cycle to find out.
        """
        weight = self.dot(x, self.weight * x)
        energy = max(self.energy(x) ** 2, rtol * abs(self.dot(x, b)))
        if np.finfo(float).eps * weight <= rtol * energy:
            return 0.0
        return self.natural_norm(b - product(operator, x)) / (energy**0.5 or np.inf)


def _state(matrix: PETSc.Mat) -> tuple[int, int]:
    return matrix.id, matrix.stateGet()


def _overwrite(b: PETSc.Vec, values: Array) -> None:
    """Write to a right-hand side for the length of a solve, even if `KSPMatSolve` has locked it."""
    start = 0
    for part in b.getNestSubVecs() if b.getType() == PETSc.Vec.Type.NEST else [b]:
        view = part.array_r
        ctypes.memmove(view.ctypes.data, values[start:].ctypes.data, view.nbytes)
        start += len(view)
        part.stateIncrease()
    b.stateIncrease()
