"""The decorators and the array bundles that all kernels share.

Offsets are 64-bit and indices 32-bit throughout, so that each kernel compiles once.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]

#: A kernel called from Python.
kernel = numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)

#: A kernel whose sums may be taken in any order, so that they vectorise.
summing_kernel = numba.njit(
    cache=True,
    nogil=True,
    error_model="numpy",
    no_cfunc_wrapper=True,
    fastmath={"reassoc", "contract"},
)

#: A routine that only other kernels call. It is cached with its callers.
routine = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)

#: A routine that is expanded in place, so that its vectors stay in registers.
inline = numba.njit(
    error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True
)


class Lists(NamedTuple):
    """Lists of indices: list `k` is `item[ptr[k]:ptr[k + 1]]`."""

    ptr: Array
    item: Array


class Sparse(NamedTuple):
    """A matrix in compressed rows."""

    ptr: Array
    item: Array
    value: Array


class Stack(NamedTuple):
    """Many small symmetric matrices, each on its own list of dofs.

    Matrix `k` acts on `dofs[dof_ptr[k]:dof_ptr[k + 1]]`. Its lower triangle is the entries
    `ptr[k]:ptr[k + 1]` of `row`, `col` and `value`, numbered within that list. Repeats add up.
    """

    dof_ptr: Array
    dofs: Array
    ptr: Array
    row: Array
    col: Array
    value: Array


@inline
def scramble(key: int) -> np.uint64:
    """A well-mixed 64-bit hash of an integer (the SplitMix64 finaliser)."""
    z = np.uint64(key + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))
