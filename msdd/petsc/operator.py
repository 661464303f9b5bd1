"""A PETSc matrix, on the owned parts of NumPy vectors. Every function is collective."""

from petsc4py import PETSc

import numpy as np

from msdd.errors import InputError
from msdd.kernels.base import Array


def diagonal_of(matrix: PETSc.Mat) -> Array:
    """The diagonal, with ones in place of zeros."""
    vector = matrix.getDiagonal()
    diagonal = np.where(vector.array_r == 0, 1.0, vector.array_r)
    vector.destroy()
    return diagonal


def product(matrix: PETSc.Mat, values: Array) -> Array:
    """The matrix times a vector."""
    x, y = matrix.createVecs()
    x.array_w[:] = values
    matrix.mult(x, y)
    result = y.array_r.copy()
    x.destroy()
    y.destroy()
    return result


def check_symmetry(matrix: PETSc.Mat) -> None:
    """Refuse a matrix for which `x' A y` and `y' A x` differ, for random `x` and `y`."""
    comm = matrix.comm.tompi4py()
    scale = np.abs(diagonal_of(matrix)) ** -0.5
    x, y = scale * np.random.default_rng(comm.rank).standard_normal((2, len(scale)))
    difference = comm.allreduce(float(x @ product(matrix, y) - y @ product(matrix, x)))
    if abs(difference) > 1e-10 * np.sqrt(matrix.getSize()[0]):
        raise InputError(
            "the form is not symmetric, as with a convection term. Use msdd.attach with GMRES, and "
            "give it the symmetric part of the form"
        )
