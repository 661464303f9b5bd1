"""Calls from a kernel to C and Fortran functions, by address.

An address is an argument of the kernel and not a constant in it, so the kernel can be cached.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import get_cython_function_address, intrinsic

from .base import Array, inline

DGEMM = get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
DSYEVD = get_cython_function_address("scipy.linalg.cython_lapack", "dsyevd")


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the function at `address`, which takes pointers and returns nothing.

    Numba frees an array after its last use, and taking its address counts as that. So the caller
    must use each array again after the call.
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer] * len(arguments))
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        function = builder.inttoptr(args[0], kind.as_pointer())
        builder.call(function, [builder.inttoptr(value, pointer) for value in values])

    return types.none(address, arguments), lower


@intrinsic
def at(typing: Any, array: Any, index: Any) -> Any:
    """The address of an array's entry, counted through the flat array."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.ptrtoint(builder.gep(data, [args[1]]), ir.IntType(64))

    return types.int64(array, types.intp), lower


@inline
def transposed_product(dgemm: int, X: Array, Y: Array, n: int, m: int, out: int) -> None:
    """Write `X' Y` to the address `out`, for `n x m` matrices stored by rows."""
    whole, real = np.empty(4, np.int32), np.empty(2)
    whole[0], whole[1], whole[2], whole[3] = 78, 84, m, n  # "N", "T"
    real[0], real[1] = 1.0, 0.0
    size = at(whole, 2)
    shape = (at(whole, 0), at(whole, 1), size, size, at(whole, 3), at(real, 0))
    call(dgemm, shape + (at(Y, 0), size, at(X, 0), size, at(real, 1), out, size))  # noqa: RUF005
    whole[0] = real[0] = 0


@inline
def eigh(dsyevd: int, G: Array, n: int, values: Array) -> None:
    """Overwrite a symmetric matrix with its eigenvectors, one to a row."""
    work, whole = np.empty(1 + 6 * n + 2 * n * n), np.empty(9 + 5 * n, np.int32)
    whole[0], whole[1], whole[2], whole[3], whole[4] = 86, 76, n, len(work), 3 + 5 * n  # "V", "L"
    matrix = (at(whole, 0), at(whole, 1), at(whole, 2), at(G, 0), at(whole, 2), at(values, 0))
    room = (at(work, 0), at(whole, 3), at(whole, 6), at(whole, 4), at(whole, 5))
    call(dsyevd, matrix + room)
    whole[0] = work[0] = 0
