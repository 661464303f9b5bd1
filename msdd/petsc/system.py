"""The KSP's system as the cycle needs it: with no Dirichlet values, and balanced if singular."""

import ctypes

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from msdd.errors import InputError
from msdd.kernels.base import Array
from msdd.petsc.operator import diagonal_of, product
from msdd.solver.cycles import Solve
from msdd.solver.hierarchy import Hierarchy
from msdd.solver.null_space import NullSpace

#: The share of a load that may be out of balance, as rounding and quadrature leave it.
_IMBALANCE = 1e-6


class System:
    """A hierarchy and the matrices of the KSP that it serves. Every method is collective."""

    def __init__(self, hierarchy: Hierarchy, operator: PETSc.Mat, matrix: PETSc.Mat) -> None:
        self._level = level = hierarchy.levels[0]
        self._old, self._new = old, new = hierarchy.numbering.dofs, hierarchy.numbering.new
        self._comm, self._fixed = level.space.comm, np.flatnonzero(level.space.fixed[new])
        self._diagonal = diagonal_of(matrix)
        self._cycle: Solve = lambda b: hierarchy.apply(b[old])[new]
        self._undo: tuple[Array, Array] | None = None
        self._kernel: NullSpace | None = None
        # The operator need not be the form's matrix, and then need not share its kernel.
        if found := hierarchy.null_space:
            kernel = NullSpace(self._comm, found.vectors[new], found.weight[new])
            if self._annihilates(operator, kernel):
                self._kernel, self._cycle = kernel.euclidean(), kernel.deflated(self._cycle)

    @property
    def null_space_dimension(self) -> int:
        """How many independent solutions the homogeneous problem has."""
        return 0 if self._kernel is None else self._kernel.vectors.shape[1]

    def _annihilates(self, operator: PETSc.Mat, kernel: NullSpace) -> bool:
        energies = [self._level.dot(z, product(operator, z)) for z in kernel.vectors.T]
        return max(map(abs, energies)) < 1e-14

    def _times(self, x: Array) -> Array:
        """The form's matrix, with no Dirichlet condition applied, times a vector."""
        return self._level.times(self._level.spread(x[self._old]))[self._new]

    def is_of_the_form(self, matrix: PETSc.Mat) -> bool:
        """Whether a matrix is that of the form and the boundary conditions."""
        level = self._level
        scale = ~level.space.fixed[self._new] * np.abs(self._diagonal) ** -0.5
        probe = scale * np.random.default_rng(self._comm.rank).standard_normal(level.owned)
        difference = scale * (product(matrix, probe) - self._times(probe))
        return level.dot(difference, difference) <= 1e-12 * level.space.dofs.total

    def precondition(self, b: Array) -> Array:
        """One cycle, and the exact solution at the Dirichlet dofs."""
        x = self._cycle(b)
        x[self._fixed] = b[self._fixed] / self._diagonal[self._fixed]
        return x

    def natural_norm(self, b: Array) -> float:
        """`sqrt(b' B b)`, where `B` is the preconditioner."""
        return abs(self._level.dot(b, self.precondition(b))) ** 0.5

    def energy(self, iterate: Array) -> float:
        """During a solve, `sqrt(a(u, u))` for an iterate with its Dirichlet values put back."""
        u = iterate if self._undo is None else iterate + self._undo[0]
        return max(self._level.dot(u, self._times(u)), 0.0) ** 0.5

    def reduce(
        self, operator: PETSc.Mat, b: PETSc.Vec, guess: PETSc.Vec | None, scale: float
    ) -> None:
        """Take the Dirichlet values out of `b`, and the rounding that keeps it from balance.

        Dirichlet rows have a diagonal of one whatever the form's units, so they could swamp the
        residual's norm and stop the iteration early. An imbalance is measured against `scale`.
        """
        self._undo, given = None, b.array_r.copy()
        values = np.zeros_like(given)
        values[self._fixed] = given[self._fixed] / self._diagonal[self._fixed]
        lifted = self._comm.allreduce(bool(values.any()), op=MPI.LOR)
        rhs = given - product(operator, values) if lifted else given
        if self._kernel is not None:
            balanced = self._kernel.balanced(rhs)
            excess = self._comm.allreduce(np.abs(rhs - balanced).sum())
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
        weight = self._level.dot(x, np.abs(self._diagonal) * x)
        energy = max(self.energy(x) ** 2, rtol * abs(self._level.dot(x, b)))
        if np.finfo(float).eps * weight <= rtol * energy:
            return 0.0
        return self.natural_norm(b - product(operator, x)) / (energy**0.5 or np.inf)


def _overwrite(b: PETSc.Vec, values: Array) -> None:
    """Write to a right-hand side for the length of a solve, even if `KSPMatSolve` has locked it."""
    view = b.array_r
    ctypes.memmove(view.ctypes.data, values.ctypes.data, view.nbytes)
    b.stateIncrease()
