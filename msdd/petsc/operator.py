"""A PETSc matrix, on the owned parts of NumPy vectors. Every function is collective."""

from petsc4py import PETSc

import numpy as np

from msdd.errors import InputError
from msdd.kernels.base import Array

_UNSUPPORTED = 56  # PETSC_ERR_SUP


def diagonal_of(matrix: PETSc.Mat) -> Array:
    """The diagonal, with ones in place of zeros."""
    vector = matrix.getDiagonal()
    diagonal = np.where(vector.array_r == 0, 1.0, vector.array_r)
    vector.destroy()
    return diagonal


def product(matrix: PETSc.Mat, values: Array, *, transposed: bool = False) -> Array:
    """The matrix times a vector. One that has no transposed product stands for its transpose."""
    x, y = matrix.createVecs()
    x.array_w[:] = values
    try:
        (matrix.multTranspose if transposed else matrix.mult)(x, y)
    except PETSc.Error as error:
        if not transposed or error.ierr != _UNSUPPORTED:
            raise
        matrix.mult(x, y)
    result = y.array_r.copy()
    x.destroy()
    y.destroy()
    return result


def is_symmetric(matrix: PETSc.Mat) -> bool:
    """Whether `x' A y` and `y' A x` agree, for random `x` and `y`."""
    comm = matrix.comm.tompi4py()
    scale = np.abs(diagonal_of(matrix)) ** -0.5
    x, y = scale * np.random.default_rng(comm.rank).standard_normal((2, len(scale)))
    difference = comm.allreduce(float(x @ product(matrix, y) - y @ product(matrix, x)))
    return not abs(difference) > 1e-10 * np.sqrt(matrix.getSize()[0])


def check_symmetry(matrix: PETSc.Mat) -> None:
    """Refuse a matrix that is not symmetric."""
    if not is_symmetric(matrix):
        raise InputError(
            "the form is not symmetric, as with a convection term. Give its symmetric part as P, "
            "or to msdd.attach with GMRES"
        )
