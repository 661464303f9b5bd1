"""The matrix of a coarse level that needs no agglomerate matrices of its own."""

import numpy as np

from msdd.kernels.base import Array, Sparse
from msdd.kernels.products import like_rows, triple
from msdd.parallel.matrix import Matrix
from msdd.parallel.ragged import as_csr, as_lists, as_sparse, chunks, join_rows, unmarked
from msdd.parallel.threads import each


def galerkin(R: Matrix, A: Matrix) -> Matrix:
    """`R A R'`, for all the basis functions of a patch at once. Collective."""
    rows = A.with_ghost_rows(R.stored.indices)
    P = R.transposed().with_ghost_rows()
    fine, width = P.shape
    factors = as_sparse(R.stored), as_sparse(rows), as_sparse(P)
    first = like_rows(as_lists(R.stored))

    def some(patches: Array) -> Sparse:
        local, groups = unmarked(fine + width), first[patches[0] : patches[-1] + 2]
        return triple(factors[0], groups, *factors[1:], local[:fine], local[fine:])

    parts = each(some, chunks(np.diff(R.stored.indptr[first]), 2**17))
    return Matrix(R.rows, R.rows, as_csr(join_rows(parts), width))
