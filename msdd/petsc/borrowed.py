"""A PETSc matrix over the arrays of the hierarchy's own, so that cells are integrated only once."""

import ctypes
from typing import Any

from petsc4py import PETSc

import numpy as np
from scipy.sparse import csr_array

from msdd.kernels.base import Array
from msdd.parallel.layout import Layout
from msdd.petsc.c_api import call


def aij_over(rows: csr_array, dofs: Layout, block: int, comm: PETSc.Comm) -> PETSc.Mat:
    """An AIJ matrix with the given sorted rows, whose arrays it shares on one rank. Collective."""
    csr: Any = _arrays(rows.indptr, rows.indices, rows.data)
    if comm.size > 1:
        outside = np.flatnonzero(rows.indices >= dofs.owned)
        ptr = np.searchsorted(outside, rows.indptr)
        columns = dofs.to_global(rows.indices[outside])
        others = csr_array((rows.data[outside], columns, ptr), shape=(dofs.owned, dofs.total))
        others.sort_indices()
        inside = rows.indices < dofs.owned
        csr = (
            _arrays(rows.indptr - ptr, rows.indices[inside], rows.data[inside]),
            _arrays(others.indptr, others.indices, others.data),
        )
    size = (dofs.owned, dofs.total)
    matrix = PETSc.Mat().createAIJWithArrays((size, size), csr, comm=comm)
    matrix.setBlockSize(block)
    matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
    return matrix


def _arrays(ptr: Array, columns: Array, values: Array) -> tuple[Array, Array, Array]:
    return ptr.astype(PETSc.IntType, copy=False), columns.astype(PETSc.IntType, copy=False), values


def replace_contents(matrix: PETSc.Mat, new: PETSc.Mat) -> None:
    """Move `new` into a matrix that the user or other PETSc objects may hold. Collective.

    The matrix keeps its name, its local numbering and the null spaces that were set on it.
    """
    new.setName(matrix.getName())
    new.setOptionsPrefix(matrix.getOptionsPrefix())
    kept = [*matrix.getLGMap()]
    new.setLGMap(*kept)
    for kind in ("NullSpace", "NearNullSpace", "TransposeNullSpace"):
        if space := getattr(matrix, f"get{kind}")():
            getattr(new, f"set{kind}")(space)
            kept.append(space)
    for reference in kept:
        reference.destroy()
    new.incRef()  # this reference outlives the Python object's, and PETSc takes it over
    handle = ctypes.c_void_p(new.handle)
    new.destroy()
    call("MatHeaderReplace", matrix.handle, ctypes.byref(handle))
